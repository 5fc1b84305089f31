"""The proximal map of a separable penalty h, alone or on a hyperplane a'z = b."""

import math
from typing import Any, NamedTuple

import numba

from rcd_dist.kernels.composite.knapsack import ramp_root
from rcd_dist.kernels.linalg.vectors import BLOCK, entry
from rcd_dist.kernels.runtime.arrays import INDICES, NO_VECTOR, REAL, TABLE, VECTOR, Indices, Vector, unsigned
from rcd_dist.kernels.runtime.jit import inline, kernel
from rcd_dist.kernels.runtime.user_functions import custom_prox, extensible_kernel

_ROUNDING = 1e-13
_MOST_TRIALS = 2400  # enough to double, and then halve, across all floats


class Terms(NamedTuple):
    """Each vector has n entries or one. `a` has none where there is no constraint."""

    l1: Vector = NO_VECTOR
    lower: Vector = NO_VECTOR
    upper: Vector = NO_VECTOR
    a: Vector = NO_VECTOR
    is_custom: bool = False
    data: Any = ()  # for a user's prox


TERMS = numba.typeof(Terms())


@inline
def clipped(terms: Terms, z: float, i: int) -> float:
    """NaN stays NaN."""
    lower, upper = entry(terms.lower, i), entry(terms.upper, i)
    return lower if z < lower else upper if z > upper else z


@inline
def prox(terms: Terms, v: float, step: float, i: int) -> float:
    """The z that minimises (z - v)² / 2 + step * h_i(z)."""
    if terms.is_custom:
        return clipped(terms, custom_prox(terms, v, step, i), i)
    pull = step * entry(terms.l1, i)
    return clipped(terms, v - min(max(v, -pull), pull), i)


@inline
def _member(working_set: Indices, k: int) -> int:
    index: int = unsigned(working_set[k] if working_set.size else k)
    return index


@inline
def _try(
    terms: Terms, working_set: Indices, v: Vector, steps: Vector, multiplier: float, out: Vector
) -> float:
    """Put the prox at this multiplier in `out`, and return a'out."""
    total = 0.0
    for start in range(0, v.size, BLOCK):
        part = 0.0
        for k in range(start, min(start + BLOCK, v.size)):
            i, step = _member(working_set, k), entry(steps, k)
            out[k] = prox(terms, v[k] - multiplier * step * entry(terms.a, i), step, i)
            part += entry(terms.a, i) * out[k]
        total += part
    return total


@inline
def _plain_multiplier(
    terms: Terms, working_set: Indices, v: Vector, steps: Vector, b: float, ramps: Vector
) -> float:
    """Each a_i z_i is a ramp in the multiplier; with l1, one for each sign of z_i."""
    count = 0
    for k in range(v.size):
        i, step = _member(working_set, k), entry(steps, k)
        a, pull = entry(terms.a, i), step * entry(terms.l1, i)
        for side in range(2 if pull > 0.0 else 1):
            low, high, centre = entry(terms.lower, i), entry(terms.upper, i), v[k]
            if side:
                low, high, centre = min(low, 0.0), min(high, 0.0), centre + pull
            elif pull > 0.0:
                low, high, centre = max(low, 0.0), max(high, 0.0), centre - pull
            if a * a * step > 0.0 and low < high:
                ramps[count, 0], ramps[count, 1] = a * centre, a * a * step
                ramps[count, 2], ramps[count, 3] = min(a * low, a * high), max(a * low, a * high)
                count += 1
            elif low == high:
                b -= a * low
    return ramp_root(ramps, count, b)


@inline
def _searched_multiplier(
    terms: Terms, working_set: Indices, v: Vector, steps: Vector, b: float, out: Vector
) -> float:
    """For a user's prox: bracket the root, then close in by secants and halvings in turn."""
    steepest = 0.0
    for k in range(v.size):
        steepest += entry(terms.a, _member(working_set, k)) ** 2 * entry(steps, k)
    left, right, at_left, at_right, trial, stride = -math.inf, math.inf, 0.0, 0.0, 0.0, 0.0
    for turn in range(_MOST_TRIALS):
        excess, size = _try(terms, working_set, v, steps, trial, out) - b, 0.0
        for k in range(v.size):
            size += abs(entry(terms.a, _member(working_set, k)) * out[k])
        if not abs(excess) > 0.01 * _ROUNDING * size or steepest == 0.0:
            break
        if excess > 0.0:
            left, at_left = trial, excess
        else:
            right, at_right = trial, excess
        if math.isinf(left) or math.isinf(right):
            stride = 2.0 * stride if turn else excess / steepest
            following = trial + stride
        else:
            following = left + (right - left) * (at_left / (at_left - at_right))
            if turn % 2 or not left < following < right:
                following = 0.5 * (left + right)
        if not left < following < right:
            break
        trial = following
    return trial


@inline
def _close_gap(terms: Terms, working_set: Indices, steps: Vector, gap: float, z: Vector) -> None:
    """Long steps magnify the multiplier's rounding. Entries between their bounds take up what is left."""
    size = give = 0.0
    for k in range(z.size):
        i = _member(working_set, k)
        size += abs(entry(terms.a, i) * z[k])
        if entry(terms.lower, i) < z[k] < entry(terms.upper, i) and z[k] != 0.0:
            give += entry(terms.a, i) ** 2 * entry(steps, k)
    share = gap / give if give else 0.0
    for last_resort in (False, True):
        for k in range(z.size):
            i = _member(working_set, k)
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
    """Minimise the sum of (z_k - v_k)² / (2 steps_k) + h(z_k), on a'z = b if there is an a.

    Entry k is coordinate members[k], or k with no members. `ramps` has two rows for each.
    """
    if terms.a.size:
        balance(terms, working_set, v, steps, b, out, ramps)
    else:
        for k in range(v.size):
            out[k] = prox(terms, v[k], entry(steps, k), _member(working_set, k))


@inline
def balance(
    terms: Terms, working_set: Indices, v: Vector, steps: Vector, b: float, out: Vector, ramps: Vector
) -> None:
    if terms.is_custom:
        multiplier = _searched_multiplier(terms, working_set, v, steps, b, out)
    else:
        multiplier = _plain_multiplier(terms, working_set, v, steps, b, ramps)
    _close_gap(terms, working_set, steps, b - _try(terms, working_set, v, steps, multiplier, out), out)


@kernel(VECTOR, VECTOR, VECTOR, VECTOR)
def box_and_l1(l1: Vector, lower: Vector, upper: Vector, x: Vector) -> float:
    total = 0.0
    for start in range(0, x.size, BLOCK):
        part = 0.0
        for i in range(start, min(start + BLOCK, x.size)):
            part += entry(l1, i) * abs(x[i]) if entry(lower, i) <= x[i] <= entry(upper, i) else math.inf
        total += part
    return total
