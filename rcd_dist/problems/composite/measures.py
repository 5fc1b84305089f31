"""The public functions for the measures M1, M2 and M3. They check their arguments and call optimality.py."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from rcd_dist.errors import InputError, at
from rcd_dist.kernels.runtime.arrays import Offsets, Vector
from rcd_dist.problems.composite.blocks import block_starts
from rcd_dist.problems.composite.optimality import mean_pair_constants, step_length, tangent_gradient_norm
from rcd_dist.problems.composite.point import CompositePoint
from rcd_dist.problems.composite.problem import Composite
from rcd_dist.problems.inputs.vectors import finite_or_constant, finite_vector


def m1(
    problem: Composite,
    x: ArrayLike,
    L: ArrayLike | None = None,
    *,
    block_size: int | None = None,
    blocks: ArrayLike | None = None,
) -> float:
    """Return the stationarity measure M1 of a problem with no linear constraint.

    M1 is the length of the proximal gradient step d, which is equation (7) of the paper::

        M1 = ‖d‖_L,   where d minimises ∇f(x)ᵀd + ½ ‖d‖_L² + h(x + d),

    and ‖d‖_L² is the sum over the blocks of Lᵢ·‖dᵢ‖². It is 0 exactly at the stationary points.

    Parameters
    ----------
    problem : Composite
        A problem without the constraint aᵀx = b. It may have bounds.
    x : array_like, shape (n,)
        The point to measure.
    L : float or array_like, optional
        A positive weight for each block, or one for all. The default is the blocks' Lipschitz constants,
        which the solver ``"1cd"`` uses for its steps.
    block_size : int, optional
        Split x into consecutive blocks of this size; the last may be shorter. By default each coordinate
        is a block.
    blocks : array_like of int, optional
        The size of each consecutive block, in place of `block_size`. The sizes must add up to n.

    Returns
    -------
    float
        The measure M1(x, L).

    Raises
    ------
    InputError
        If `problem` is an EiCP or has a linear constraint, or another argument does not fit it.

    Examples
    --------
    With no penalty and L = 1, M1 is the length of the gradient.

    >>> import rcd_dist
    >>> problem = rcd_dist.box_qp([[1, 0], [0, 1]], c=[-3, -4])
    >>> rcd_dist.m1(problem, [0, 0]), rcd_dist.m1(problem, [3, 4])
    (5.0, 0.0)
    """
    point = _checked_point("m1", problem, x, "unconstrained")
    starts = block_starts(problem.n, block_size, blocks)
    weights = problem.smooth.lipschitz(starts) if L is None else _checked_weights("L", L, problem.n, starts)
    return step_length(point, point.gradient(), _per_coordinate(weights, starts), 1)


def m2(
    problem: Composite,
    x: ArrayLike,
    T: ArrayLike | None = None,
    *,
    block_size: int | None = None,
    blocks: ArrayLike | None = None,
) -> float:
    """Return the stationarity measure M2 of a problem with a linear constraint.

    For N blocks, M2 is the length of a proximal gradient step d that keeps the constraint, which is
    equation (21) of the paper::

        M2 = ‖d‖_T,   where d minimises ∇f(x)ᵀd + (N/2) ‖d‖_T² + h(x + d) subject to aᵀ(x + d) = b,

    and ‖d‖_T² is the sum over the blocks of Tᵢ·‖dᵢ‖². It is 0 exactly at the stationary points.

    Parameters
    ----------
    problem : Composite
        A problem with the constraint aᵀx = b.
    x : array_like, shape (n,)
        The point to measure.
    T : float or array_like, optional
        A positive weight for each block, or one for all. By default Tᵢ is the sum of Lᵢⱼ / N over j ≠ i.
        Lᵢⱼ is the Lipschitz constant of a pair of blocks, which the solver ``"2cd"`` uses for its
        ``"paper"`` step.
    block_size : int, optional
        Split x into consecutive blocks of this size; the last may be shorter. By default each coordinate
        is a block.
    blocks : array_like of int, optional
        The size of each consecutive block, in place of `block_size`. The sizes must add up to n.

    Returns
    -------
    float
        The measure M2(x, T).

    Raises
    ------
    InputError
        If `problem` is an EiCP or has no linear constraint, or another argument does not fit it.

    Examples
    --------
    At the vertex (1, 0) the step is d = (-1/4, 1/4). The centre is the solution.

    >>> import rcd_dist
    >>> problem = rcd_dist.simplex_qp([[1, 0], [0, 1]])
    >>> round(rcd_dist.m2(problem, [1, 0]), 3), round(rcd_dist.m2(problem, [0.5, 0.5]), 3)
    (0.354, 0.0)
    """
    point = _checked_point("m2", problem, x, "constrained")
    starts = block_starts(problem.n, block_size, blocks)
    weights = (
        mean_pair_constants(problem.smooth.pair_lipschitz(starts))
        if T is None
        else _checked_weights("T", T, problem.n, starts)
    )
    return step_length(point, point.gradient(), _per_coordinate(weights, starts), weights.size)


def m3(problem: Composite, x: ArrayLike) -> float:
    """Return the stationarity measure M3 of a problem with a linear constraint and no penalty.

    M3 is the length of the part of the gradient g = ∇f(x) that is orthogonal to a::

        M3 = ‖g - (aᵀg / aᵀa)·a‖.

    This is the paper's M3 with unit weights. At a feasible x, it is 0 exactly if x is stationary.

    Parameters
    ----------
    problem : Composite
        A problem with the constraint aᵀx = b, and with neither a penalty nor bounds.
    x : array_like, shape (n,)
        The point to measure.

    Returns
    -------
    float
        The measure M3(x, 1).

    Raises
    ------
    InputError
        If `problem` is not of that form, or `x` is not a finite vector of length n.

    Examples
    --------
    The constraint fixes x₁, so only the second entry of the gradient (1, 2) counts.

    >>> import rcd_dist
    >>> problem = rcd_dist.box_qp([[1, 0], [0, 1]], a=[1, 0], b=1)
    >>> rcd_dist.m3(problem, [1, 2])
    2.0
    """
    point = _checked_point("m3", problem, x, "constrained")
    if not problem.penalty.is_zero:
        raise InputError("m3 measures stationarity only where there is no penalty and no bound. Use m2.")
    return tangent_gradient_norm(problem, point.gradient())


def _checked_point(name: str, problem: Composite, x: ArrayLike, family: str) -> CompositePoint:
    """Evaluate the problem at x, after checking that it is of the `family` that the measure `name` needs."""
    if not isinstance(problem, Composite):
        raise InputError(f"{name} takes a Composite. For an EiCP, use problem.at(x).residual().")
    if problem.structure.family != family:
        other = "m1" if family == "constrained" else "m2"
        raise InputError(f"{name} is for {family} problems, and this one is not. Use {other}.")
    with at("x"):
        return problem.at(finite_vector(x, problem.n))


def _checked_weights(name: str, values: ArrayLike, n: int, starts: Offsets | None) -> Vector:
    """Return the user's `values` as one positive weight for each block."""
    count = n if starts is None else starts.size - 1
    with at(name):
        weights = finite_or_constant(values, count)
        if weights.min() <= 0:
            raise InputError("its entries must be positive.")
    return np.broadcast_to(weights, count).copy()


def _per_coordinate(weights: Vector, starts: Offsets | None) -> Vector:
    """Repeat each block's weight for each of its coordinates."""
    return weights if starts is None else np.repeat(weights, np.diff(starts).astype(np.int64))
