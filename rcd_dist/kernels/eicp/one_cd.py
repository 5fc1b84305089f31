"""1-CD on the EiCP. The quotient ignores the scale of x, so one entry can move alone, within x >= 0."""

import math

from rcd_dist.kernels.eicp.rayleigh_quotient import best_on_segment
from rcd_dist.kernels.linalg.random_rows import POINTERS_AHEAD, PREFETCH_FROM_ENTRIES, prefetch_rows, read_row
from rcd_dist.kernels.runtime.arrays import CSR, INDICES, REAL, VECTOR, Csr, Indices, Vector, unsigned
from rcd_dist.kernels.runtime.jit import kernel

# The best point may be the vertex itself, at infinity, or have nothing of x left. Such steps go in stages.
_WIDEST_FACTOR = 100.0
_LARGEST_ENTRY = 1e10


@kernel(CSR, CSR, VECTOR, INDICES, REAL, REAL, VECTOR, REAL)
def orthant_steps(
    A: Csr, B: Csr, x: Vector, rows: Indices, shift: float, per_s: float, forms: Vector, shrink_limit: float
) -> tuple[int, float]:
    """The best step on each of `rows`. The rest is as in `pair_steps`; it also stops before x overflows."""
    general, far = B.indptr.size > 0, A.data.size >= PREFETCH_FROM_ENTRIES
    first_alpha, first_beta = forms[0], forms[1]
    alpha, beta, peak_alpha, peak_beta = first_alpha, first_beta, forms[2], forms[3]
    alpha_change = beta_change = squares = 0.0
    used = 0
    while used < rows.size and alpha > shrink_limit * peak_alpha and beta > shrink_limit * peak_beta:
        if far and used + POINTERS_AHEAD < rows.size:
            prefetch_rows(A, x, rows, used)
            if general:
                prefetch_rows(B, x, rows, used)
        i = unsigned(rows[unsigned(used)])
        used += 1
        x_i = x[i]
        Ax_i, a_ii, _ = read_row(A, x, i, i)
        Bx_i, b_ii, _ = read_row(B, x, i, i) if general else (x_i, 1.0, 1.0)
        Ax_i, a_ii = Ax_i + shift * Bx_i, a_ii + shift * b_ii
        residual = min(b_ii * x_i, (alpha / beta * Bx_i - Ax_i) * per_s)
        squares += residual / b_ii * residual

        v1, v2 = Bx_i / beta, b_ii / beta
        is_nearly_all = abs(1.0 - x_i * (2.0 * v1 - x_i * v2)) < _WIDEST_FACTOR**-2
        low = x_i / _WIDEST_FACTOR - x_i if is_nearly_all else -x_i
        t = best_on_segment(Ax_i / alpha - v1, a_ii / alpha - v2, v1, v2, low, _WIDEST_FACTOR / math.sqrt(v2))
        x[i] = x_i + t
        alpha_change += t * (2.0 * Ax_i + t * a_ii)
        beta_change += t * (2.0 * Bx_i + t * b_ii)
        alpha, beta = first_alpha + alpha_change, first_beta + beta_change
        peak_alpha, peak_beta = max(peak_alpha, alpha), max(peak_beta, beta)
        if x[i] > _LARGEST_ENTRY:
            peak_beta = math.inf
    forms[0], forms[1], forms[2], forms[3] = alpha, beta, peak_alpha, peak_beta
    return used, squares
