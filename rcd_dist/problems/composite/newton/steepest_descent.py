"""The steepest feasible direction in a diagonal metric D, which may span many orders of magnitude."""

import math

import numpy as np

from rcd_dist.kernels.composite.proximal import Terms
from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import Flags, Vector

_MOST_SHIFTS = 100
_ROUNDING = 1e-12


def steepest_descent(terms: Terms, z: Vector, gradient: Vector, D: Vector, moves: Flags) -> Vector:
    """Return the feasible direction v at z that minimises the objective's first-order change plus v'Dv / 2.

    Only the coordinates in the mask `moves` may change.
    """
    l1, lower, upper, a = terms[:4]
    # Each coordinate is split into two nonnegative variables, for its increase and for its decrease.
    rising, falling = np.flatnonzero(moves & (z < upper)), np.flatnonzero(moves & (z > lower))
    coordinates = np.concatenate([rising, falling])
    signs = np.repeat([1.0, -1.0], [rising.size, falling.size])
    gains = -signs * gradient[coordinates] - np.where(
        signs * z[coordinates] < 0, -l1[coordinates], l1[coordinates]
    )
    if a.size:
        _subtract_multiplier(gains, signs * a[coordinates], 1 / D[coordinates])
    v: Vector = np.bincount(coordinates, signs * np.maximum(gains, 0.0), z.size) / D
    return v


def _subtract_multiplier(gains: Vector, a: Vector, steps: Vector) -> None:
    """Subtract from `gains`, in place, the multiple of a that makes Σ a * steps * max(gains, 0) equal 0.

    This is Newton's method, safeguarded by bisection. Each update is subtracted at once, so that the next
    corrects its rounding error. One float is too coarse for the multiplier if `steps` span a factor of 10²⁰.
    """
    low, high, weighted = -math.inf, math.inf, a * steps
    for _ in range(_MOST_SHIFTS):
        positive = np.maximum(gains, 0.0)
        excess = dot(weighted, positive)
        if not abs(excess) > _ROUNDING * dot(np.abs(weighted), positive):
            return
        low, high = (0.0, high) if excess > 0 else (low, 0.0)
        shift = excess / dot(weighted, a * ((gains > 0) | ((gains == 0) & (a * excess < 0))))
        shift = shift if low < shift < high else (low + high) / 2
        gains -= shift * a
        low, high = low - shift, high - shift
