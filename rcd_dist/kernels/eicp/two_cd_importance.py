"""2-CD on the EiCP, with pairs chosen by importance. Ax and Bx are kept, so a step writes two rows."""

from rcd_dist.kernels.eicp.rayleigh_quotient import scaled_pair
from rcd_dist.kernels.eicp.two_cd import STEP_TERMS, Pair, StepTerms, pair_step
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

CANDIDATES = 3  # candidates for each place in a pair
_SHARE_BY_WANT = 0.2  # of the second places; the rest go by x


@kernel(VECTOR, VECTOR, VECTOR, VECTOR, REAL, REAL, VECTOR, VECTOR)
def importance_weights(
    x: Vector, Ax: Vector, Bx: Vector, scale: Vector, nu: float, per_nu: float, first: Vector, second: Vector
) -> bool:
    """Set the weights for a pair's two places. False if x, which sums to 1, is stationary."""
    total = wanted = 0.0
    for i in range(x.size):
        z, w = scaled_pair(x[i], (nu * Bx[i] - Ax[i]) * per_nu, scale, i)
        first[i], second[i] = abs(min(z, w)), max(-w, 0.0)
        total += first[i]
        wanted += second[i]
    for i in range(x.size):
        second[i] = (1.0 - _SHARE_BY_WANT) * x[i] + (_SHARE_BY_WANT * second[i] / wanted if wanted else 0.0)
    return total > 0.0


@inline
def _pair_of(M: Csr, Mx: Vector, diagonal: Vector, i: int, j: int) -> Pair:
    low, stop = M.indptr[i], M.indptr[i + ONE]
    count = stop - low
    while count > ONE:  # Bisection, in a form with no branch to mispredict.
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
) -> int:
    """Of each RIVALS `firsts` take the worst, and of as many `seconds` its best partner.

    Returns how many of each were used. The rest is as in `pair_steps`.
    """
    general, shift = B.indptr.size > 0, terms[1]
    first_alpha, first_beta = forms[0], forms[1]
    alpha, beta, peak_alpha, peak_beta = first_alpha, first_beta, forms[2], forms[3]
    alpha_change = beta_change = 0.0
    used = 0
    while used < firsts.size and alpha > shrink_limit * peak_alpha and beta > shrink_limit * peak_beta:
        nu, per_nu = alpha / beta - shift, beta / alpha
        i, worst = unsigned(firsts[used]), 0.0
        for k in range(unsigned(used), unsigned(used + CANDIDATES)):
            row = unsigned(firsts[k])
            b = diagonal_b[row] if general else 1.0
            r = min(b * x[row], (nu * Bx[row] - Ax[row]) * per_nu)
            i, worst = (row, r / b * r) if r / b * r > worst else (i, worst)
        j, best, w_i = i, -1.0, nu * Bx[i] - Ax[i]
        for k in range(unsigned(used), unsigned(used + CANDIDATES)):
            row = unsigned(seconds[k])
            b = diagonal_b[i] + diagonal_b[row] if general else 2.0
            guess = min(max((nu * Bx[row] - Ax[row] - w_i) * per_nu / b, -x[i]), x[row])
            j, best = (row, guess * b * guess) if (guess * b * guess > best) & (row != i) else (j, best)
        used += CANDIDATES
        if i == j:
            continue
        of_a = _pair_of(A, Ax, diagonal_a, i, j)
        of_b = _pair_of(B, Bx, diagonal_b, i, j) if general else (x[i], x[j], 1.0, 0.0, 1.0)
        t, to_alpha, to_beta, _ = pair_step(x[i], x[j], of_a, of_b, general, alpha, beta, terms)
        if t == 0.0:
            continue
        for row, change in ((i, t), (j, -t)):
            x[row] += change
            _add_row(A, row, change, Ax)
            if general:
                _add_row(B, row, change, Bx)
        alpha_change, beta_change = alpha_change + to_alpha, beta_change + to_beta
        alpha, beta = first_alpha + alpha_change, first_beta + beta_change
        peak_alpha, peak_beta = max(peak_alpha, alpha), max(peak_beta, beta)
    forms[0], forms[1], forms[2], forms[3] = alpha, beta, peak_alpha, peak_beta
    return used
