"""A search for a feasible direction of negative curvature at a stationary point."""

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse

from rcd_dist.kernels.composite.smooth import QUADRATIC
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.composite.accuracy.active_set import Budget
from rcd_dist.problems.composite.accuracy.newton import NewtonStep, newton_step
from rcd_dist.problems.composite.base import CompositeBase, ignore_overflow
from rcd_dist.problems.composite.point import CompositePoint

_PERTURBATION = 1e-5  # in the residual's units
_MOST_PERTURBATIONS = 12
_BUDGET_FOR_RESTARTS = 1e8


def leave_saddle(point: CompositePoint, objective: float, budget: Budget) -> NewtonStep | None:
    """Minimise the quadratic model from points near x. At a local minimum they all lead back to x."""
    for turn, start in enumerate(_starts_near(point)):
        step = newton_step(point, objective, budget, start)
        if step and step.has_negative_curvature:
            return step
        if turn:
            budget.left = min(budget.left, _BUDGET_FOR_RESTARTS)
        if budget.left <= 0:
            break
    return None


def _starts_near(point: CompositePoint) -> Iterator[Vector]:
    """Gradient steps with a perturbed gradient.

    They move the free coordinates, and those that a multiplier near 0 holds at a bound. One random start is
    enough for the free ones. With the others the question is one of copositivity, so several are tried.
    """
    problem, x, gradient = point.problem, point.x, point.gradient()
    L, is_held = problem.lipschitz, ~problem.penalty.is_free(x)
    size = _PERTURBATION * problem.residual_scale * np.sqrt(L) / math.sqrt(problem.n)
    random = np.random.default_rng(0)

    @ignore_overflow
    def pushed(shares: Vector) -> Vector:
        return point.model_minimum(gradient - size * shares, L)

    # A concave coordinate or pair can be outweighed by its neighbours in every random start.
    if problem.smooth.model.form == QUADRATIC:
        rises, falls = (is_held & (way * (pushed(np.full(1, way)) - x) > 0) for way in (1.0, -1.0))
        if (rises | falls).any():
            yield pushed(_most_concave(problem, np.where(rises, 1.0, -1.0 * falls)))
    for turn in range(_MOST_PERTURBATIONS):
        start = pushed(random.uniform(-1, 1, problem.n))
        if (is_held & (start != x)).any() or (turn == 0 and not is_held.all()):
            yield start


def _most_concave(problem: CompositeBase, ways: Vector) -> Vector:
    """The coordinate, or else the pair, with the least curvature when each goes the way that it is given."""
    held, scales = (
        np.flatnonzero(ways),
        scipy.sparse.diags_array((ways / np.sqrt(problem.lipschitz))[ways != 0]),
    )
    Q = scales @ problem.smooth.to_scipy()[0][:, held][held] @ scales
    diagonal, push = Q.diagonal(), np.zeros(problem.n)
    entries = Q.tocoo()
    if diagonal.min() < 0 or not entries.nnz:
        chosen = held[[diagonal.argmin()]]
    else:
        place = (2 * entries.data + diagonal[entries.row] + diagonal[entries.col]).argmin()
        chosen = held[[entries.row[place], entries.col[place]]]
    push[chosen] = ways[chosen]
    return push
