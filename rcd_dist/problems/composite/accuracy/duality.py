"""The duality gap: a cheap upper bound on the objective's error, for a problem that is known to be convex.

For a loss, the dual point is s times the loss's derivatives at x, with a factor s that makes it feasible.
If x is optimal, these derivatives are the dual solution, and s = 1.
"""

import math
from typing import cast

import numpy as np

from rcd_dist.kernels.composite.smooth import ridge_weight
from rcd_dist.kernels.linalg.csr import multiply, scaled_bounds
from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.composite.base import CompositeBase
from rcd_dist.problems.composite.newton.hessian import Hessian
from rcd_dist.problems.composite.penalised import ignore_overflow
from rcd_dist.problems.composite.point import CompositePoint
from rcd_dist.problems.composite.smooth import Loss
from rcd_dist.problems.summation import vector_sum

_LEAST_DOMINANCE = 1e-6
_ROUNDING, _NEAR_ROUNDING = 1e-15, 1e-13
_MOST_NEWTON_STEPS = 4


def has_dual(problem: CompositeBase) -> bool:
    return problem.smooth.is_convex and not problem.terms.is_custom


@ignore_overflow
def duality_gap(point: CompositePoint, gradient: Vector, objective: float) -> float:
    """Return an upper bound on `objective` minus the optimum, or NaN if no dual is known for the problem."""
    problem = point.problem
    if problem.smooth.is_quadratic:
        return _dominant_quadratic_gap(point, gradient)
    if not has_dual(problem):
        return math.nan
    slope = gradient + _multiplier(point, gradient) * problem.a if problem.a.size else gradient
    if problem.smooth.model.linear.any():
        return _svm_gap(point, slope)
    if (j := _intercept(problem)) is not None and (best := _minimised_along(point, j)):
        # The dual point is feasible only if this slope is 0, as it now is up to rounding.
        (slope := best.gradient())[j], value = 0.0, best.objective()
        return max(objective - value + _gap_of_loss(best, slope, value), 0.0)
    return _gap_of_loss(point, slope, objective)


def _intercept(problem: CompositeBase) -> int | None:
    """Return the one coordinate that is free of the penalty, if all others have an l1 weight."""
    is_plain = problem.l1.size > 1 and not problem.a.size
    if not is_plain or np.isfinite(problem.lower).any() or np.isfinite(problem.upper).any():
        return None
    free = np.flatnonzero(problem.l1 == 0)
    return int(free[0]) if free.size == 1 else None


def _minimised_along(point: CompositePoint, j: int) -> CompositePoint | None:
    """Minimise a loss over x_j by Newton's method. Return None unless its slope falls to a rounding error."""
    problem, members = point.problem, np.full(1, j, np.uint32)
    unit = np.eye(1, problem.n, j).ravel()
    head, tail = (CompositePoint(problem, own, problem.smooth.images(own)) for own in (unit, 0 * unit))
    column, model = head.image - tail.image, problem.smooth.model
    for _ in range(0 if ridge_weight(model, j) else _MOST_NEWTON_STEPS):
        slope = model.weight * dot(column, point.slopes)
        if abs(slope) <= _NEAR_ROUNDING * model.weight * dot(np.abs(column), np.abs(point.slopes)):
            return point
        curvature = Hessian(point, members).times(np.ones(1))[1]
        point = point.moved(-slope / (curvature or math.inf), head, tail)
    return None


def _gap_of_loss(point: CompositePoint, slope: Vector, objective: float) -> float:
    """Return the duality gap of a loss with no linear term. `slope` includes any constraint's multiplier."""
    problem = point.problem
    downhill, steepness = np.where(slope > 0, problem.lower, problem.upper), np.abs(slope)
    # Where a coordinate has no bound downhill, the dual point is feasible only if s * |slope| <= l1.
    is_unbounded, l1 = np.isinf(downhill), problem.l1
    s = float(np.divide(l1, steepness, out=np.ones(problem.n), where=is_unbounded & (steepness > l1)).min())
    # Along each coordinate, s * slope * z + l1 |z| is least at the bound downhill, or else nearest to 0.
    z = np.where(~is_unbounded & (s * steepness > l1), downhill, np.clip(0.0, problem.lower, problem.upper))
    gap = s * dot(slope, point.x - z) + float(vector_sum(l1 * (np.abs(point.x) - np.abs(z))))
    if s < 1:
        gap += cast(Loss, problem.smooth).fenchel_gap(
            point, objective - problem.penalty.value(point.x), 1 - s
        )
    return max(gap, 0.0)


