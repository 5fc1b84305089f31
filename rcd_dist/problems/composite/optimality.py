"""The paper's optimality measures. Each is 0 at the stationary points of its problems, and only there."""

import math

import numpy as np

from rcd_dist.kernels.composite.proximal import step_sums
from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.composite.base import CompositeBase
from rcd_dist.problems.composite.penalised import ignore_overflow
from rcd_dist.problems.composite.point import CompositePoint, weighted_norm
from rcd_dist.problems.summation import vector_sum


def measures_at(point: CompositePoint, gradient: Vector) -> dict[str, float]:
    """Return those of M1, M2 and M3 that are defined for the problem, with each coordinate as a block."""
    problem = point.problem
    if problem.is_separable:
        return {"m1": math.sqrt(step_sums(problem.terms, point.x, gradient, problem.lipschitz)[0])}
    if not problem.a.size:
        return {"m1": step_length(point, gradient, problem.lipschitz, 1)}
    found = {"m2": step_length(point, gradient, mean_pair_constants(problem.pair_lipschitz), problem.n)}
    return found | ({"m3": tangent_gradient_norm(problem, gradient)} if problem.penalty.is_zero else {})


def mean_pair_constants(P: Vector) -> Vector:
    """Return the default weights of M2: T_i is the sum of (P_i + P_j) / N over j ≠ i, for N blocks."""
    means: Vector = ((P.size - 2) * P + vector_sum(P)) / P.size
    return means if P.size > 1 else 2 * P


@ignore_overflow
def step_length(point: CompositePoint, gradient: Vector, weights: Vector, factor: int) -> float:
    """Return ‖d‖ in the norm of `weights`, for the proximal gradient step d with L = factor * weights."""
    return weighted_norm(point.model_minimum(gradient, factor * weights) - point.x, weights)


@ignore_overflow
def tangent_gradient_norm(problem: CompositeBase, gradient: Vector) -> float:
    """Return M3, the length of the part of the gradient that is orthogonal to a."""
    a = np.broadcast_to(problem.a, problem.n).copy()
    tangent = gradient - dot(a, gradient) / (dot(a, a) or 1.0) * a
    return math.sqrt(dot(tangent, tangent))
