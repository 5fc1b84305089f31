"""Estimates of the rounding errors in the objective and the gradient of a composite problem."""

import numpy as np

from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.composite.point import CompositePoint, weighted_norm
from rcd_dist.problems.composite.smooth_base import EPSILON
from rcd_dist.problems.summation import vector_sum


def objective_rounding(point: CompositePoint, objective: float) -> float:
    """Estimate the absolute rounding error of `objective`, the objective at `point`."""
    problem, model = point.problem, point.problem.smooth.model
    linear = float(vector_sum(np.abs(model.linear * point.x))) if model.linear.any() else 0.0
    others = problem.smooth.value_error_scale(point, objective, problem.lipschitz)
    return EPSILON * (abs(objective) + linear + others)


def gradient_rounding(point: CompositePoint, x: Vector) -> Vector:
    """Estimate the rounding error of each entry of the gradient, with the l1 term, from `point` to x."""
    problem, model = point.problem, point.problem.smooth.model
    sizes = problem.smooth.gradient_error_scales(point, x, problem.lipschitz)
    rounding: Vector = EPSILON * (sizes + problem.l1 + np.abs(model.linear).max(initial=0.0))
    return rounding


def hidden_residual(point: CompositePoint, gradient: Vector) -> float:
    """Return the residual of a step that is too short to change the free entries of x."""
    problem, x = point.problem, point.x
    # The objective does not depend on such an entry, as for an empty column.
    is_unused = (problem.smooth.diagonal == 0) & (gradient == -problem.l1 * np.sign(x))
    half_spacings = np.spacing(x * (problem.penalty.is_free(x) & ~is_unused)) / 2
    return weighted_norm(half_spacings, problem.lipschitz) / problem.residual_scale