def _dominant_quadratic_gap(point: CompositePoint, gradient: Vector) -> float:
    """Return a bound on how far a quadratic problem's objective lies above its minimum, or NaN.

    The bound exists if Q, scaled to a unit diagonal, is diagonally dominant. By Gershgorin's theorem, a
    separable quadratic then lies below f. If Q is only weakly dominant, a linear function does. Its minimum
    bounds the optimum.
    """
    problem, diagonal = point.problem, point.problem.smooth.diagonal
    if not diagonal.min() > 0:
        return math.nan
    dominance = 2 - scaled_bounds(problem.smooth.model.columns, 1 / np.sqrt(diagonal))[0]
    if not dominance > _LEAST_DOMINANCE:
        return (
            _linear_gap(point, gradient)
            if problem.structure.is_box_qp and is_weakly_dominant(problem)
            else math.nan
        )
    z = point.model_minimum(gradient, dominance * diagonal)
    d, penalty = z - point.x, problem.penalty
    return max(
        penalty.value(point.x) - penalty.value(z) - dot(d, gradient + dominance * diagonal * d / 2), 0.0
    )


def is_weakly_dominant(problem: CompositeBase) -> bool:
    """Return whether no row of Q outweighs its diagonal entry, up to rounding. Q is then semidefinite."""
    smooth, sums = problem.smooth, np.empty(problem.n)
    if not smooth.is_quadratic:
        return False
    indptr, indices, data = smooth.model.columns
    multiply(indptr, indices, np.abs(data), False, 0, problem.n, np.ones(problem.n), sums)
    return bool((sums <= (2 + _ROUNDING) * smooth.diagonal).all())


def _linear_gap(point: CompositePoint, gradient: Vector) -> float:
    """Return the Frank-Wolfe gap of a convex problem with no constraint, or NaN if it is infinite."""
    problem = point.problem
    downhill = np.where(gradient > 0, problem.lower, problem.upper)
    z = np.where(np.abs(gradient) > problem.l1, downhill, np.clip(0.0, problem.lower, problem.upper))
    gap = dot(gradient, point.x - z) + problem.penalty.value(point.x) - problem.penalty.value(z)
    return max(gap, 0.0) if math.isfinite(gap) else math.nan


def _multiplier(point: CompositePoint, gradient: Vector) -> float:
    """Estimate the constraint's Lagrange multiplier, by least squares on the free coordinates.

    Any value gives a valid bound; a good one makes it tight.
    """
    problem, x = point.problem, point.x
    a = problem.a * problem.penalty.is_free(x)
    weighted = a / problem.lipschitz
    return -dot(weighted, gradient + problem.l1 * np.sign(x)) / (dot(weighted, a) or 1.0)


def _svm_gap(point: CompositePoint, slope: Vector) -> float:
    """Return the SVM's duality gap: the primal objective at s times the classifier, plus f(z).

    It takes the better of s = 1 and the s that raises the least margin of the examples with z_i < C to 1,
    which removes their hinge losses.
    """
    z, C, margins = point.x, point.problem.upper, slope + 1
    half_squares, total = 0.5 * dot(point.image, point.image), float(vector_sum(z))
    least_margin = float(margins[z < C].min(initial=1.0))

    def gap_at(s: float) -> float:
        return (s * s + 1) * half_squares + float(C[0] * vector_sum(np.maximum(1 - s * margins, 0.0))) - total

    return max(min(gap_at(1.0), gap_at(1 / least_margin) if least_margin > 0 else math.inf), 0.0)
