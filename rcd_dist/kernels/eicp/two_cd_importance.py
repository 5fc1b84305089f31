"""2-CD on the EiCP with importance sampling of the pairs.

Judging a candidate needs its entries of Ax and Bx, so each step adds two rows of A and B to those products.
"""

from rcd_dist.kernels.eicp.rayleigh_quotient import scaled_pair
from rcd_dist.kernels.eicp.two_cd import STEP_TERMS, Pair, StepTerms, pair_step
from rcd_dist.kernels.linalg.random_rows import row_length
from rcd_dist.kernels.runtime.arrays import (
    CSR,
    INDICES,
    ONE,
    REAL,
    VECTOR,
    Csr,
    Indices,
    Vector,
    unsigned,
)
from rcd_dist.kernels.runtime.jit import inline, kernel

CANDIDATES = 3  # indices drawn for each of the two coordinates of a pair
# This share of the second coordinates is drawn in proportion to max(-w, 0), and the rest in proportion to x.
_VIOLATION_SHARE = 0.2


@kernel(VECTOR, VECTOR, VECTOR, VECTOR, REAL, REAL, VECTOR, VECTOR)
def importance_weights(
    x: Vector, Ax: Vector, Bx: Vector, scale: Vector, nu: float, per_nu: float, first: Vector, second: Vector
) -> bool:
    """Set the sampling weights of a pair's `first` and `second` coordinate. Return False if x is stationary.

    The first weight is the size of the coordinate's residual. x must sum to 1, and `per_nu` is
    1 / (nu + shift).
    """
    total = violation = 0.0
    for i in range(x.size):
        z, w = scaled_pair(x[i], (nu * Bx[i] - Ax[i]) * per_nu, scale, i)
        first[i], second[i] = abs(min(z, w)), max(-w, 0.0)
        total += first[i]
        violation += second[i]
    for i in range(x.size):
        second[i] = (1.0 - _VIOLATION_SHARE) * x[i] + (
            _VIOLATION_SHARE * second[i] / violation if violation else 0.0
        )
    return total > 0.0


@inline
def _pair_of(M: Csr, Mx: Vector, diagonal: Vector, i: int, j: int) -> Pair:
    """Return the `Pair` of M for i and j. Only m_ij has to be looked up in the matrix."""
    low, stop = M.indptr[i], M.indptr[i + ONE]
    count = stop - low
    while count > ONE:  # This binary search has no branch that the processor could mispredict.
        half = count >> ONE
        low += half if M.indices[low + half] <= j else unsigned(0)
        count -= half
    return Mx[i], Mx[j], diagonal[i], M.data[low] if count and M.indices[low] == j else 0.0, diagonal[j]


@inline
def _add_row(M: Csr, i: int, factor: float, Mx: Vector) -> None:
    k, stop = M.indptr[i], M.indptr[i + ONE]
    while k < stop:
        Mx[M.indices[k]] += factor * M.data[k]
        k += ONE


@kernel(CSR, CSR, VECTOR, VECTOR, VECTOR, VECTOR, VECTOR, INDICES, INDICES, STEP_TERMS, VECTOR, REAL)
def importance_steps(
    A: Csr,
    B: Csr,
    x: Vector,
    Ax: Vector,
    Bx: Vector,
    diagonal_a: Vector,
    diagonal_b: Vector,
    firsts: Indices,
    seconds: Indices,
    terms: StepTerms,
    forms: Vector,
    shrink_limit: float,
) -> tuple[int, int]:
    """Take one step for each group of `CANDIDATES` entries of `firsts` and `seconds`, and update Ax and Bx.

    Coordinate i is the candidate in `firsts` with the largest residual, and j is the candidate in `seconds`
    with the largest estimated gain when paired with i. Return how many entries of each array were used, and
    how many matrix entries were read. `terms`, `forms` and `shrink_limit` are as in `two_cd.pair_steps`.
    """
    has_b, shift = B.indptr.size > 0, terms[1]
    initial_alpha, initial_beta = forms[0], forms[1]
    alpha, beta, peak_alpha, peak_beta = initial_alpha, initial_beta, forms[2], forms[3]
    alpha_change = beta_change = 0.0
    used = entries = 0
    while used < firsts.size and alpha > shrink_limit * peak_alpha and beta > shrink_limit * peak_beta:
        nu, per_nu = alpha / beta - shift, beta / alpha
        i, worst = unsigned(firsts[used]), 0.0
        for k in range(unsigned(used), unsigned(used + CANDIDATES)):
            row = unsigned(firsts[k])
            b = diagonal_b[row] if has_b else 1.0
            r = min(b * x[row], (nu * Bx[row] - Ax[row]) * per_nu)
            i, worst = (row, r / b * r) if r / b * r > worst else (i, worst)
        j, best, w_i = i, -1.0, nu * Bx[i] - Ax[i]
        for k in range(unsigned(used), unsigned(used + CANDIDATES)):
            row = unsigned(seconds[k])
            b = diagonal_b[i] + diagonal_b[row] if has_b else 2.0
            estimate = min(max((nu * Bx[row] - Ax[row] - w_i) * per_nu / b, -x[i]), x[row])
            j, best = (
                (row, estimate * b * estimate) if (estimate * b * estimate > best) & (row != i) else (j, best)
            )
        used += CANDIDATES
        if i == j:
            continue
        of_a = _pair_of(A, Ax, diagonal_a, i, j)
        of_b = _pair_of(B, Bx, diagonal_b, i, j) if has_b else (x[i], x[j], 1.0, 0.0, 1.0)
        t, d_alpha, d_beta = pair_step(x[i], x[j], of_a, of_b, has_b, alpha, beta, terms)
        if t == 0.0:
            continue
        for row, change in ((i, t), (j, -t)):
            x[row] += change
            entries += row_length(A, row)
            _add_row(A, row, change, Ax)
            if has_b:
                entries += row_length(B, row)
                _add_row(B, row, change, Bx)
        alpha_change, beta_change = alpha_change + d_alpha, beta_change + d_beta
        alpha, beta = initial_alpha + alpha_change, initial_beta + beta_change
        peak_alpha, peak_beta = max(peak_alpha, alpha), max(peak_beta, beta)
    forms[0], forms[1], forms[2], forms[3] = alpha, beta, peak_alpha, peak_beta
    return used, entries
