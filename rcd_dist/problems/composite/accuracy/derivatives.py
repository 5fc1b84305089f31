"""Tests of a user's `partial` and `prox` against the values of the functions that they belong to."""

import math
from collections.abc import Callable

import numpy as np

from rcd_dist.kernels.composite.proximal import joint_prox
from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import NO_INDICES, NO_VECTOR, Vector
from rcd_dist.problems.base import Assessment
from rcd_dist.problems.composite.base import CompositeBase
from rcd_dist.problems.composite.penalised import PenalisedProblem
from rcd_dist.problems.composite.point import CompositePoint, weighted_norm

_LENGTHS = 0.16 * 0.25 ** np.arange(10)  # of the trial steps, relative to the size of x
_GAUSS_NODES = 0.5 - 0.5 / math.sqrt(3), 0.5 + 0.5 / math.sqrt(3)
_LEAST_ERROR = 1e-5  # A derivative may be inexact by this share of the residual's scale, or by tol.
# The error of a difference changes with the length of its step, and that of a wrong derivative does not. It
# counts as constant if this many lengths agree to within this share.
_STEADY_LENGTHS, _STEADY_SHARE = 3, 0.1
_VALUE_ROUNDING = 1e-14  # The relative error of a value that was summed in float64.
_VALUE_NOISE = 1e-6  # A user's value may have been computed in float32.


@np.errstate(all="ignore")  # A trial point may lie outside the domain of a user's function.
def assess_user_functions(point: CompositePoint, gradient: Vector, tol: float) -> Assessment:
    """Test the user's functions at the point and near it. If they fail at it, its residual has no meaning."""
    problem, x = point.problem, point.x
    has_partial, has_prox = not problem.smooth.has_matrix, problem.terms.is_custom
    if not (has_partial or has_prox):
        return Assessment()
    random = np.random.default_rng(0)
    # A derivative that is wrong by a factor is right where it is 0, so a second point is tested too.
    for place in (x, x + _LENGTHS[0] * random_step(problem, x, _typical_sizes(problem, x), random)):
        doubt = _partial_disagreement(problem, place, tol, random) if has_partial else ""
        if has_prox and not doubt:
            doubt = _prox_disagreement(problem, place - gradient / problem.lipschitz, random)
        if doubt:
            return Assessment(doubt=doubt, status="diverged" if place is x else None)
    return Assessment()


def nan_if_undefined(function: Callable[[Vector], float]) -> Callable[[Vector], float]:
    def guarded(x: Vector) -> float:
        try:
            return function(x)
        except (ArithmeticError, ValueError, TypeError):  # A negative number's root is complex, and no float.
            return math.nan

    return guarded


def _typical_sizes(problem: CompositeBase, x: Vector) -> Vector:
    sizes: Vector = np.abs(x) + problem.residual_scale / np.sqrt(problem.n * problem.lipschitz)
    return sizes


def random_step(problem: PenalisedProblem, x: Vector, sizes: Vector, random: np.random.Generator) -> Vector:
    """Return a step of about these sizes that stays feasible. Few entries head for a bound they are at."""
    shares = random.uniform(-1, 1, problem.n)
    shares = np.where(
        x <= problem.lower, np.abs(shares), np.where(x >= problem.upper, -np.abs(shares), shares)
    )
    return problem.project(x + shares * sizes) - x


def _partial_disagreement(problem: CompositeBase, x: Vector, tol: float, random: np.random.Generator) -> str:
    step = random_step(problem, x, _typical_sizes(problem, x), random)
    # A random direction sees about 1 / √n of an error in the gradient.
    unit = problem.residual_scale * weighted_norm(step, problem.lipschitz) / math.sqrt(problem.n)
    slopes = disagreeing_slopes(
        lambda z: problem.smooth.value(z, NO_VECTOR),
        lambda z: CompositePoint(problem, z).gradient(),
        x,
        step,
        unit,
        tol,
    )
    return slopes and f"partial is not the derivative of value: {slopes}; mend partial or value"


def disagreeing_slopes(
    function: Callable[[Vector], float],
    gradient: Callable[[Vector], Vector],
    x: Vector,
    step: Vector,
    unit: float,
    tol: float,
) -> str:
    """Compare the change of f over ever shorter steps with the integral of its derivative.

    Describe both if they differ by more than `tol` times `unit`, the size of a usual slope. Else return "".
    """
    value_at = nan_if_undefined(function)
    slope_at = nan_if_undefined(lambda z: dot(gradient(z), step))
    value = value_at(x)
    errors: list[float] = []
    for length in _LENGTHS:
        difference = (value_at(x + length * step) - value) / length
        slope = sum(slope_at(x + node * length * step) for node in _GAUSS_NODES) / len(_GAUSS_NODES)
        if not math.isfinite(error := difference - slope):
            continue
        allowed = max(tol, _LEAST_ERROR) * unit + _VALUE_ROUNDING * abs(value) / length
        if not difference or abs(error) <= allowed:
            return ""  # They agree, or rounding hides the change of f.
        errors.append(error)
        is_steady = all(abs(own - error) <= _STEADY_SHARE * abs(error) for own in errors[-_STEADY_LENGTHS:])
        # If a longer step agreed better, rounding is hiding a part of the change.
        if len(errors) >= _STEADY_LENGTHS and is_steady and min(map(abs, errors)) > abs(error) / 2:
            return (
                f"along a test direction it gives the slope {slope:.4g}, and differences give "
                f"{difference:.4g}"
            )
    return ""


def _prox_disagreement(problem: CompositeBase, v: Vector, random: np.random.Generator) -> str:
    """Look for a point that beats the prox of v at its own task, among the results for nearby inputs."""
    terms, L = problem.terms._replace(a=NO_VECTOR), problem.lipschitz
    penalty_at = nan_if_undefined(problem.penalty.value)

    def prox(given: Vector) -> Vector:
        joint_prox(terms, NO_INDICES, given, 1 / L, 0.0, z := np.empty(v.size), np.empty((0, 0)))
        return z

    def value_at(z: Vector) -> float:
        return weighted_norm(z - v, L) ** 2 / 2 + penalty_at(z)

    least = value_at(z := prox(v))
    noise = _VALUE_NOISE * (abs(least) + abs(penalty_at(z)))
    # Too much or too little shrinking shows when the input moves along the way that the prox has taken.
    for way in (v - z, random.uniform(-1, 1, v.size) * _typical_sizes(problem, v)):
        for length in (0.3, -0.3, 0.01, -0.01):
            if value_at(prox(v + length * way)) < least - noise:
                return (
                    "prox is not the proximal operator of value: another point has a lower "
                    "(z - v)²/2 + step·h(z) than its result; mend prox or value"
                )
    return ""
