"""The Rayleigh quotient nu = x'Ax / x'Bx: its residual, its gradient step, and its best point on a line.

Along x + t d, write x'(A + shift B)x = alpha and x'Bx = beta. Then the shifted quotient grows by the factor
1 + t (2 c0 + c1 t) / (1 + 2 v1 t + v2 t^2), where
    c0 = d'(A - nu B)x / alpha,   c1 = d'(A - nu B)d / alpha,   v1 = d'Bx / beta,   v2 = d'Bd / beta.
In this form a gain far below the rounding of nu itself still has the right sign.
"""

import math

from rcd_dist.kernels.arrays import FLAG, REAL, VECTOR, Vector
from rcd_dist.kernels.jit import inline, kernel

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


@kernel(VECTOR, VECTOR, VECTOR, REAL, REAL, VECTOR)
def ascent_step(x: Vector, Ax: Vector, Bx: Vector, nu: float, length: float, out: Vector) -> None:
    """out = x + length (Ax - nu Bx)."""
    for i in range(x.size):
        out[i] = x[i] + length * (Ax[i] - nu * Bx[i])


@kernel(VECTOR, VECTOR, VECTOR, VECTOR, REAL, REAL, FLAG, VECTOR)
def residual_sums(
    x: Vector, Ax: Vector, Bx: Vector, scale: Vector, nu: float, per_s: float, bounded: bool, ascent: Vector
) -> tuple[float, float, float]:
    """r'r, z'z and r'r_old, for z = x / scale and r = min(z, scale (nu Bx - Ax) / s).

    Without `bounded` the min is left out. Unless `ascent` is empty it holds -scale r_old, and is given
    -scale r: the projected gradient in the variables in which B has a unit diagonal.
    """
    rr = zz = overlap = 0.0
    for i in range(x.size):
        z, r = x[i], (nu * Bx[i] - Ax[i]) * per_s
        if scale.size:
            z, r = z / scale[i], r * scale[i]
        if bounded:
            r = min(z, r)
        rr += r * r
        zz += z * z
        if ascent.size:
            factor = scale[i] if scale.size else 1.0
            overlap -= r * ascent[i] / factor
            ascent[i] = -r * factor
    return rr, zz, overlap


@kernel(VECTOR, REAL, VECTOR, FLAG, VECTOR)
def conjugate(ascent: Vector, weight: float, x: Vector, bounded: bool, d: Vector) -> None:
    """d = ascent + weight d. If `bounded`, the old d moves no entry of x that rests at zero."""
    for i in range(d.size):
        d[i] = ascent[i] + (0.0 if bounded and x[i] == 0.0 else weight * d[i])


@kernel(VECTOR, REAL, VECTOR, VECTOR)
def bend_into_orthant(x: Vector, t: float, d: Vector, out: Vector) -> bool:
    """out = max(x + t d, 0) - x. Returns whether the max changed anything."""
    bent = False
    for i in range(x.size):
        bent |= t * d[i] < -x[i]
        out[i] = max(t * d[i], -x[i])
    return bent
