"""Successive over-relaxation (SOR) on (A - nu I)x = 0, where nu tracks the Rayleigh quotient of x."""

from rcd_dist.kernels.linalg.csr import ENTRIES_AHEAD
from rcd_dist.kernels.runtime.arrays import CSR, ONE, REAL, VECTOR, Csr, Vector, unsigned
from rcd_dist.kernels.runtime.intrinsics import prefetch
from rcd_dist.kernels.runtime.jit import kernel

_ROWS_PER_QUOTIENT = 256  # nu is updated after this many rows.


@kernel(CSR, VECTOR, VECTOR, REAL, REAL, REAL, REAL)
def relax(
    A: Csr, x: Vector, before: Vector, nu: float, beta: float, per_s: float, factor: float
) -> tuple[float, float, float]:
    """Do one SOR sweep on x, and save the old x in `before`. For 0 < factor < 2 no step lowers the quotient.

    Return the new nu, the new beta = x'x, and the sum of the rows' squared residuals, each taken when its row
    was visited.
    """
    indptr, indices, data = A
    last_entry = unsigned(max(indices.size - 1, 0))
    initial_nu, nu_change, squares, k = nu, 0.0, 0.0, indptr[0]
    for start in range(0, x.size, _ROWS_PER_QUOTIENT):
        gain = beta_change = 0.0
        for i in range(unsigned(start), unsigned(min(start + _ROWS_PER_QUOTIENT, x.size))):
            stop, total, a_ii = indptr[i + ONE], 0.0, 0.0
            while k < stop:
                prefetch(x, indices[min(k + ENTRIES_AHEAD, last_entry)])
                total += data[k] * x[indices[k]]
                a_ii = data[k] if indices[k] == i else a_ii
                k += ONE
            before[i] = x_i = x[i]
            r, gap = total - nu * x_i, nu - a_ii
            t = factor * r / gap if gap > 0.0 else 0.0
            x[i] = x_i + t
            gain += t * (2.0 * r - t * gap)
            beta_change += t * (2.0 * x_i + t)
            squares += (r * per_s) ** 2
        beta += beta_change
        nu_change += gain / beta
        nu = initial_nu + nu_change
    return nu, beta, squares
