"""Choosing a working set, and minimising a dense quadratic on one under a constraint.

H is the Hessian, z is the point, and g is the gradient of the quadratic at z. z and g are updated together,
in place.
"""

import math

from rcd_dist.kernels.composite.proximal import TERMS, Terms
from rcd_dist.kernels.linalg.vectors import entry
from rcd_dist.kernels.runtime.arrays import INDICES, INTEGER, REAL, TABLE, VECTOR, Indices, Vector
from rcd_dist.kernels.runtime.jit import inline, kernel

_NEARLY = 0.25  # A coordinate at a bound or kink is a candidate if it is within this share of l1 of leaving.
_STEPS_PER_SHORTLIST, _MOST_CG_STEPS = 24, 200
# Where a pair has no curvature, this fraction of H_ii + H_jj is used instead.
_FLAT = 1e-12


@kernel(TERMS, VECTOR, VECTOR, VECTOR, VECTOR)
def violations(terms: Terms, x: Vector, g: Vector, L: Vector, out: Vector) -> int:
    """Set `out` to how steeply the objective falls as each coordinate leaves its bound or kink, over √L_i.

    A coordinate that is at neither is free, and gets infinity. One that is far from leaving gets minus
    infinity. Return the number of free coordinates.
    """
    free = 0
    for i in range(x.size):
        l1, can_rise, can_fall = (
            entry(terms.l1, i),
            x[i] < entry(terms.upper, i),
            x[i] > entry(terms.lower, i),
        )
        up = -g[i] - (l1 if x[i] >= 0.0 else -l1) if can_rise else -math.inf
        down = g[i] + (l1 if x[i] > 0.0 else -l1) if can_fall else -math.inf
        is_free = can_rise and can_fall and (x[i] != 0.0 or l1 == 0.0)
        rate = max(up, down) / math.sqrt(L[i]) if max(up, down) > -_NEARLY * l1 else -math.inf
        out[i] = math.inf if is_free else rate
        free += is_free
    return free


@inline
def _shortlist(g: Vector, z: Vector, low: Vector, high: Vector, out: Indices) -> tuple[int, float]:
    """List in `out` the entries that belong to some descending pair.

    Return their count and the steepest rate of descent of any pair.
    """
    least, largest, count = math.inf, -math.inf, 0
    for k in range(z.size):
        least = min(least, g[k] if z[k] < high[k] else math.inf)
        largest = max(largest, g[k] if z[k] > low[k] else -math.inf)
    for k in range(z.size):
        out[count] = k
        count += ((z[k] < high[k]) & (g[k] < largest)) | ((z[k] > low[k]) & (g[k] > least))
    return count, largest - least


@inline
def _best_pair(
    H: Vector, g: Vector, z: Vector, low: Vector, high: Vector, among: Indices
) -> tuple[int, int, float]:
    """Choose a pair from `among` by the second-order rule of Fan, Chen and Lin.

    Return the entry to increase, the entry to decrease, and the best step if there were no bounds.
    """
    i, least = among[0], math.inf
    for k in among:
        candidate = g[k] if z[k] < high[k] else math.inf
        i, least = (k, candidate) if candidate < least else (i, least)
    j, best, step = i, 0.0, 0.0
    for k in among:
        slope, diagonal = max(g[k] - least, 0.0) if z[k] > low[k] else 0.0, H[i, i] + H[k, k]
        t = slope / max(diagonal - 2.0 * H[i, k], _FLAT * diagonal)
        j, best, step = (k, slope * t, t) if slope * t > best else (j, best, step)
    return i, j, step


@kernel(TABLE, VECTOR, VECTOR, VECTOR, VECTOR, REAL, INTEGER, INDICES)
def minimise_at_fixed_sum(
    H: Vector,
    g: Vector,
    z: Vector,
    low: Vector,
    high: Vector,
    tolerance: float,
    most_steps: int,
    listed: Indices,
) -> float:
    """Minimise the quadratic on low <= z <= high with sum(z) fixed, by steps on greedily chosen pairs.

    Stop when the steepest slope is at most `tolerance`, or after about `most_steps` steps, and return it.
    `listed` is scratch space as long as z.
    """
    while True:
        count, slope = _shortlist(g, z, low, high, listed)
        if most_steps <= 0 or not slope > max(tolerance, 0.0):
            return slope
        most_steps -= _STEPS_PER_SHORTLIST
        for _ in range(_STEPS_PER_SHORTLIST):
            i, j, step = _best_pair(H, g, z, low, high, listed[:count])
            if i == j:
                break
            up, down = high[i] - z[i], z[j] - low[j]
            t = min(step, up, down)
            z[i] = high[i] if t == up else min(z[i] + t, high[i])
            z[j] = low[j] if t == down else max(z[j] - t, low[j])
            raised, lowered = H[i], H[j]
            for k in range(z.size):
                g[k] += t * (raised[k] - lowered[k])


@kernel(TABLE, VECTOR, VECTOR, VECTOR, VECTOR, REAL, TABLE)
def descend_at_fixed_sum(
    H: Vector, g: Vector, z: Vector, low: Vector, high: Vector, accuracy: float, scratch: Vector
) -> None:
    """Run conjugate gradients with sum(z) fixed, until the gradient has shrunk by the factor `accuracy`.

    An entry that reaches a bound stays there. `scratch` must be three rows of zeros.
    """
    p, Hp, descent, before, tolerance = scratch[0], scratch[1], scratch[2], math.inf, -1.0
    for _ in range(min(2 * z.size, _MOST_CG_STEPS)):
        count, mean, squares, overlap = 0, 0.0, 0.0, 0.0
        for k in range(z.size):
            if low[k] < z[k] < high[k]:
                count, mean = count + 1, mean + g[k]
        for k in range(z.size):
            way = mean / count - g[k] if low[k] < z[k] < high[k] else 0.0
            squares, overlap = squares + way * way, overlap + way * descent[k]
            descent[k], Hp[k] = way, 0.0
        tolerance = accuracy * accuracy * squares if tolerance < 0.0 else tolerance
        if not squares > tolerance:
            return
        weight, excess = max((squares - overlap) / before, 0.0), 0.0
        for k in range(z.size):
            p[k] = descent[k] + weight * p[k] if low[k] < z[k] < high[k] else 0.0
            excess += p[k] / count
        slope, curvature, longest, blocking = 0.0, 0.0, math.inf, 0
        for k in range(z.size):
            # A long step would magnify any sum that rounding or a newly fixed entry leaves in p.
            p[k] = p_k = p[k] - excess if low[k] < z[k] < high[k] else 0.0
            if p_k != 0.0:
                row, slope = H[k], slope + p_k * descent[k]
                for j in range(z.size):
                    Hp[j] += p_k * row[j]
                room = ((high[k] if p_k > 0.0 else low[k]) - z[k]) / p_k
                longest, blocking = (room, k) if room < longest else (longest, blocking)
        for k in range(z.size):
            curvature += p[k] * Hp[k]
        t = min(slope / curvature, longest)
        if not 0.0 < t < math.inf:
            return
        for k in range(z.size):
            z[k], g[k] = min(max(z[k] + t * p[k], low[k]), high[k]), g[k] + t * Hp[k]
        if t == longest:
            z[blocking] = high[blocking] if p[blocking] > 0.0 else low[blocking]
        before = squares
