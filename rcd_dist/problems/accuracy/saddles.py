"""A search for a feasible direction of negative curvature at a stationary point."""

import math
from collections.abc import Iterator

import numpy as np

from rcd_dist.kernels.arrays import Vector
from rcd_dist.problems.accuracy.active_set import Budget
from rcd_dist.problems.accuracy.newton import Step, newton_step
from rcd_dist.problems.composite_point import CompositePoint, quietly

_PERTURBATION = 1e-5  # in the residual's units
_MOST_PERTURBATIONS = 12
_BUDGET_FOR_RESTARTS = 1e8


def leave_saddle(point: CompositePoint, objective: float, budget: Budget) -> Step | None:
    """Minimise the quadratic model from points near x. At a local minimum they all lead back to x."""
    for start in _starts_near(point):
        step = newton_step(point, objective, budget, start)
        if step and step.has_negative_curvature:
            return step
        budget.left = min(budget.left, _BUDGET_FOR_RESTARTS)
        if budget.left <= 0:
            break
    return None


def _starts_near(point: CompositePoint) -> Iterator[Vector]:
    """Gradient steps with a perturbed gradient.

    They move the free coordinates, and those that a multiplier near 0 holds at a bound. The first is enough
    for the free ones. With the others the question is one of copositivity, so several are tried.
    """
    problem, x, gradient = point.problem, point.x, point.gradient()
    L, is_held = problem.lipschitz, ~problem.penalty.is_free(x)
    size = _PERTURBATION * problem.residual_scale * np.sqrt(L) / math.sqrt(problem.n)
    random, is_weakly_held = np.random.default_rng(0), np.zeros(problem.n, bool)

    @quietly
    def pushed(shares: Vector) -> Vector:
        return point.model_minimum(gradient - size * shares, L)

    for turn in range(_MOST_PERTURBATIONS):
        start = pushed(random.uniform(-1, 1, problem.n))
        has_left = is_held & (start != x)
        is_weakly_held |= has_left
        if has_left.any() or (turn == 0 and not is_held.all()):
            yield start
    # A concave coordinate can be outweighed by its neighbours in every random start.
    curvatures = np.where(is_weakly_held, problem.smooth.diagonal / L, 0.0)
    if curvatures.min() < 0:
        axis = np.eye(1, problem.n, int(curvatures.argmin())).ravel()
        yield from (pushed(axis), pushed(-axis))
