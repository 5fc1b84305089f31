"""A search for a feasible direction of negative curvature at a stationary point."""

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse

from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.composite.base import CompositeBase
from rcd_dist.problems.composite.newton.active_set import Budget
from rcd_dist.problems.composite.newton.descent import NewtonStep, newton_step
from rcd_dist.problems.composite.penalised import ignore_overflow
from rcd_dist.problems.composite.point import CompositePoint

_PERTURBATION = 1e-5  # the size of the gradient's perturbation, relative to the residual's scale
_MOST_PERTURBATIONS = 12  # At weakly active bounds the question is NP-hard, so several are tried.
_BUDGET_FOR_RESTARTS = 1e8  # multiplications for all the start points after the second


def leave_saddle(point: CompositePoint, objective: float, budget: Budget) -> NewtonStep | None:
    """Return a step that lowers the objective along negative curvature, or None if none is found.

    The quadratic model is minimised from several points near x. At a local minimum, all lead back to x.
    """
    for attempt, start in enumerate(_starts_near(point)):
        step = newton_step(point, objective, budget, start)
        if step and step.has_negative_curvature:
            return step
        if attempt:
            budget.left = min(budget.left, _BUDGET_FOR_RESTARTS)
        if budget.left <= 0:
            break
    return None


def perturbation_sizes(problem: CompositeBase) -> Vector:
    """Return the sizes up to which a multiplier counts as 0."""
    sizes: Vector = _PERTURBATION * problem.residual_scale * np.sqrt(problem.lipschitz) / math.sqrt(problem.n)
    return sizes


def _starts_near(point: CompositePoint) -> Iterator[Vector]:
    """Yield points near x, each a proximal gradient step with a slightly perturbed gradient.

    Such a step moves the free coordinates, and those at a bound whose multiplier is near 0. For the free
    ones, one random start is enough. With the others, negative curvature must be found within a cone. That
    is a test of copositivity, which is NP-hard, so several starts are tried.
    """
    problem, x, gradient = point.problem, point.x, point.gradient()
    L, is_active = problem.lipschitz, ~problem.penalty.is_free(x)
    size = perturbation_sizes(problem)
    random = np.random.default_rng(0)

    @ignore_overflow
    def perturbed_step(shares: Vector) -> Vector:
        return point.model_minimum(gradient - size * shares, L)

    # Try the most concave coordinate or pair alone, as the positive curvature of the other coordinates can
    # hide it from every random start.
    if problem.smooth.is_quadratic:
        rises, falls = (
            is_active & (sign * (perturbed_step(np.full(1, sign)) - x) > 0) for sign in (1.0, -1.0)
        )
        if (rises | falls).any():
            yield perturbed_step(_most_concave(problem, np.select([rises, falls], [1.0, -1.0])))
    for attempt in range(_MOST_PERTURBATIONS):
        start = perturbed_step(random.uniform(-1, 1, problem.n))
        if (is_active & (start != x)).any() or (attempt == 0 and not is_active.all()):
            yield start


def _most_concave(problem: CompositeBase, ways: Vector) -> Vector:
    """Return a perturbation that moves only the most concave coordinate, or the best pair if none is concave.

    `ways` is +1 or -1 for the direction in which a coordinate can leave its bound, and otherwise 0.
    """
    movable, scales = (
        np.flatnonzero(ways),
        scipy.sparse.diags_array((ways / np.sqrt(problem.lipschitz))[ways != 0]),
    )
    Q = scales @ problem.smooth.to_scipy()[0][:, movable][movable] @ scales
    diagonal, perturbation = Q.diagonal(), np.zeros(problem.n)
    entries = Q.tocoo()
    if diagonal.min() < 0 or not entries.nnz:
        chosen = movable[[diagonal.argmin()]]
    else:
        pair = (2 * entries.data + diagonal[entries.row] + diagonal[entries.col]).argmin()
        chosen = movable[[entries.row[pair], entries.col[pair]]]
    perturbation[chosen] = ways[chosen]
    return perturbation
