"""The Rayleigh quotient nu = x'Ax / x'Bx: its residual, its gradient step, and its exact line search.

Let alpha = x'(A + shift B)x and beta = x'Bx. From x to x + t d, the shifted quotient alpha / beta is
multiplied by 1 + t (2 c0 + c1 t) / (1 + 2 v1 t + v2 t^2), where

    c0 = d'(A - nu B)x / alpha,   c1 = d'(A - nu B)d / alpha,   v1 = d'Bx / beta,   v2 = d'Bd / beta.

In this form, even a gain far below the rounding error of nu has the right sign.
"""

import math

from rcd_dist.kernels.linalg.vectors import BLOCK, dot_of_block
from rcd_dist.kernels.runtime.arrays import BOOLEAN, ONE, REAL, VECTOR, ZERO, Vector, unsigned
from rcd_dist.kernels.runtime.jit import inline, kernel

_ROUNDING = 1e-15
# x'Ax and x'Bx are recomputed once either falls to this share of its peak, to limit cancellation error.
SHRINK_LIMIT = 1e-3


@inline
def gain(c0: float, c1: float, v1: float, v2: float, t: float) -> float:
    """Return the relative increase of the shifted quotient at t, minus a bound on its rounding error.

    Where x'Bx <= 0 the denominator is clamped, which makes a gain huge. The search then moves to such a
    point, and the run can report that B is invalid.
    """
    linear, square = 2.0 * c0 * t, c1 * t * t
    numerator = linear + square - _ROUNDING * (abs(linear) + abs(square))
    return numerator / max(1.0 + t * (2.0 * v1 + v2 * t), _ROUNDING)


@inline
def derivatives(c0: float, c1: float, v1: float) -> tuple[float, float]:
    """Return the first and second derivative of the objective ln beta - ln alpha along d, at t = 0."""
    return -2.0 * c0, 4.0 * c0 * (c0 + 2.0 * v1) - 2.0 * c1


@inline
def best_on_segment(c0: float, c1: float, v1: float, v2: float, low: float, high: float) -> float:
    """Return the t in [low, high] with the largest quotient, or 0 if no t increases it.

    The derivative has the sign of c0 + c1 t + c2 t^2, so the best t is a root of that or an end point.
    """
    c2 = c1 * v1 - c0 * v2
    root = math.sqrt(max(c1 * c1 - 4.0 * c0 * c2, 0.0))
    # This is the root at which the derivative turns negative, in a form that avoids cancellation.
    peak = 2.0 * c0 / (root - c1) if c1 < 0.0 else -(c1 + root) / (2.0 * c2)
    if (c0 + low * (c1 + low * c2) > 0.0) & (c0 + high * (c1 + high * c2) < 0.0) & (low < peak < high):
        # In the usual case the quotient rises at `low` and falls at `high`, so no end point can be better.
        return peak
    best, best_gain = 0.0, 0.0
    for t in (peak if low < peak < high else 0.0, low, high):
        candidate = gain(c0, c1, v1, v2, t)
        if candidate > best_gain:
            best, best_gain = t, candidate
    return best


@kernel(REAL, REAL, REAL, REAL, REAL, REAL)
def line_search(c0: float, c1: float, v1: float, v2: float, low: float, high: float) -> float:
    """`best_on_segment`, for a call from Python."""
    return best_on_segment(c0, c1, v1, v2, low, high)


@kernel(VECTOR, VECTOR, VECTOR, VECTOR, VECTOR, VECTOR, REAL, REAL)
def line_sums(
    y: Vector, Ay: Vector, By: Vector, x: Vector, Ax: Vector, Bx: Vector, less: float, nu: float
) -> tuple[float, float, float, float, float]:
    """Return d'(A - nu B)x, d'(A - nu B)d, d'Bx, d'Bd and d'd, for the direction d = y - less * x."""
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
def _add_to_block(x: Vector, t: float, d: Vector, scale: float, start: int, stop: int) -> None:
    for i in range(unsigned(start), unsigned(stop)):
        x[i] = scale * (x[i] + t * d[i])


@kernel(VECTOR, VECTOR, VECTOR, REAL, VECTOR, VECTOR, VECTOR, REAL, BOOLEAN)
def move_along(
    x: Vector, Ax: Vector, Bx: Vector, t: float, d: Vector, Ad: Vector, Bd: Vector, scale: float, has_b: bool
) -> tuple[float, float]:
    """Set x to scale (x + t d), and update Ax and Bx. Without `has_b`, Bx must be the same array as x.

    Return the new x'Ax and x'Bx. They are summed block by block, while each block is still in the cache.
    """
    xAx = xBx = 0.0
    for start in range(0, x.size, BLOCK):
        stop = min(start + BLOCK, x.size)
        _add_to_block(x, t, d, scale, start, stop)
        _add_to_block(Ax, t, Ad, scale, start, stop)
        if has_b:
            _add_to_block(Bx, t, Bd, scale, start, stop)
        xAx += dot_of_block(x, Ax, start, stop)
        xBx += dot_of_block(x, Bx, start, stop)
    return xAx, xBx


@kernel(VECTOR, VECTOR, VECTOR, REAL, VECTOR, VECTOR, VECTOR, BOOLEAN)
def extrapolate(
    x: Vector, Ax: Vector, Bx: Vector, share: float, z: Vector, Az: Vector, Bz: Vector, has_b: bool
) -> tuple[float, float]:
    """Like `move_along`, but set x to z + share (z - x)."""
    xAx = xBx = 0.0
    for i in range(x.size):
        x_i, Ax_i = z[i] + share * (z[i] - x[i]), Az[i] + share * (Az[i] - Ax[i])
        Bx_i = Bz[i] + share * (Bz[i] - Bx[i]) if has_b else x_i
        x[i], Ax[i], Bx[i], xAx, xBx = x_i, Ax_i, Bx_i, xAx + x_i * Ax_i, xBx + x_i * Bx_i
    return xAx, xBx


@kernel(VECTOR, VECTOR, VECTOR, REAL, REAL, VECTOR)
def ascent_step(x: Vector, Ax: Vector, Bx: Vector, nu: float, length: float, out: Vector) -> None:
    """Set out = x + length * (Ax - nu Bx)."""
    for i in range(x.size):
        out[i] = x[i] + length * (Ax[i] - nu * Bx[i])


@inline
def scaled_pair(x_i: float, w_i: float, scale: Vector, i: int) -> tuple[float, float]:
    """Return x_i and w_i in the scaled variables, in which B has a unit diagonal."""
    return (x_i / scale[i], w_i * scale[i]) if scale.size else (x_i, w_i)


@kernel(VECTOR, VECTOR, VECTOR, VECTOR, REAL, REAL)
def residual_sums(
    x: Vector, Ax: Vector, Bx: Vector, scale: Vector, nu: float, per_s: float
) -> tuple[float, float]:
    """Return |min(z, w)|^2 and |z|^2, for z = x / scale and w = scale (nu Bx - Ax) / s."""
    squares = zz = 0.0
    i = ZERO
    while i < unsigned(x.size):  # Every solve needs this kernel, so it is written to compile quickly.
        z, w = scaled_pair(x[i], (nu * Bx[i] - Ax[i]) * per_s, scale, i)
        least = w if w < z else z
        squares, zz, i = squares + least * least, zz + z * z, i + ONE
    return squares, zz
