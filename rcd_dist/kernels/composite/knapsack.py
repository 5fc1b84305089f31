"""The Lagrange multiplier of a continuous quadratic knapsack problem, in expected linear time.

The multiplier λ solves an equation in a sum of "ramps". A ramp is the function clip(p - λq, low, high) with
q > 0, which is piecewise linear with two breakpoints.
"""

import math

from rcd_dist.kernels.random.hashing import mix
from rcd_dist.kernels.runtime.arrays import Vector, signed, unsigned
from rcd_dist.kernels.runtime.jit import inline

NUMBERS_PER_RAMP = 4  # A ramp is stored as a row of four numbers: p, q, low and high.


@inline
def ramp_root(ramps: Vector, count: int, target: float) -> float:
    """Return the λ at which the first `count` ramps sum to `target`, or come nearest. Overwrites `ramps`.

    Each iteration narrows the bracket (left, right) at a random breakpoint. A ramp with no breakpoint inside
    the bracket is linear there, so it is removed and added to the line intercept - decline * λ.
    """
    left, right, intercept, decline, iteration = -math.inf, math.inf, -target, 0.0, 0
    while True:
        kept = 0
        for k in range(count):
            p, q, low, high = ramps[k, 0], ramps[k, 1], ramps[k, 2], ramps[k, 3]
            leaves_high, reaches_low = (p - high) / q, (p - low) / q
            if left < leaves_high < right or left < reaches_low < right:
                ramps[kept, 0], ramps[kept, 1], ramps[kept, 2], ramps[kept, 3] = p, q, low, high
                kept += 1
            elif reaches_low <= left:
                intercept += low
            elif leaves_high >= right:
                intercept += high
            else:
                intercept, decline = intercept + p, decline + q
        count, iteration = kept, iteration + 1
        if count == 0:
            break
        k = signed(mix(iteration) % unsigned(count))
        pivot = (ramps[k, 0] - ramps[k, 3]) / ramps[k, 1]
        if not left < pivot < right:
            pivot = (ramps[k, 0] - ramps[k, 2]) / ramps[k, 1]
        excess = intercept - decline * pivot
        for k in range(count):
            excess += min(max(ramps[k, 0] - pivot * ramps[k, 1], ramps[k, 2]), ramps[k, 3])
        if excess > 0.0:
            left = pivot
        else:
            right = pivot
    if decline > 0.0:
        return min(max(intercept / decline, left), right)
    # The sum is constant on the bracket. Choose a λ far from the breakpoints, so that rounding cannot move an
    # entry off its bound.
    if math.isfinite(left):
        return 0.5 * (left + right) if math.isfinite(right) else left + (1.0 + abs(left))
    return right - (1.0 + abs(right)) if math.isfinite(right) else 0.0
