"""Describing a step on a composite problem to a user's rules, and taking the step that they ask for."""

import math

from rcd_dist.kernels.composite.proximal import Terms, clipped
from rcd_dist.kernels.linalg.vectors import entry
from rcd_dist.kernels.rules import Move, Rules, keep_best, rule_step
from rcd_dist.kernels.runtime.arrays import ZERO, signed
from rcd_dist.kernels.runtime.jit import inline

# A coordinate's index, its value, its entry of the gradient, and its values after the default step and after
# the paper's.
Coordinate = tuple[int, float, float, float, float]
NO_COORDINATE: Coordinate = (ZERO, 0.0, 0.0, 0.0, 0.0)
Pair = tuple[Coordinate, Coordinate, float]  # with the curvature per squared change of the first
NO_PAIR: Pair = (NO_COORDINATE, NO_COORDINATE, 0.0)


@inline
def steps_to_bounds(terms: Terms, x_i: float, e_i: float, i: int) -> tuple[float, float]:
    """Return the two values of t at which x_i + t e_i meets its lower and its upper bound."""
    return (entry(terms.lower, i) - x_i) / e_i, (entry(terms.upper, i) - x_i) / e_i


@inline
def new_x(terms: Terms, x_i: float, e_i: float, t: float, span: tuple[float, float], i: int) -> float:
    """Return x_i + t e_i. If t was chosen to reach a bound or 0, return that value exactly."""
    if t == span[0] or t == span[1]:
        return entry(terms.lower if t == span[0] else terms.upper, i)
    return clipped(terms, 0.0 if t == -x_i / e_i else x_i + t * e_i, i)


@inline
def _l1_slope(terms: Terms, x_i: float, e_i: float, i: int) -> tuple[float, float]:
    """Return the middle and the half-width of the l1 term's subdifferential along e_i."""
    weight = entry(terms.l1, i) * e_i
    return (0.0, abs(weight)) if x_i == 0.0 else (weight if x_i > 0.0 else -weight, 0.0)


@inline
def move_of(terms: Terms, first: Coordinate, second: Coordinate, e_j: float, curvature: float) -> Move:
    """Return the move that adds t to the first coordinate, and t e_j to the second."""
    (i, x_i, smooth_slope, exact, model), (j, x_j, g_j, _, _) = first, second
    low, high = steps_to_bounds(terms, x_i, 1.0, i)
    middle, width = _l1_slope(terms, x_i, 1.0, i)
    if e_j:
        span, of_j = steps_to_bounds(terms, x_j, e_j, j), _l1_slope(terms, x_j, e_j, j)
        low, high = max(low, min(span)), min(high, max(span))
        smooth_slope, middle, width = smooth_slope + e_j * g_j, middle + of_j[0], width + of_j[1]
    slope = smooth_slope + middle
    slope -= min(max(slope, -width), width)
    # Rounding can put these two steps just outside the range.
    exact, model = min(max(exact - x_i, low), high), min(max(model - x_i, low), high)
    return Move(signed(i), signed(j), x_i, x_j, slope, smooth_slope, curvature, low, high, exact, model)


@inline
def values_by_rule(
    rules: Rules, terms: Terms, first: Coordinate, second: Coordinate, e_j: float, curvature: float
) -> tuple[float, float]:
    """Return the values of the two coordinates after the user's step."""
    move = move_of(terms, first, second, e_j, curvature)
    t, i, j = rule_step(rules, move), first[0], second[0]
    # x_i + t need not have the bits of the built-in step's result.
    if t == move.exact:
        return first[3], second[3] if e_j else move.x_j
    if t == move.model:
        return first[4], second[4] if e_j else move.x_j
    if not math.isfinite(t):
        return math.nan, math.nan  # The run has diverged, and must not look feasible.
    new_i = new_x(terms, move.x_i, 1.0, t, steps_to_bounds(terms, move.x_i, 1.0, i), i)
    if not e_j:
        return new_i, move.x_j
    return new_i, new_x(terms, move.x_j, e_j, t, steps_to_bounds(terms, move.x_j, e_j, j), j)


@inline
def _partners_change(terms: Terms, i: int, j: int) -> float:
    """Return the e_j for which a step along e_i + e_j keeps a'x."""
    return -entry(terms.a, i) / entry(terms.a, j) if entry(terms.a, i) else 0.0


@inline
def pair_by_rules(
    rules: Rules, terms: Terms, best: tuple[int, float, Pair], pair: Pair
) -> tuple[tuple[int, float, Pair], float, float]:
    """Return `keep_best` with this pair and, once the step is due, the new values of the chosen pair.

    A coordinate with a zero coefficient is free of the constraint. It becomes the first, and moves alone.
    If both are free, each gets a step of its own.
    """
    first, second, curvature = pair
    if entry(terms.a, first[0]) and not entry(terms.a, second[0]):
        first, second = second, first
    move = move_of(terms, first, second, _partners_change(terms, first[0], second[0]), curvature)
    best = keep_best(rules, best, (first, second, curvature), move)
    if best[0]:
        return best, 0.0, 0.0
    first, second, curvature = best[2]
    e_j = _partners_change(terms, first[0], second[0])
    new_i, new_j = values_by_rule(rules, terms, first, second, e_j, curvature)
    if not entry(terms.a, second[0]):
        new_j, _ = values_by_rule(rules, terms, second, first, 0.0, curvature)
    return best, new_i, new_j
