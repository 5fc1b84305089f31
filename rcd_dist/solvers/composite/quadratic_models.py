"""Quadratic models of a loss on a working set of coordinates, and what they cost."""

import numpy as np

from rcd_dist.kernels.composite.gram import compute_gram
from rcd_dist.kernels.composite.smooth import LOGISTIC, SQUARES
from rcd_dist.kernels.runtime.arrays import Csr, Indices, Vector
from rcd_dist.problems.composite.base import CompositeBase
from rcd_dist.problems.composite.point import CompositePoint

MAX_WORKING_SET = 512
BUFFER_BYTES = 5 * 10**6
BUDGET_IN_PASSES = 8  # A model may cost as much as the passes since the last one, and so many more.
_ROWS_AT_ONCE, _ENTRIES_AT_ONCE = 2**11, 2**16
_RIDGE = 1e-12  # This share of L_i is added to the diagonal, as the Hessian may be singular.


def has_models(problem: CompositeBase) -> bool:
    """Return whether the working-set steps apply to this problem."""
    form, terms = problem.smooth.model.form, problem.terms
    if terms.a.size:
        return (
            form == SQUARES
            and not terms.is_custom
            and not terms.l1.any()
            and bool((np.abs(terms.a) == 1).all())
        )
    return form in (SQUARES, LOGISTIC) and not terms.is_custom


def empty_working_set() -> tuple[Indices, Vector]:
    """Return empty indices and values. They are new arrays, as a checkpoint stores a shared array once."""
    return np.empty(0, np.uint32), np.empty(0)


def model_cost(problem: CompositeBase, working_set: Indices, per_entry: int) -> float:
    """Return the multiplications that forming and solving a model takes."""
    entries, rows = float(problem.column_entries(working_set)), problem.smooth.image_length
    return entries * entries / (2 * rows) + working_set.size * (
        per_entry * working_set.size + rows / _ROWS_AT_ONCE
    )


def working_set_hessian(point: CompositePoint, working_set: Indices) -> Vector:
    model, count = point.problem.smooth.model, working_set.size
    curvatures = np.full(point.image.size, model.weight)
    if model.form == LOGISTIC:
        curvatures *= (chances := np.abs(point.slopes)) * (1 - chances)
    H, room = np.zeros((count, count)), min(_ENTRIES_AT_ONCE, point.problem.nnz)
    staged = Csr(np.empty(_ROWS_AT_ONCE + 1, np.uint64), np.empty(room, np.uint32), np.empty(room))
    compute_gram(model.columns, working_set, curvatures, model.columns.indptr[working_set], staged, H)
    point.problem.product_count.add_entries(point.problem.column_entries(working_set))
    H.flat[:: count + 1] += _RIDGE * point.problem.lipschitz[working_set]
    return H


def largest_entries(sizes: Vector, count: int) -> Indices:
    """Return the sorted indices of the `count` largest positive entries. Every machine breaks ties alike."""
    places = np.flatnonzero(sizes > 0).astype(np.uint32)
    if places.size <= count:
        return places
    places = places[sizes[places] >= np.partition(sizes[places], -count)[-count]]
    return np.sort(places[np.argsort(-sizes[places], kind="stable")[:count]])
