"""The Lanczos process with its vectors in float32, and the largest Ritz pair of its tridiagonal matrix.

All arithmetic is in float64. Only the stored vectors u_k are rounded. They are not normalised: the norm of
u_k is beta_(k-1), and that of u_0 is 1. The tridiagonal matrix has the diagonal alpha, with beta beside it.
"""

import math
from typing import Any

from rcd_dist.kernels.linalg.bands import MOST_BAND_BITS, multiply_band
from rcd_dist.kernels.linalg.csr import LONG_ROWS, ONE_BAND, multiply, multiply_long_rows
from rcd_dist.kernels.runtime.arrays import (
    CSR,
    INTEGER,
    REAL,
    SINGLE_TABLE,
    TABLE,
    VECTOR,
    Indices,
    Offsets,
    SingleVector,
    Vector,
    unsigned,
)
from rcd_dist.kernels.runtime.jit import inline, kernel
from rcd_dist.kernels.runtime.simd import WIDTH, broadcast, load_lanes, reduce_sum, store_lanes

_CLOSE = 1e-15  # the tolerance of the Ritz value; absolute, as the tridiagonal matrix has a norm of at most 1
_MOST_TRIALS = 200
_SINGLE_ROUNDING, DOUBLE_ROUNDING = 2.0**-25, 2.0**-55  # the typical relative errors of rounding a vector
# With a residual below this multiple of the rounding error, the next vectors would repeat the Ritz vector.
SAFETY = 4
_GUESS_MARGIN = 1.2  # A predicted residual must beat the tolerance by this factor.
STEPS_PER_RITZ_PAIR = 64
# GUESSED means that the last step was extrapolated, to save a product, and should meet the tolerance.
GOES_ON, PAUSED, DONE, GUESSED = range(4)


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


@inline
def next_test_after(k: int) -> int:
    """Return the step after k at which convergence is next tested, at most STEPS_PER_RITZ_PAIR later.

    A test computes the Ritz pair, at a cost proportional to k, so the interval between tests grows with k.
    """
    for later in range(k + 1, k + STEPS_PER_RITZ_PAIR):
        interval = min(1 + later // STEPS_PER_RITZ_PAIR, STEPS_PER_RITZ_PAIR)
        if later % interval == 0:
            return later
    return k + STEPS_PER_RITZ_PAIR


def extend(
    w: Vector,
    unit: float,
    rows: SingleVector,
    table: Vector,
    ritz: Vector,
    k: int,
    goal: int,
    tol: float,
    indptr: Any = None,
    indices: Any = None,
    data: Any = None,
    storage: int = 0,
    wide: Any = None,
) -> tuple[int, int]:
    """Take steps from u_k on, until the Ritz pair meets `tol` or is known for at least `goal` steps.

    `table` has the rows alpha, beta, y and one of scratch space. `ritz` holds the Ritz value, the norm of its
    residual and its rounding error. Return the number of steps so far, and GOES_ON, PAUSED, DONE or GUESSED.

    It also pauses when the table is full. Called from Python, this takes one step, and w must hold the
    product with u_k. `extend_small` is the same code compiled, and makes its products from the last five
    arguments.
    """
    alpha, beta, y, stored = table[0], table[1], table[2], rows.shape[0] - 2
    next_test = next_test_after(k)
    while k + 1 < y.size:  # An extrapolated step needs one more entry of y.
        # Once the stored basis is full, new vectors alternate between the last two rows.
        turn = stored + (k - stored) % 2
        before = k - 1 if k <= stored else 2 * stored + 1 - turn
        now, after = k if k < stored else turn, k + 1 if k + 1 < stored else 2 * stored + 1 - turn
        if indptr is not None:
            _small_product(rows[now], w, indptr, indices, data, storage, wide)
        ratio = beta[k - 1] / beta[k - 2] if k > 1 else beta[0]
        alpha[k], beta[k] = lanczos_step(w, unit, rows, before, now, after, beta[k - 1], ratio)
        k += 1
        if k >= next_test or k + 1 == y.size or beta[k - 1] <= SAFETY * _SINGLE_ROUNDING:
            next_test = next_test_after(k)
            value, residual, change = largest_ritz_pair(alpha, beta, y, table[3], k, ritz[0], ritz[1])
            rounding = _SINGLE_ROUNDING * change + DOUBLE_ROUNDING
            ritz[0], ritz[1], ritz[2] = value, residual, rounding
            wanted = tol * (1.0 + abs(value)) - rounding
            if not (residual > wanted and residual > SAFETY * rounding):
                return k, DONE
            # If the newest vector's alpha and beta are like the last ones, it may meet tol with no product.
            gap, drift = value - alpha[k - 1], alpha[k - 1] - alpha[k - 2]
            larger = beta[k - 1] if beta[k - 1] > beta[k - 2] else beta[k - 2]
            spread = math.sqrt(drift * drift + larger * larger)
            if k < stored and _GUESS_MARGIN * residual * spread < wanted * gap:
                y[k], ritz[1] = beta[k - 1] * y[k - 1] / gap, residual * spread / gap
                return k + 1, GUESSED
            if k >= goal:
                return k, PAUSED
        if indptr is None:
            return k, GOES_ON if k + 1 < y.size else PAUSED
    return k, PAUSED


@inline
def _small_product(
    u: SingleVector, w: Vector, indptr: Offsets, indices: Indices, data: Vector, storage: int, wide: Vector
) -> None:
    """Set w = Au, for A in this kind of storage. `wide` is scratch space like w."""
    if storage == LONG_ROWS:
        multiply_long_rows(indptr, indices, data, False, 0, w.size, u, w)
        return
    for i in range(w.size):
        wide[i] = u[i]
    if storage == ONE_BAND:
        multiply_band(MOST_BAND_BITS, indptr.size - 1, indptr, indices, data, 0, wide, w)
    else:
        multiply(indptr, indices, data, False, 0, w.size, wide, w)


extend_small = kernel(
    VECTOR, REAL, SINGLE_TABLE, TABLE, VECTOR, INTEGER, INTEGER, REAL, *CSR, INTEGER, VECTOR
)(extend)
