"""The proximal map of a separable penalty h, with or without the constraint a'z = b.

With the constraint, the solution is z_k = prox(v_k - λ steps_k a_k) for the Lagrange multiplier λ at which
a'z = b, so most of this module is about finding λ.
"""

import math
from typing import Any, NamedTuple

import numba

from rcd_dist.kernels.composite.knapsack import ramp_root
from rcd_dist.kernels.linalg.vectors import BLOCK, entry
from rcd_dist.kernels.runtime.arrays import INDICES, NO_VECTOR, REAL, TABLE, VECTOR, Indices, Vector, unsigned
from rcd_dist.kernels.runtime.jit import inline, kernel
from rcd_dist.kernels.runtime.user_functions import custom_prox, extensible_kernel

_ROUNDING = 1e-13
_UNRESOLVED_GAP = 1e-3  # A larger relative error in a'z means that no float is near enough to the multiplier.
_NEGLIGIBLE_GAP = 1e-9  # A smaller error in a'z is only rounding, and is not worth a search.
_MAX_TRIALS = 2400  # enough to double a step, and then bisect, across the whole range of floats


class Terms(NamedTuple):
    """The penalty h_i(z) = l1_i |z| on lower_i <= z <= upper_i, and the constraint's vector `a`.

    Each vector has n entries, or one that applies to all coordinates. `a` is empty if there is no constraint.
    With `is_custom`, a user's prox replaces the l1 term.
    """

    l1: Vector = NO_VECTOR
    lower: Vector = NO_VECTOR
    upper: Vector = NO_VECTOR
    a: Vector = NO_VECTOR
    is_custom: bool = False
    data: Any = ()  # passed to a user's prox


TERMS = numba.typeof(Terms())


@inline
def clipped(terms: Terms, z: float, i: int) -> float:
    """Clip z to the bounds of coordinate i. NaN stays NaN."""
    lower, upper = entry(terms.lower, i), entry(terms.upper, i)
    return lower if z < lower else upper if z > upper else z


@inline
def prox(terms: Terms, v: float, step: float, i: int) -> float:
    """Return the z that minimises (z - v)² / 2 + step * h_i(z)."""
    if terms.is_custom:
        return clipped(terms, custom_prox(terms, v, step, i), i)
    threshold = step * entry(terms.l1, i)
    return clipped(terms, v - min(max(v, -threshold), threshold), i)


@inline
def _coordinate(working_set: Indices, k: int) -> int:
    """Return working_set[k], or k if the working set is empty, which stands for all coordinates."""
    index: int = unsigned(working_set[k] if working_set.size else k)
    return index


@inline
def _prox_at(
    terms: Terms, working_set: Indices, v: Vector, steps: Vector, multiplier: float, out: Vector
) -> float:
    """Set `out` to the prox for this value of the multiplier, and return a'out."""
    total = 0.0
    for start in range(0, v.size, BLOCK):
        part = 0.0
        for k in range(start, min(start + BLOCK, v.size)):
            i, step = _coordinate(working_set, k), entry(steps, k)
            out[k] = prox(terms, v[k] - multiplier * step * entry(terms.a, i), step, i)
            part += entry(terms.a, i) * out[k]
        total += part
    return total


@inline
def _size_of_terms(terms: Terms, working_set: Indices, z: Vector) -> float:
    size = 0.0
    for k in range(z.size):
        size += abs(entry(terms.a, _coordinate(working_set, k)) * z[k])
    return size


@inline
def _multiplier_from_ramps(
    terms: Terms, working_set: Indices, v: Vector, steps: Vector, b: float, ramps: Vector
) -> float:
    """Return the exact multiplier for the built-in penalty.

    As a function of the multiplier, each a_i z_i is a ramp (see `knapsack`). With an l1 term it is the sum of
    two ramps, one for each sign of z_i.
    """
    count = 0
    for k in range(v.size):
        i, step = _coordinate(working_set, k), entry(steps, k)
        a, threshold = entry(terms.a, i), step * entry(terms.l1, i)
        for side in range(2 if threshold > 0.0 else 1):
            low, high, centre = entry(terms.lower, i), entry(terms.upper, i), v[k]
            if side:
                low, high, centre = min(low, 0.0), min(high, 0.0), centre + threshold
            elif threshold > 0.0:
                low, high, centre = max(low, 0.0), max(high, 0.0), centre - threshold
            if a * a * step > 0.0 and low < high:
                ramps[count, 0], ramps[count, 1] = a * centre, a * a * step
                ramps[count, 2], ramps[count, 3] = min(a * low, a * high), max(a * low, a * high)
                count += 1
            elif low == high:
                b -= a * low
    return ramp_root(ramps, count, b)


@inline
def _prox_by_search(
    terms: Terms, working_set: Indices, v: Vector, steps: Vector, b: float, out: Vector
) -> float:
    """Set `out` to the prox, and return b - a'out.

    The multiplier is bracketed, and then found by secant and bisection steps in turn.
    """
    steepest = 0.0
    for k in range(v.size):
        steepest += entry(terms.a, _coordinate(working_set, k)) ** 2 * entry(steps, k)
    left, right, at_left, at_right, trial, stride = -math.inf, math.inf, 0.0, 0.0, 0.0, 0.0
    excess = size = 0.0
    for iteration in range(_MAX_TRIALS):
        excess = _prox_at(terms, working_set, v, steps, trial, out) - b
        size = _size_of_terms(terms, working_set, out)
        if not abs(excess) > 0.01 * _ROUNDING * size or steepest == 0.0:
            break
        if excess > 0.0:
            left, at_left = trial, excess
        else:
            right, at_right = trial, excess
        if math.isinf(left) or math.isinf(right):
            stride = 2.0 * stride if iteration else excess / steepest
            next_trial = trial + stride
        else:
            next_trial = left + (right - left) * (at_left / (at_left - at_right))
            if iteration % 2 or not left < next_trial < right:
                next_trial = 0.5 * (left + right)
        if not left < next_trial < right:
            break
        trial = next_trial
    if not (abs(excess) > _UNRESOLVED_GAP * size and right - left < math.inf):
        return -excess
    # The steps are so long that a'z jumps over b between two adjacent floats. Mix the z of both.
    total, to_left, to_right = 0.0, at_right / (at_right - at_left), at_left / (at_left - at_right)
    for k in range(v.size):
        i, step = _coordinate(working_set, k), entry(steps, k)
        a = entry(terms.a, i)
        z_left, z_right = (
            prox(terms, v[k] - left * step * a, step, i),
            prox(terms, v[k] - right * step * a, step, i),
        )
        out[k] = z_left if z_left == z_right else clipped(terms, to_left * z_left + to_right * z_right, i)
        total += a * out[k]
    return b - total


