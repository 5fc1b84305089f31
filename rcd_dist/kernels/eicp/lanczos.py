"""The Lanczos process with its vectors in float32, and the largest Ritz pair of its tridiagonal matrix.

All arithmetic is in float64. Only the stored vectors u_k are rounded. They are not normalised: the norm of
u_k is beta_(k-1), and that of u_0 is 1. The tridiagonal matrix has the diagonal alpha, with beta beside it.
"""

import math

from rcd_dist.kernels.runtime.arrays import (
    INTEGER,
    REAL,
    SINGLE_TABLE,
    VECTOR,
    SingleVector,
    Vector,
    unsigned,
)
from rcd_dist.kernels.runtime.jit import kernel
from rcd_dist.kernels.runtime.simd import WIDTH, broadcast, load_lanes, reduce_sum, store_lanes

_CLOSE = 1e-15  # The tridiagonal matrix has a norm of at most 1.
_MOST_TRIALS = 200


@kernel(VECTOR, REAL, SINGLE_TABLE, INTEGER, INTEGER, INTEGER, REAL, REAL)
def lanczos_step(
    w: Vector, unit: float, rows: SingleVector, before: int, now: int, after: int, norm: float, ratio: float
) -> tuple[float, float]:
    """Set u_(k+1) and return alpha_k and beta_k, given that w / unit is the product with u_k.

    u_(k-1), u_k and u_(k+1) are the rows `before`, `now` and `after`. The first and the last may be the same.
    `norm` is that of u_k, and `ratio` is that over the norm of u_(k-1).
    """
    previous, u, out, n = rows[before], rows[now], rows[after], w.size
    even, odd, i = broadcast(0.0), broadcast(0.0), 0
    while i + 2 * WIDTH <= n:
        even = even + load_lanes(w, i) * load_lanes(u, i)
        odd = odd + load_lanes(w, i + WIDTH) * load_lanes(u, i + WIDTH)
        i += 2 * WIDTH
    total = reduce_sum(even + odd)
    while i < n:
        total += w[i] * u[i]
        i += 1
    alpha = total / unit / norm / norm
    a, b, c = 1.0 / unit / norm, -alpha / norm, -ratio
    even, i = broadcast(0.0), 0
    while i + WIDTH <= n:
        lanes = broadcast(a) * load_lanes(w, i) + broadcast(b) * load_lanes(u, i)
        lanes = lanes + broadcast(c) * load_lanes(previous, i)
        store_lanes(out, i, lanes)
        even = even + lanes * lanes
        i += WIDTH
    total = reduce_sum(even)
    while i < n:
        out[i] = value = a * w[i] + b * u[i] + c * previous[i]
        total += value * value
        i += 1
    return alpha, math.sqrt(total)


@kernel(SINGLE_TABLE, VECTOR, VECTOR)
def add_rows(rows: SingleVector, factors: Vector, out: Vector) -> None:
    """Add factors @ rows to `out`."""
    k = 0
    while k < factors.size:
        factor, i = factors[k], unsigned(0)
        while i < unsigned(out.size):
            out[i] += factor * rows[k, i]
            i += unsigned(1)
        k += 1


@kernel(VECTOR, VECTOR, VECTOR, VECTOR, INTEGER, REAL, REAL)
def largest_ritz_pair(
    alpha: Vector, beta: Vector, y: Vector, inverses: Vector, size: int, below: float, step: float
) -> tuple[float, float, float]:
    """Find the largest eigenvalue of the first `size` rows of the matrix, and store its eigenvector in y.

    The eigenvalue is at least `below`, and probably within `step` of it. Return it, the norm of the Ritz
    vector's residual, and the norm of y without its first entry. `inverses` is scratch space.
    """
    trial, trials = below + step + _CLOSE, 0
    # Newton's method on det(trial I - T) converges from above. The determinant is the product of the pivots,
    # which are all positive exactly if `trial` is above every eigenvalue.
    while trial < math.inf:
        k, coupling, slope, log_slope = 0, 0.0, 1.0, 0.0
        while k < size and trial - alpha[k] > coupling:
            inverses[k] = inverse = 1.0 / (trial - alpha[k] - coupling)
            log_slope += slope * inverse
            coupling = beta[k] * beta[k] * inverse
            slope = 1.0 + coupling * slope * inverse
            y[k] = 1.0
            k += 1
        step, trials = 4.0 * step + _CLOSE if k < size else 1.0 / log_slope, trials + 1
        if k == size and (step <= 4.0 * _CLOSE or trials > _MOST_TRIALS):
            break
        trial += step if k < size else _CLOSE - step
        step = step if k < size else 0.0
    # Two steps of inverse iteration. All their terms are positive, so nothing cancels.
    turn, tail = 0, 0.0
    while turn < 2:
        k, carried = 0, 0.0
        while k < size:
            y[k] += carried
            carried = beta[k] * inverses[k] * y[k]
            k += 1
        turn, tail, carried = turn + 1, 0.0, 0.0
        while k > 0:
            k, tail = k - 1, tail + carried * carried
            y[k] = carried = (y[k] + beta[k] * carried) * inverses[k]
    length = math.sqrt(tail + y[0] * y[0])
    return trial - step, beta[size - 1] * y[size - 1] / length, math.sqrt(tail) / length
