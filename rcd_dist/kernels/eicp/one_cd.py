"""1-CD on the EiCP. The quotient does not depend on the scale of x, so one entry can move alone in x >= 0."""

import math

from rcd_dist.kernels.eicp.rayleigh_quotient import best_on_segment
from rcd_dist.kernels.linalg.random_rows import (
    POINTERS_AHEAD,
    PREFETCH_FROM_ENTRIES,
    prefetch_rows,
    read_row,
    row_length,
)
from rcd_dist.kernels.runtime.arrays import CSR, INDICES, REAL, VECTOR, Csr, Indices, Vector, unsigned
from rcd_dist.kernels.runtime.jit import kernel

# The best value of x_i may be infinite, or may be 0 when x_i is nearly all of x. In both cases one step may
# change the size of x only by about this factor, and later steps go on from there.
_MAX_FACTOR = 100.0
_LARGEST_ENTRY = 1e10


@kernel(CSR, CSR, VECTOR, INDICES, REAL, REAL, VECTOR, REAL)
def orthant_steps(
    A: Csr, B: Csr, x: Vector, rows: Indices, shift: float, per_s: float, forms: Vector, shrink_limit: float
) -> tuple[int, float, int]:
    """For each i in `rows`, move x_i to the nonnegative value that maximises the quotient.

    `forms`, `shrink_limit` and the results are as in `two_cd.pair_steps`. This kernel also stops early when
    an entry grows very large, so that the caller can rescale x before it overflows.
    """
    has_b, should_prefetch = B.indptr.size > 0, A.data.size >= PREFETCH_FROM_ENTRIES
    initial_alpha, initial_beta = forms[0], forms[1]
    alpha, beta, peak_alpha, peak_beta = initial_alpha, initial_beta, forms[2], forms[3]
    alpha_change = beta_change = squares = 0.0
    used = entries = 0
    while used < rows.size and alpha > shrink_limit * peak_alpha and beta > shrink_limit * peak_beta:
        if should_prefetch and used + POINTERS_AHEAD < rows.size:
            prefetch_rows(A, x, rows, used)
            if has_b:
                prefetch_rows(B, x, rows, used)
        i = unsigned(rows[unsigned(used)])
        used += 1
        x_i = x[i]
        entries += row_length(A, i)
        Ax_i, a_ii, _ = read_row(A, x, i, i)
        Bx_i, b_ii = x_i, 1.0
        if has_b:
            entries += row_length(B, i)
            Bx_i, b_ii, _ = read_row(B, x, i, i)
        Ax_i, a_ii = Ax_i + shift * Bx_i, a_ii + shift * b_ii
        residual = min(b_ii * x_i, (alpha / beta * Bx_i - Ax_i) * per_s)
        squares += residual / b_ii * residual

        v1, v2 = Bx_i / beta, b_ii / beta
        dominates_x = abs(1.0 - x_i * (2.0 * v1 - x_i * v2)) < _MAX_FACTOR**-2
        low = x_i / _MAX_FACTOR - x_i if dominates_x else -x_i
        t = best_on_segment(Ax_i / alpha - v1, a_ii / alpha - v2, v1, v2, low, _MAX_FACTOR / math.sqrt(v2))
        x[i] = x_i + t
        alpha_change += t * (2.0 * Ax_i + t * a_ii)
        beta_change += t * (2.0 * Bx_i + t * b_ii)
        alpha, beta = initial_alpha + alpha_change, initial_beta + beta_change
        peak_alpha, peak_beta = max(peak_alpha, alpha), max(peak_beta, beta)
        if x[i] > _LARGEST_ENTRY:
            peak_beta = math.inf  # This ends the loop, and makes the caller rescale x.
    forms[0], forms[1], forms[2], forms[3] = alpha, beta, peak_alpha, peak_beta
    return used, squares, entries
