"""M1, M2 and M3 as users call them, with checks of their arguments."""

from typing import Any

import numpy as np

from rcd_dist.errors import InputError, at
from rcd_dist.kernels.runtime.arrays import Offsets, Vector
from rcd_dist.problems.composite.blocks import block_starts
from rcd_dist.problems.composite.optimality import mean_pair_constants, step_length, tangent_gradient_norm
from rcd_dist.problems.composite.point import CompositePoint
from rcd_dist.problems.composite.problem import Composite
from rcd_dist.problems.inputs.vectors import finite_or_constant, finite_vector


def m1(
    problem: Composite, x: Any, L: Any = None, *, block_size: int | None = None, blocks: Any = None
) -> float:
    """M1(x, L) = ‖d_L(x)‖_L, with d_L of (7), for a problem with no constraint.

    L has a positive number for each block, or one for all. Absent, it is the L with which `1cd` steps.
    """
    point = _point("m1", problem, x, "unconstrained")
    starts = block_starts(problem.n, block_size, blocks)
    weights = problem.smooth.lipschitz(starts) if L is None else _given("L", L, problem.n, starts)
    return step_length(point, point.gradient(), _spread(weights, starts), 1)


def m2(
    problem: Composite, x: Any, T: Any = None, *, block_size: int | None = None, blocks: Any = None
) -> float:
    """M2(x, T) = ‖d_NT(x)‖_T, with d of (21) and N blocks, for a problem with a constraint.

    Absent, T_i is the sum over j ≠ i of L_ij / N, for the L_ij with which `2cd` takes a `paper` step.
    """
    point = _point("m2", problem, x, "constrained")
    starts = block_starts(problem.n, block_size, blocks)
    weights = (
        mean_pair_constants(problem.smooth.pair_lipschitz(starts))
        if T is None
        else _given("T", T, problem.n, starts)
    )
    return step_length(point, point.gradient(), _spread(weights, starts), weights.size)


def m3(problem: Composite, x: Any) -> float:
    """M3(x, 1), the length of the gradient's part across a, where there is a constraint and no penalty."""
    point = _point("m3", problem, x, "constrained")
    if not problem.penalty.is_zero:
        raise InputError("m3 measures stationarity only where there is no penalty and no bound. Use m2.")
    return tangent_gradient_norm(problem, point.gradient())


def _point(name: str, problem: Composite, x: Any, family: str) -> CompositePoint:
    if not isinstance(problem, Composite):
        raise InputError(f"{name} takes a Composite. For an EiCP, use problem.at(x).residual().")
    if problem.structure.family != family:
        other = "m1" if family == "constrained" else "m2"
        raise InputError(f"{name} is for {family} problems, and this one is not. Use {other}.")
    with at("x"):
        return problem.at(finite_vector(x, problem.n))


def _given(name: str, values: Any, n: int, starts: Offsets | None) -> Vector:
    count = n if starts is None else starts.size - 1
    with at(name):
        weights = finite_or_constant(values, count)
        if weights.min() <= 0:
            raise InputError("its entries must be positive.")
    return np.broadcast_to(weights, count).copy()


def _spread(weights: Vector, starts: Offsets | None) -> Vector:
    return weights if starts is None else np.repeat(weights, np.diff(starts).astype(np.int64))
