"""The paper's optimality measures. Each is 0 at the stationary points of its problems, and only there."""

import math

import numpy as np

from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.composite.base import CompositeBase, ignore_overflow
from rcd_dist.problems.composite.point import CompositePoint, weighted_norm


def measures_at(point: CompositePoint, gradient: Vector) -> dict[str, float]:
    """Those that fit the problem, for single coordinates."""
    problem = point.problem
    if not problem.a.size:
        return {"m1": step_length(point, gradient, problem.lipschitz, 1)}
    found = {"m2": step_length(point, gradient, mean_pair_constants(problem.pair_lipschitz), problem.n)}
    return found | ({"m3": tangent_gradient_norm(problem, gradient)} if problem.penalty.is_zero else {})


def mean_pair_constants(P: Vector) -> Vector:
    means: Vector = ((P.size - 2) * P + P.sum()) / P.size
    return means if P.size > 1 else 2 * P


@ignore_overflow
def step_length(point: CompositePoint, gradient: Vector, weights: Vector, factor: int) -> float:
    return weighted_norm(point.model_minimum(gradient, factor * weights) - point.x, weights)


@ignore_overflow
def tangent_gradient_norm(problem: CompositeBase, gradient: Vector) -> float:
    a = np.broadcast_to(problem.a, problem.n).copy()
    rest = gradient - dot(a, gradient) / (dot(a, a) or 1.0) * a
    return math.sqrt(dot(rest, rest))
