"""Minimising a small, dense, convex quadratic with a penalty. The gradient g follows the point z."""

import math

from rcd_dist.kernels.composite.proximal import TERMS, Terms, prox
from rcd_dist.kernels.linalg.vectors import entry
from rcd_dist.kernels.runtime.arrays import INDICES, INTEGER, REAL, TABLE, VECTOR, Indices, Vector
from rcd_dist.kernels.runtime.jit import inline, kernel

_MOST_ROUNDS = 30
_STEPS_PER_SHORTLIST = 24
_FLAT = 1e-12  # of the diagonal, for a pair along which there is no curvature


@inline
def _add(factor: float, row: Vector, out: Vector) -> None:
    for k in range(out.size):
        out[k] += factor * row[k]


@inline
def _sweep(H: Vector, g: Vector, z: Vector, terms: Terms, working_set: Indices) -> float:
    squares = 0.0
    for k in range(z.size):
        value = prox(terms, z[k] - g[k] / H[k, k], 1.0 / H[k, k], working_set[k])
        if value != z[k]:
            squares += H[k, k] * (value - z[k]) ** 2
            _add(value - z[k], H[k], g)
            z[k] = value
    return squares


@inline
def _smooth_stretch(terms: Terms, z: float, i: int) -> tuple[float, float, float]:
    """The ends of the stretch around z on which the penalty is linear, and its slope there."""
    low, high, l1 = entry(terms.lower, i), entry(terms.upper, i), entry(terms.l1, i)
    if l1 == 0.0:
        return low, high, 0.0
    return (max(low, 0.0), high, l1) if z > 0.0 else (low, min(high, 0.0), -l1)


@inline
def _descend_on_face(
    H: Vector, g: Vector, z: Vector, terms: Terms, working_set: Indices, enough: float, scratch: Vector
) -> None:
    """Conjugate gradients among the entries at no kink or bound. They start anew when another meets one."""
    p, Hp, descent, before = scratch[0], scratch[1], scratch[2], math.inf
    for _ in range(2 * z.size):
        squares = 0.0
        for k in range(z.size):
            low, high, pull = _smooth_stretch(terms, z[k], working_set[k])
            descent[k] = -(g[k] + pull) if low < z[k] < high else 0.0
            squares += descent[k] ** 2 / H[k, k]
            Hp[k] = 0.0
        if not squares > enough:
            return
        slope = curvature = 0.0
        room, blocked, end = math.inf, 0, 0.0
        for k in range(z.size):
            p[k] = descent[k] / H[k, k] + squares / before * p[k]
            if p[k] != 0.0:
                _add(p[k], H[k], Hp)
                low, high, _ = _smooth_stretch(terms, z[k], working_set[k])
                if ((own := high if p[k] > 0.0 else low) - z[k]) / p[k] < room:
                    room, blocked, end = (own - z[k]) / p[k], k, own
        for k in range(z.size):
            slope += p[k] * descent[k]
            curvature += p[k] * Hp[k]
        t = min(slope / curvature, room)
        if not 0.0 < t < math.inf:
            return
        _add(t, p, z)
        _add(t, Hp, g)
        before = squares
        if t == room:
            z[blocked], before = end, math.inf


@kernel(TABLE, VECTOR, VECTOR, TERMS, INDICES, REAL, TABLE)
def minimise_unconstrained(
    H: Vector, g: Vector, z: Vector, terms: Terms, working_set: Indices, accuracy: float, scratch: Vector
) -> None:
    """Until a sweep's steps have shrunk by `accuracy`. Sweeps find the face. `scratch` is 3 rows of zeros."""
    enough = accuracy * accuracy * _sweep(H, g, z, terms, working_set)
    for _ in range(_MOST_ROUNDS):
        for _ in range(3):
            if not _sweep(H, g, z, terms, working_set) > enough:
                return
        _descend_on_face(H, g, z, terms, working_set, 0.1 * enough, scratch)
    _sweep(H, g, z, terms, working_set)  # It puts back what rounding has taken past a bound.


@inline
def _shortlist(g: Vector, z: Vector, low: Vector, high: Vector, out: Indices) -> tuple[int, float]:
    """List the entries that are part of some descending pair. Returns their count, and the steepest slope."""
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
    """By the rule of Fan, Chen and Lin: the one to raise, the one to lower, and the step without bounds."""
    i, least = among[0], math.inf
    for k in among:
        own = g[k] if z[k] < high[k] else math.inf
        i, least = (k, own) if own < least else (i, least)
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
    accuracy: float,
    most_steps: int,
    listed: Indices,
) -> None:
    """Steps on the best pairs, until the steepest slope has shrunk by `accuracy`."""
    enough = accuracy * _shortlist(g, z, low, high, listed)[1]
    for _ in range(0, most_steps, _STEPS_PER_SHORTLIST):
        count, slope = _shortlist(g, z, low, high, listed)
        if not slope > max(enough, 0.0):
            return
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
