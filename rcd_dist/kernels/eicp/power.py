"""Steps of the power method and of its projected form, and the bounds of Collatz and Wielandt.

`scale` is diag(B)^(-1/2), or empty for the identity.
"""

import math
from typing import Any

from rcd_dist.kernels.runtime.arrays import REAL, VECTOR, Vector, unsigned
from rcd_dist.kernels.runtime.jit import inline, kernel
from rcd_dist.kernels.runtime.simd import (
    WIDTH,
    broadcast,
    from_scalars,
    load,
    load_lanes,
    reduce_sum,
    store_lanes,
    where_less,
)


@inline
def _lanes(x: Vector, i: int) -> Any:
    """Return the entries from i on as a SIMD vector, with zeros beyond the end."""
    return load_lanes(x, i) if i + WIDTH <= x.size else load(x, unsigned(i), x.size - i)


@inline
def _stored(out: Vector, i: int, lanes: Any) -> Any:
    """Store as much of a SIMD vector as fits, and return it."""
    if i + WIDTH <= out.size:
        store_lanes(out, i, lanes)
    else:
        for k in range(out.size - i):
            out[i + k] = reduce_sum(lanes * from_scalars(1.0 * (k == 0), 1.0 * (k == 1), 1.0 * (k == 2), 0.0))
    return lanes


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
    total, zero = broadcast(0.0), broadcast(0.0)
    for i in range(0, x.size, WIDTH):
        image = _lanes(Ax, i) * _lanes(scale, i) * _lanes(scale, i) if scale.size else _lanes(Ax, i)
        lanes = broadcast(factor) * (image + broadcast(shift) * _lanes(x, i))
        total = total + _stored(out, i, where_less(lanes, zero, zero, lanes))
    return reduce_sum(total)  # type: ignore[no-any-return]


@kernel(VECTOR, VECTOR, VECTOR, VECTOR, REAL, REAL, REAL, REAL)
def difference_products(
    x0: Vector, x1: Vector, x2: Vector, x3: Vector, f0: float, f1: float, f2: float, f3: float
) -> tuple[float, float, float, float, float]:
    """Return u'u, u'v, v'v, u'd and v'd, for the four iterates f * x.

    d is the last of their three differences, and u and v are the first two, less d.
    """
    uu = uv = vv = ud = vd = broadcast(0.0)
    for i in range(0, x0.size, WIDTH):
        y1, y2 = broadcast(f1) * _lanes(x1, i), broadcast(f2) * _lanes(x2, i)
        d = broadcast(f3) * _lanes(x3, i) - y2
        u, v = y1 - broadcast(f0) * _lanes(x0, i) - d, y2 - y1 - d
        uu, uv, vv, ud, vd = uu + u * u, uv + u * v, vv + v * v, ud + u * d, vd + v * d
    return reduce_sum(uu), reduce_sum(uv), reduce_sum(vv), reduce_sum(ud), reduce_sum(vd)


@kernel(VECTOR, VECTOR, VECTOR, VECTOR, REAL, REAL, REAL, REAL)
def combine(
    out: Vector, x1: Vector, x2: Vector, x3: Vector, f1: float, f2: float, f3: float, least: float
) -> float:
    """Set out = f1 x1 + f2 x2 + f3 x3, but at least `least` * x3. Return its sum."""
    total = broadcast(0.0)
    for i in range(0, out.size, WIDTH):
        lanes = broadcast(f1) * _lanes(x1, i) + broadcast(f2) * _lanes(x2, i) + broadcast(f3) * _lanes(x3, i)
        floor = broadcast(least) * _lanes(x3, i)
        total = total + _stored(out, i, where_less(lanes, floor, floor, lanes))
    return reduce_sum(total)  # type: ignore[no-any-return]


@kernel(VECTOR, VECTOR)
def ratio_bounds(Ax: Vector, Bx: Vector) -> tuple[float, float]:
    """Return the least and the greatest Ax / Bx. Rows in which both are 0 do not count."""
    least, greatest = math.inf, -math.inf
    for i in range(unsigned(Ax.size)):
        ratio = Ax[i] / Bx[i]
        least, greatest = ratio if ratio < least else least, ratio if ratio > greatest else greatest
    return least, greatest
