"""2-CD on the EiCP. A step moves t from x_j to x_i, and reads rows i and j alone."""

import math

from rcd_dist.kernels.arrays import CSR, INDICES, INTEGER, REAL, VECTOR, Csr, Indices, Vector, unsigned
from rcd_dist.kernels.jit import inline, kernel
from rcd_dist.kernels.quotient import best_on_segment, gain
from rcd_dist.kernels.rows import POINTERS_AHEAD, PREFETCH_FROM_ENTRIES, prefetch_rows, read_row

PAPER, LOCAL, EXACT = 0, 1, 2
RULES = {"paper": PAPER, "local": LOCAL, "exact": EXACT}

_MOST_HALVINGS = 60


@inline
def block_norm(first: float, shared: float, second: float, factor: float) -> float:
    """The spectral norm of factor * [[first, shared], [shared, second]]."""
    spread, corner = 0.5 * factor * (first - second), factor * shared
    return 0.5 * factor * abs(first + second) + math.sqrt(spread * spread + corner * corner)


@inline
def _model_step(c0: float, c1: float, v1: float, v2: float, L: float, low: float, high: float) -> float:
    """The solution of (19), halved until it descends: Lemma 9's L need not be a bound."""
    t = min(max(c0 / L, low), high)
    for _ in range(_MOST_HALVINGS):
        if t == 0.0 or gain(c0, c1, v1, v2, t) > 0.0:
            return t
        t *= 0.5
    return 0.0


@kernel(CSR, CSR, VECTOR, INDICES, INTEGER, REAL, REAL, REAL, REAL, VECTOR, REAL)
def pair_steps(
    A: Csr,
    B: Csr,
    x: Vector,
    rows: Indices,
    rule: int,
    shift: float,
    per_least_a: float,
    per_least_b: float,
    per_s: float,
    forms: Vector,
    shrink_limit: float,
) -> tuple[int, float]:
    """Take a step on each pair (rows[2k], rows[2k + 1]). An empty B is the identity.

    `forms` holds alpha = x'(A + shift B)x, beta = x'Bx, and the largest that each has been since it was
    last computed afresh; all are kept up to date. Lemma 9 takes per_least_a = n / min (A + shift B)_ii and
    per_least_b likewise. Returns the number of rows used, and the sum of their squared residuals.
    Stops early once a form falls below `shrink_limit` times its peak, as cancellation then spoils it.
    """
    general, far = B.indptr.size > 0, A.data.size >= PREFETCH_FROM_ENTRIES
    first_alpha, first_beta = forms[0], forms[1]
    alpha, beta, peak_alpha, peak_beta = first_alpha, first_beta, forms[2], forms[3]
    # Summed apart from the forms, in whose last digits late steps would vanish.
    alpha_change = beta_change = squares = 0.0
    used = 0
    while used + 1 < rows.size and alpha > shrink_limit * peak_alpha and beta > shrink_limit * peak_beta:
        if far and used + POINTERS_AHEAD + 1 < rows.size:
            for position in range(used, used + 2):
                prefetch_rows(A, x, rows, position)
                if general:
                    prefetch_rows(B, x, rows, position)
        i, j = unsigned(rows[unsigned(used)]), unsigned(rows[unsigned(used + 1)])
        used += 2
        x_i, x_j = x[i], x[j]
        Ax_i, a_ii, a_ij = read_row(A, x, i, j)
        Ax_j, a_jj, _ = read_row(A, x, j, i)
        Bx_i, b_ii, b_ij, Bx_j, b_jj = x_i, 1.0, 0.0, x_j, 1.0
        if general:
            Bx_i, b_ii, b_ij = read_row(B, x, i, j)
            Bx_j, b_jj, _ = read_row(B, x, j, i)
        Ax_i, Ax_j = Ax_i + shift * Bx_i, Ax_j + shift * Bx_j
        a_ii, a_ij, a_jj = a_ii + shift * b_ii, a_ij + shift * b_ij, a_jj + shift * b_jj

        per_alpha, per_beta = 1.0 / alpha, 1.0 / beta
        nu = alpha * per_beta
        r_i = min(b_ii * x_i, (nu * Bx_i - Ax_i) * per_s)
        r_j = min(b_jj * x_j, (nu * Bx_j - Ax_j) * per_s)
        squares += r_i / b_ii * r_i + r_j / b_jj * r_j if general else r_i * r_i + r_j * r_j

        a1, a2 = Ax_i - Ax_j, a_ii + a_jj - 2.0 * a_ij
        b1, b2 = Bx_i - Bx_j, b_ii + b_jj - 2.0 * b_ij
        v1, v2 = b1 * per_beta, b2 * per_beta
        c0, c1 = a1 * per_alpha - v1, a2 * per_alpha - v2
        if rule == EXACT:
            t = best_on_segment(c0, c1, v1, v2, -x_i, x_j)
        else:
            for_a, for_b = (per_least_a, per_least_b) if rule == PAPER else (per_alpha, per_beta)
            norm_b = block_norm(b_ii, b_ij, b_jj, for_b) if general else for_b
            L = 2.0 * (block_norm(a_ii, a_ij, a_jj, for_a) + norm_b)
            t = _model_step(c0, c1, v1, v2, L, -x_i, x_j)

        x[i], x[j] = x_i + t, x_j - t
        alpha_change += t * (2.0 * a1 + t * a2)
        beta_change += t * (2.0 * b1 + t * b2)
        alpha, beta = first_alpha + alpha_change, first_beta + beta_change
        peak_alpha, peak_beta = max(peak_alpha, alpha), max(peak_beta, beta)
    forms[0], forms[1], forms[2], forms[3] = alpha, beta, peak_alpha, peak_beta
    return used, squares
