"""Steps of the power method and of its projected form, and the bounds of Collatz and Wielandt.

`scale` is diag(B)^(-1/2), or empty for the identity.
"""

import math

from rcd_dist.kernels.runtime.arrays import REAL, VECTOR, Vector, unsigned
from rcd_dist.kernels.runtime.jit import inline, kernel
from rcd_dist.kernels.runtime.simd import WIDTH, broadcast, load_lanes, reduce_sum


@kernel(VECTOR, VECTOR, VECTOR, VECTOR, REAL, REAL)
def projected_step(x: Vector, Ax: Vector, Bx: Vector, scale: Vector, nu: float, length: float) -> float:
    """Set x to max(x - length * scale² * (nu Bx - Ax), 0), and return its sum. Bx may be x."""
    total = 0.0
    for i in range(unsigned(x.size)):
        w = nu * Bx[i] - Ax[i]
        x[i] = entry = max(x[i] - length * (w * scale[i] * scale[i] if scale.size else w), 0.0)
        total += entry
    return total


@kernel(VECTOR, VECTOR, VECTOR, REAL, REAL, VECTOR)
def power_step(x: Vector, Ax: Vector, scale: Vector, shift: float, factor: float, out: Vector) -> float:
    """Set out = factor * (scale² * Ax + shift * x), or 0 if rounding makes that negative. Return its sum."""
    for i in range(unsigned(x.size)):
        image = Ax[i] * scale[i] * scale[i] if scale.size else Ax[i]
        out[i] = max(factor * (image + shift * x[i]), 0.0)
    return _sum(out)


@inline
def _sum(x: Vector) -> float:
    lanes, i = broadcast(0.0), 0
    while i + WIDTH <= x.size:
        lanes, i = lanes + load_lanes(x, i), i + WIDTH
    total: float = reduce_sum(lanes)
    for k in range(i, x.size):
        total += x[k]
    return total


@kernel(VECTOR, VECTOR, VECTOR, VECTOR, REAL, REAL, REAL, REAL)
def difference_products(
    x0: Vector, x1: Vector, x2: Vector, x3: Vector, f0: float, f1: float, f2: float, f3: float
) -> tuple[float, float, float, float, float]:
    """Return u'u, u'v, v'v, u'd and v'd, for the four iterates f * x.

    d is the last of their three differences, and u and v are the first two, less d.
    """
    uu = uv = vv = ud = vd = 0.0
    for i in range(unsigned(x0.size)):
        d = f3 * x3[i] - f2 * x2[i]
        u, v = f1 * x1[i] - f0 * x0[i] - d, f2 * x2[i] - f1 * x1[i] - d
        uu, uv, vv, ud, vd = uu + u * u, uv + u * v, vv + v * v, ud + u * d, vd + v * d
    return uu, uv, vv, ud, vd


@kernel(VECTOR, VECTOR, VECTOR, VECTOR, REAL, REAL, REAL, REAL)
def combine(
    out: Vector, x1: Vector, x2: Vector, x3: Vector, f1: float, f2: float, f3: float, least: float
) -> float:
    """Set out = f1 x1 + f2 x2 + f3 x3, but at least `least` * x3. Return its sum."""
    for i in range(unsigned(out.size)):
        out[i] = max(f1 * x1[i] + f2 * x2[i] + f3 * x3[i], least * x3[i])
    return _sum(out)


@kernel(VECTOR, VECTOR)
def ratio_bounds(Ax: Vector, Bx: Vector) -> tuple[float, float]:
    """Return the least and the greatest Ax / Bx. Rows in which both are 0 do not count."""
    least, greatest = math.inf, -math.inf
    for i in range(unsigned(Ax.size)):
        ratio = Ax[i] / Bx[i]
        least, greatest = ratio if ratio < least else least, ratio if ratio > greatest else greatest
    return least, greatest
