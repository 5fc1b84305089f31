"""The multiplier of a continuous quadratic knapsack problem, in expected linear time."""

import math

from rcd_dist.kernels.random.hashing import mix
from rcd_dist.kernels.runtime.arrays import Vector, signed, unsigned
from rcd_dist.kernels.runtime.jit import inline

RAMP = 4  # the numbers of one: p, q, low, high


@inline
def ramp_root(ramps: Vector, count: int, target: float) -> float:
    """The λ at which the sum of clip(p - λq, low, high) over the ramps is `target`, or nearest to it.

    Each round tries a random knee. A ramp with no knee left between `left` and `right` is linear there,
    and is folded into `level` and `fall`. This overwrites the ramps.
    """
    left, right, level, fall, turn = -math.inf, math.inf, -target, 0.0, 0
    while True:
        kept = 0
        for k in range(count):
            p, q, low, high = ramps[k, 0], ramps[k, 1], ramps[k, 2], ramps[k, 3]
            top, foot = (p - high) / q, (p - low) / q
            if left < top < right or left < foot < right:
                ramps[kept, 0], ramps[kept, 1], ramps[kept, 2], ramps[kept, 3] = p, q, low, high
                kept += 1
            elif foot <= left:
                level += low
            elif top >= right:
                level += high
            else:
                level, fall = level + p, fall + q
        count, turn = kept, turn + 1
        if count == 0:
            break
        k = signed(mix(turn) % unsigned(count))
        knee = (ramps[k, 0] - ramps[k, 3]) / ramps[k, 1]
        if not left < knee < right:
            knee = (ramps[k, 0] - ramps[k, 2]) / ramps[k, 1]
        excess = level - fall * knee
        for k in range(count):
            excess += min(max(ramps[k, 0] - knee * ramps[k, 1], ramps[k, 2]), ramps[k, 3])
        if excess > 0.0:
            left = knee
        else:
            right = knee
    if fall > 0.0:
        return min(max(level / fall, left), right)
    # Flat. Away from the knees, rounding cannot lift an entry off its bound.
    if math.isfinite(left):
        return 0.5 * (left + right) if math.isfinite(right) else left + (1.0 + abs(left))
    return right - (1.0 + abs(right)) if math.isfinite(right) else 0.0
