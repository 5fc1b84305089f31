"""The Rayleigh quotient nu = x'Ax / x'Bx: its residual, its gradient step, and its best point on a line.

Along x + t d, write x'(A + shift B)x = alpha and x'Bx = beta. Then the shifted quotient grows by the factor
1 + t (2 c0 + c1 t) / (1 + 2 v1 t + v2 t^2), where
    c0 = d'(A - nu B)x / alpha,   c1 = d'(A - nu B)d / alpha,   v1 = d'Bx / beta,   v2 = d'Bd / beta.
In this form a gain far below the rounding of nu itself still has the right sign.
"""

import math

from rcd_dist.kernels.linalg.vectors import BLOCK, dot_of_block
from rcd_dist.kernels.runtime.arrays import BOOLEAN, REAL, VECTOR, Vector, unsigned
from rcd_dist.kernels.runtime.jit import inline, kernel

_ROUNDING = 1e-15


@inline
def gain(c0: float, c1: float, v1: float, v2: float, t: float) -> float:
    """The relative growth at t, less its rounding. Huge where x'Bx <= 0, so that such a point is met."""
    linear, square = 2.0 * c0 * t, c1 * t * t
    sure = linear + square - _ROUNDING * (abs(linear) + abs(square))
    return sure / max(1.0 + t * (2.0 * v1 + v2 * t), _ROUNDING)


@inline
def best_on_segment(c0: float, c1: float, v1: float, v2: float, low: float, high: float) -> float:
    """The t in [low, high] with the largest quotient: an end, or a root of c0 + c1 t + c2 t^2."""
    c2 = c1 * v1 - c0 * v2
    root = math.sqrt(max(c1 * c1 - 4.0 * c0 * c2, 0.0))
    # The root at which the derivative falls, in the form that does not cancel.
    peak = 2.0 * c0 / (root - c1) if c1 < 0.0 else -(c1 + root) / (2.0 * c2)
    if (c0 + low * (c1 + low * c2) > 0.0) & (c0 + high * (c1 + high * c2) < 0.0) & (low < peak < high):
        return peak  # Rising at one end and falling at the other: the usual case, and nothing to compare.
    best, best_gain = 0.0, 0.0
    for t in (peak if low < peak < high else 0.0, low, high):
        candidate = gain(c0, c1, v1, v2, t)
        if candidate > best_gain:
            best, best_gain = t, candidate
    return best


@kernel(REAL, REAL, REAL, REAL, REAL)
def line_search(c0: float, c1: float, v1: float, v2: float, longest: float) -> float:
    return best_on_segment(c0, c1, v1, v2, 0.0, longest)


@kernel(VECTOR, VECTOR, VECTOR, VECTOR, VECTOR, VECTOR, REAL, REAL)
def line_sums(
    y: Vector, Ay: Vector, By: Vector, x: Vector, Ax: Vector, Bx: Vector, less: float, nu: float
) -> tuple[float, float, float, float, float]:
    """d'(A - nu B)x, d'(A - nu B)d, d'Bx, d'Bd and d'd, for d = y - less * x."""
    slope = curvature = dBx = dBd = dd = 0.0
    for i in range(x.size):
        d, Ad, Bd = y[i] - less * x[i], Ay[i] - less * Ax[i], By[i] - less * Bx[i]
        slope += d * (Ax[i] - nu * Bx[i])
        curvature += d * (Ad - nu * Bd)
        dBx += d * Bx[i]
        dBd += d * Bd
        dd += d * d
    return slope, curvature, dBx, dBd, dd


@inline
def _add_to_block(x: Vector, t: float, d: Vector, start: int, stop: int) -> None:
    for i in range(unsigned(start), unsigned(stop)):
        x[i] += t * d[i]


@kernel(VECTOR, VECTOR, VECTOR, REAL, VECTOR, VECTOR, VECTOR, BOOLEAN)
def move_along(
    x: Vector, Ax: Vector, Bx: Vector, t: float, d: Vector, Ad: Vector, Bd: Vector, has_b: bool
) -> tuple[float, float]:
    """Move x and its images by t d. Returns the new x'Ax and x'Bx, summed while a block is in the cache."""
    xAx = xBx = 0.0
    for start in range(0, x.size, BLOCK):
        stop = min(start + BLOCK, x.size)
        _add_to_block(x, t, d, start, stop)
        _add_to_block(Ax, t, Ad, start, stop)
        if has_b:
            _add_to_block(Bx, t, Bd, start, stop)
        xAx += dot_of_block(x, Ax, start, stop)
        xBx += dot_of_block(x, Bx, start, stop)
    return xAx, xBx


@kernel(VECTOR, VECTOR, VECTOR, REAL, REAL, VECTOR)
def ascent_step(x: Vector, Ax: Vector, Bx: Vector, nu: float, length: float, out: Vector) -> None:
    """out = x + length (Ax - nu Bx)."""
    for i in range(x.size):
        out[i] = x[i] + length * (Ax[i] - nu * Bx[i])


@inline
def scaled_pair(x_i: float, w_i: float, scale: Vector, i: int) -> tuple[float, float]:
    """Entries of x and of w in the variables in which B has a unit diagonal."""
    return (x_i / scale[i], w_i * scale[i]) if scale.size else (x_i, w_i)


@kernel(VECTOR, VECTOR, VECTOR, VECTOR, REAL, REAL)
def residual_sums(
    x: Vector, Ax: Vector, Bx: Vector, scale: Vector, nu: float, per_s: float
) -> tuple[float, float]:
    """|min(z, w)|^2 and |z|^2, for z = x / scale and w = scale (nu Bx - Ax) / s."""
    squares = zz = 0.0
    for i in range(x.size):
        z, w = scaled_pair(x[i], (nu * Bx[i] - Ax[i]) * per_s, scale, i)
        squares += min(z, w) ** 2
        zz += z * z
    return squares, zz
