"""Minimising a small, dense, convex quadratic plus a penalty: the subproblem on a working set.

H is the Hessian, z is the point, and g is the gradient of the quadratic at z. z and g are updated together,
in place. Entry k of z belongs to coordinate working_set[k] of the full problem.
"""

import math

from rcd_dist.kernels.composite.proximal import TERMS, Terms, prox
from rcd_dist.kernels.linalg.vectors import entry
from rcd_dist.kernels.runtime.arrays import INDICES, INTEGER, REAL, TABLE, VECTOR, Indices, Vector
from rcd_dist.kernels.runtime.jit import inline, kernel

_MAX_ROUNDS = 30
_STEPS_PER_SHORTLIST = 24
# Where a pair has no curvature, this fraction of H_ii + H_jj is used instead.
_FLAT = 1e-12


@inline
def _add(factor: float, row: Vector, out: Vector) -> None:
    for k in range(out.size):
        out[k] += factor * row[k]


@inline
def _sweep(H: Vector, g: Vector, z: Vector, terms: Terms, working_set: Indices) -> float:
    """Minimise over each coordinate in turn. Return the sum of H_kk d_k² over the steps d_k."""
    squares = 0.0
    for k in range(z.size):
        value = prox(terms, z[k] - g[k] / H[k, k], 1.0 / H[k, k], working_set[k])
        if value != z[k]:
            squares += H[k, k] * (value - z[k]) ** 2
            _add(value - z[k], H[k], g)
            z[k] = value
    return squares


@inline
def _linear_interval(terms: Terms, z: float, i: int) -> tuple[float, float, float]:
    """Return the ends of the interval around z on which the penalty is linear, and its slope there."""
    low, high, l1 = entry(terms.lower, i), entry(terms.upper, i), entry(terms.l1, i)
    if l1 == 0.0:
        return low, high, 0.0
    return (max(low, 0.0), high, l1) if z > 0.0 else (low, min(high, 0.0), -l1)


@inline
def _descend_on_face(
    H: Vector, g: Vector, z: Vector, terms: Terms, working_set: Indices, tolerance: float, scratch: Vector
) -> None:
    """Run preconditioned conjugate gradients on the entries that are at neither a kink nor a bound.

    When another entry reaches a kink or a bound, it stays there and the method restarts.
    """
    p, Hp, descent, old_squares = scratch[0], scratch[1], scratch[2], math.inf
    for _ in range(2 * z.size):
        squares = 0.0
        for k in range(z.size):
            low, high, penalty_slope = _linear_interval(terms, z[k], working_set[k])
            descent[k] = -(g[k] + penalty_slope) if low < z[k] < high else 0.0
            squares += descent[k] ** 2 / H[k, k]
            Hp[k] = 0.0
        if not squares > tolerance:
            return
        slope = curvature = 0.0
        max_step, blocking, blocking_limit = math.inf, 0, 0.0
        for k in range(z.size):
            p[k] = descent[k] / H[k, k] + squares / old_squares * p[k]
            if p[k] != 0.0:
                _add(p[k], H[k], Hp)
                low, high, _ = _linear_interval(terms, z[k], working_set[k])
                if ((limit := high if p[k] > 0.0 else low) - z[k]) / p[k] < max_step:
                    max_step, blocking, blocking_limit = (limit - z[k]) / p[k], k, limit
        for k in range(z.size):
            slope += p[k] * descent[k]
            curvature += p[k] * Hp[k]
        t = min(slope / curvature, max_step)
        if not 0.0 < t < math.inf:
            return
        _add(t, p, z)
        _add(t, Hp, g)
        old_squares = squares
        if t == max_step:
            z[blocking], old_squares = blocking_limit, math.inf


@kernel(TABLE, VECTOR, VECTOR, TERMS, INDICES, REAL, TABLE)
def minimise_unconstrained(
    H: Vector, g: Vector, z: Vector, terms: Terms, working_set: Indices, accuracy: float, scratch: Vector
) -> None:
    """Minimise with the penalty but no linear constraint, until a sweep's steps shrink by `accuracy`.

    `accuracy` is relative to the first sweep, and the number of rounds is limited. Coordinate sweeps find
    which entries are at a kink or a bound, and conjugate gradients then solve for the others. `scratch` must
    be three rows of zeros.
    """
    tolerance = accuracy * accuracy * _sweep(H, g, z, terms, working_set)
    for _ in range(_MAX_ROUNDS):
        for _ in range(3):
            if not _sweep(H, g, z, terms, working_set) > tolerance:
                return
        _descend_on_face(H, g, z, terms, working_set, 0.1 * tolerance, scratch)
    # A last sweep brings back any entry that rounding has taken past a bound.
    _sweep(H, g, z, terms, working_set)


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
    accuracy: float,
    most_steps: int,
    listed: Indices,
) -> None:
    """Minimise the quadratic on low <= z <= high with sum(z) fixed, by steps on greedily chosen pairs.

    Stop when the steepest slope has shrunk by the factor `accuracy`, or after about `most_steps` steps.
    `listed` is scratch space as long as z.
    """
    tolerance = accuracy * _shortlist(g, z, low, high, listed)[1]
    for _ in range(0, most_steps, _STEPS_PER_SHORTLIST):
        count, slope = _shortlist(g, z, low, high, listed)
        if not slope > max(tolerance, 0.0):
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
