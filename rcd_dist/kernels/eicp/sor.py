"""Successive over-relaxation on (A - nu I)x = 0, where nu follows the quotient of x."""

from rcd_dist.kernels.linalg.csr import ENTRIES_AHEAD
from rcd_dist.kernels.runtime.arrays import CSR, ONE, REAL, VECTOR, Csr, Vector, unsigned
from rcd_dist.kernels.runtime.intrinsics import prefetch
from rcd_dist.kernels.runtime.jit import kernel

_ROWS_PER_QUOTIENT = 256


@kernel(CSR, VECTOR, VECTOR, REAL, REAL, REAL, REAL)
def relax(
    A: Csr, x: Vector, before: Vector, nu: float, beta: float, per_s: float, factor: float
) -> tuple[float, float, float]:
    """One sweep, which leaves the old x in `before`. No step lowers the quotient, for 0 < factor < 2.

    Returns the new nu and beta = x'x, and the sum of the squared residuals that the rows had when visited.
    """
    indptr, indices, data = A
    last_entry = unsigned(max(indices.size - 1, 0))
    first_nu, rise, squares, k = nu, 0.0, 0.0, indptr[0]
    for start in range(0, x.size, _ROWS_PER_QUOTIENT):
        gain = growth = 0.0
        for i in range(unsigned(start), unsigned(min(start + _ROWS_PER_QUOTIENT, x.size))):
            stop, total, own = indptr[i + ONE], 0.0, 0.0
            while k < stop:
                prefetch(x, indices[min(k + ENTRIES_AHEAD, last_entry)])
                total += data[k] * x[indices[k]]
                own = data[k] if indices[k] == i else own
                k += ONE
            before[i] = x_i = x[i]
            r, gap = total - nu * x_i, nu - own
            t = factor * r / gap if gap > 0.0 else 0.0
            x[i] = x_i + t
            gain += t * (2.0 * r - t * gap)
            growth += t * (2.0 * x_i + t)
            squares += (r * per_s) ** 2
        beta += growth
        rise += gain / beta
        nu = first_nu + rise
    return nu, beta, squares