@kernel(TERMS, INDICES, VECTOR, REAL, VECTOR)
def close_gap(terms: Terms, working_set: Indices, steps: Vector, gap: float, z: Vector) -> None:
    """Adjust z to remove `gap` = b - a'z, which is the multiplier's rounding error magnified by long steps.

    The gap is first spread over the nonzero entries that are strictly between their bounds. If more than
    rounding remains, any entry may take it up.
    """
    size = sensitivity = 0.0
    for k in range(z.size):
        i = _coordinate(working_set, k)
        size += abs(entry(terms.a, i) * z[k])
        if entry(terms.lower, i) < z[k] < entry(terms.upper, i) and z[k] != 0.0:
            sensitivity += entry(terms.a, i) ** 2 * entry(steps, k)
    share = gap / sensitivity if sensitivity else 0.0
    for last_resort in (False, True):
        for k in range(z.size):
            i = _coordinate(working_set, k)
            a, before = entry(terms.a, i), z[k]
            if last_resort:
                if not abs(gap) > _ROUNDING * size:
                    return
                z[k] = clipped(terms, before + gap / a, i) if a else before
            elif entry(terms.lower, i) < before < entry(terms.upper, i) and before != 0.0:
                z[k] = clipped(terms, before + share * a * entry(steps, k), i)
            gap -= a * (z[k] - before)


@extensible_kernel(TERMS, INDICES, VECTOR, VECTOR, REAL, VECTOR, TABLE)
def joint_prox(
    terms: Terms, working_set: Indices, v: Vector, steps: Vector, b: float, out: Vector, ramps: Vector
) -> None:
    """Set `out` to the z that minimises the sum of (z_k - v_k)² / (2 steps_k) + h(z_k).

    If `terms` has an `a`, z is subject to a'z = b. Entry k belongs to coordinate working_set[k], or to
    coordinate k if the working set is empty. `ramps` is scratch space with two rows for each entry, which
    only the constraint needs.
    """
    if terms.a.size:
        constrained_prox(terms, working_set, v, steps, b, out, ramps)
    else:
        for k in range(v.size):
            out[k] = prox(terms, v[k], entry(steps, k), _coordinate(working_set, k))


@inline
def constrained_prox(
    terms: Terms, working_set: Indices, v: Vector, steps: Vector, b: float, out: Vector, ramps: Vector
) -> None:
    """Compute `joint_prox` for the case with the constraint a'z = b."""
    gap, needs_search = 0.0, terms.is_custom
    if not needs_search:
        multiplier = _multiplier_from_ramps(terms, working_set, v, steps, b, ramps)
        gap = b - _prox_at(terms, working_set, v, steps, multiplier, out)
        if abs(gap) > max(_UNRESOLVED_GAP * abs(b), _NEGLIGIBLE_GAP if working_set.size else 0.0):
            needs_search = abs(gap) > _UNRESOLVED_GAP * _size_of_terms(terms, working_set, out)
    if needs_search:
        gap = _prox_by_search(terms, working_set, v, steps, b, out)
    close_gap(terms, working_set, steps, gap, out)


@kernel(VECTOR, VECTOR, VECTOR, VECTOR)
def penalty_value(l1: Vector, lower: Vector, upper: Vector, x: Vector) -> float:
    """Return the built-in penalty: the sum of l1_i |x_i|, or infinity if x is outside its bounds."""
    total = 0.0
    for start in range(0, x.size, BLOCK):
        part = 0.0
        for i in range(start, min(start + BLOCK, x.size)):
            part += entry(l1, i) * abs(x[i]) if entry(lower, i) <= x[i] <= entry(upper, i) else math.inf
        total += part
    return total


@kernel(TERMS, VECTOR, VECTOR, VECTOR)
def step_sums(terms: Terms, x: Vector, g: Vector, L: Vector) -> tuple[float, float, float]:
    """Measure the proximal gradient step d, for the built-in penalty h and no constraint.

    Return the sum of L_i d_i², the gain h(x) - h(x + d) - g'd, and the size of the terms that cancel in it.
    """
    squares = gain = size = 0.0
    for i in range(x.size):
        x_i, l1 = x[i], entry(terms.l1, i)
        if x_i != clipped(terms, x_i, i):
            gain = math.inf
        if x_i != 0.0 or not abs(g[i]) <= l1 or gain == math.inf:
            z = prox(terms, x_i - g[i] / L[i], 1.0 / L[i], i)
            squares += (z - x_i) * ((z - x_i) * L[i])
            gain += l1 * (abs(x_i) - abs(z)) - g[i] * (z - x_i)
            size += l1 * abs(x_i) + (abs(g[i] * x_i) if z != x_i else 0.0)
    return squares, gain, size
