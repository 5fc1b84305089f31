"""Estimates of the rounding errors in the objective and the gradient of a composite problem."""

import math

import numpy as np

from rcd_dist.kernels.composite.smooth import CUSTOM, LOGISTIC, QUADRATIC, ROBUST
from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.composite.base import CompositeBase
from rcd_dist.problems.composite.point import CompositePoint, weighted_norm
from rcd_dist.problems.summation import vector_sum

EPSILON = 4 * float(np.finfo(float).eps)


def objective_rounding(point: CompositePoint, objective: float) -> float:
    """Estimate the absolute rounding error of `objective`, the objective at `point`."""
    problem, model = point.problem, point.problem.smooth.model
    linear = float(vector_sum(np.abs(model.linear * point.x))) if model.linear.any() else 0.0
    if model.form == QUADRATIC:
        return EPSILON * (abs(objective) + linear + dot(point.x, point.x * _curvatures(problem)))
    length = weighted_norm(point.x, problem.smooth.diagonal)
    # The errors in the m entries of Mx are independent, so they partly cancel: hence the division by √m.
    # A custom f is assumed to be as accurate as a sum of squares.
    is_custom = model.form == CUSTOM
    slope = math.sqrt(abs(objective)) if is_custom else _slopes_norm(point) / math.sqrt(point.image.size)
    return EPSILON * (abs(objective) + linear + length * (slope + EPSILON * length))


def gradient_rounding(point: CompositePoint, x: Vector) -> Vector:
    """Estimate the rounding error of each entry of the gradient, with the l1 term, from `point` to x."""
    problem, model = point.problem, point.problem.smooth.model
    roots = np.sqrt(_curvatures(problem) if model.form == QUADRATIC else problem.lipschitz)
    size = float(np.abs(roots * x).max()) if model.form in (QUADRATIC, CUSTOM) else _slopes_norm(point)
    rounding: Vector = EPSILON * (roots * size + problem.l1 + np.abs(model.linear).max(initial=0.0))
    return rounding


def hidden_residual(point: CompositePoint, gradient: Vector) -> float:
    """Return the residual of a step that is too short to change the free entries of x."""
    problem, x = point.problem, point.x
    is_unused = (problem.smooth.diagonal == 0) & (
        gradient == -problem.l1 * np.sign(x)
    )  # as an empty column is
    half_spacings = np.spacing(x * (problem.penalty.is_free(x) & ~is_unused)) / 2
    return weighted_norm(half_spacings, problem.lipschitz) / problem.residual_scale


def _curvatures(problem: CompositeBase) -> Vector:
    """Return the L_i of a quadratic, with 0 for an empty column, whose L_i is arbitrary."""
    if problem.smooth.diagonal.all():
        return problem.lipschitz
    return np.where(np.diff(problem.smooth.model.columns.indptr) > 0, problem.lipschitz, 0.0)


def _slopes_norm(point: CompositePoint) -> float:
    """Return S for which the terms of entry i of a loss's gradient have sizes that sum to at most S √L_i."""
    model = point.problem.smooth.model
    most_curvature = {LOGISTIC: 0.25, ROBUST: 2 / model.width**2}.get(model.form, 1.0)
    return math.sqrt(model.weight * dot(point.slopes, point.slopes) / most_curvature)
