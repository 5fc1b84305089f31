"""The steepest feasible direction in a diagonal metric D, which may span many orders of magnitude."""

import math

import numpy as np

from rcd_dist.kernels.composite.proximal import Terms
from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import Flags, Vector

_MOST_SHIFTS = 100
_ROUNDING = 1e-12


def steepest_descent(terms: Terms, z: Vector, gradient: Vector, D: Vector, moves: Flags) -> Vector:
    """Minimise the objective's first-order change plus v'Dv / 2, over the feasible directions on `moves`."""
    l1, lower, upper, a = terms[:4]
    # A coordinate counts as two variables, one for each way in which it can go.
    rising, falling = np.flatnonzero(moves & (z < upper)), np.flatnonzero(moves & (z > lower))
    places = np.concatenate([rising, falling])
    ways = np.repeat([1.0, -1.0], [rising.size, falling.size])
    gains = -ways * gradient[places] - np.where(ways * z[places] < 0, -l1[places], l1[places])
    if a.size:
        _subtract_multiplier(gains, ways * a[places], 1 / D[places])
    v: Vector = np.bincount(places, ways * np.maximum(gains, 0.0), z.size) / D
    return v


def _subtract_multiplier(gains: Vector, a: Vector, steps: Vector) -> None:
    """Subtract from `gains` the multiple of a for which the sum of a * steps * max(gains, 0) is 0.

    This is Newton's method within a bracket. Each step is subtracted at once, so that the next corrects its
    rounding: a multiplier in one number is too coarse where one step is 10²⁰ times another.
    """
    least, most, weighted = -math.inf, math.inf, a * steps
    for _ in range(_MOST_SHIFTS):
        positive = np.maximum(gains, 0.0)
        excess = dot(weighted, positive)
        if not abs(excess) > _ROUNDING * dot(np.abs(weighted), positive):
            return
        least, most = (0.0, most) if excess > 0 else (least, 0.0)
        shift = excess / dot(weighted, a * ((gains > 0) | ((gains == 0) & (a * excess < 0))))
        shift = shift if least < shift < most else (least + most) / 2
        gains -= shift * a
        least, most = least - shift, most - shift
