"""Quadratic models of a composite problem, as kernels/composite/quadratic.py takes them."""

import numpy as np
from numpy.typing import NDArray

from rcd_dist.kernels.composite.quadratic import (
    DIAGONAL,
    DIRECTION,
    L1,
    L2,
    LOWER,
    ROWS,
    UPPER,
    QuadraticModel,
    Z,
)
from rcd_dist.kernels.composite.smooth import RIDGE, SCAD
from rcd_dist.kernels.runtime.arrays import NO_VECTOR, Indices, Vector
from rcd_dist.kernels.runtime.simd import WIDTH
from rcd_dist.problems.composite.base import CompositeBase


def entries_at(values: Vector, members: Indices) -> Vector:
    """Return values[members], where a vector of one entry stands for equal entries."""
    return values[members] if values.size > 1 else np.full(members.size, values[0])


def empty_table(size: int) -> Vector:
    """Return the table of a model with this many members, each fixed at 0."""
    table = np.zeros((len(ROWS), size + -size % WIDTH))
    table[DIAGONAL, size:] = 1.0
    return table


def model_on(
    problem: CompositeBase, x: Vector, members: Indices | None = None, weights: Vector = NO_VECTOR
) -> QuadraticModel:
    """Return a model on these columns of the matrix, starting at x. By default it is the whole box QP."""
    chosen = np.arange(problem.n, dtype=np.uint32) if members is None else members
    model = QuadraticModel(problem.smooth.model.columns, chosen, weights, empty_table(chosen.size))
    rows = {Z: x, DIAGONAL: problem.lipschitz, L1: problem.l1, LOWER: problem.lower, UPPER: problem.upper}
    if problem.smooth.model.regulariser == RIDGE:
        rows[L2] = problem.smooth.model.strengths
    for name, values in rows.items():
        model.row(name)[:] = values if members is None or values.size == 1 else values[members]
    return model


def with_concave_penalty(model: QuadraticModel, problem: CompositeBase) -> QuadraticModel:
    """Return the model with the problem's MCP or SCAD in place of its l1 term."""
    smooth = problem.smooth.model
    return model._replace(gamma=smooth.gamma, linear_until=float(smooth.regulariser == SCAD))


def part_of(model: QuadraticModel, places: NDArray[np.intp]) -> QuadraticModel:
    """Return a model on some of the members. MCP and SCAD become the quadratic piece in which z lies."""
    table = empty_table(places.size)
    table[:DIRECTION, : places.size] = model.table[:DIRECTION, places]
    part = QuadraticModel(model.columns, model.members[places], model.weights, table)
    if model.gamma:
        z, alpha, width = part.row(Z), part.row(L1).copy(), model.gamma - model.linear_until
        ends = np.array([[0.0], [model.linear_until], [model.gamma], [0.0]]) * alpha
        ends[3] = np.inf
        piece, each = (np.abs(z) >= ends[1:3]).sum(axis=0), np.arange(z.size)
        low, high = ends[piece, each], ends[piece + 1, each]
        part.row(LOWER)[:], part.row(UPPER)[:] = np.where(z < 0, [-high, -low], [low, high])
        part.row(L1)[:] = alpha * np.array([1.0, model.gamma / width, 0.0])[piece]
        part.row(L2)[:] = np.where(piece == 1, -1 / width, 0.0)
    return part
