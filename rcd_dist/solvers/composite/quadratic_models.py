"""Quadratic models of a loss on a working set of coordinates, and what they cost."""

import math
import weakref
from typing import Any, NamedTuple

import numpy as np

from rcd_dist.kernels.composite.gram import GROUP, PANEL_ROWS, dense_gram, sparse_gram
from rcd_dist.kernels.runtime.arrays import Csr, Indices, Vector
from rcd_dist.problems.base import Structure
from rcd_dist.problems.composite.base import CompositeBase
from rcd_dist.problems.composite.point import CompositePoint

_LEAST_ORDER, _MOST_ORDER = 512, 4096  # Between these, a Hessian may have as many entries as the data.
_BUFFER_BYTES = 10**6
_ROWS_AT_ONCE, _ENTRIES_AT_ONCE = 2**11, 2**16
# The costs of an operation, roughly in processor cycles: on an entry of a sparse matrix, on one of a dense
# matrix, and for a product within a dense Gram matrix.
SPARSE_COST, DENSE_COST, _GRAM_COST = 2.5, 0.5, 0.16
RIDGE = 1e-12  # This share of L_i is added to the diagonal, as the Hessian may be singular.
_MOST_ORDER_OF_PATH = 1024  # A path keeps a Gram matrix between its runs only up to this size.


class _PathGram(NamedTuple):
    entries: "weakref.ref[Vector]"  # of the data
    weight: float
    spent: float  # on its parts so far
    whole: Vector | None


def largest_order(structure: Any) -> int:
    """Return the most coordinates on which a Hessian is formed."""
    return int(min(structure.n, _MOST_ORDER, max(_LEAST_ORDER, math.isqrt(structure.nnz))))


def hessian_bytes(structure: Structure) -> int:
    """Return the memory for a Hessian and the buffers from which it is formed."""
    order = largest_order(structure)
    return 8 * order * (order + PANEL_ROWS) + _BUFFER_BYTES


def has_models(problem: CompositeBase) -> bool:
    """Return whether the working-set steps apply to this problem."""
    smooth, terms = problem.smooth, problem.terms
    if terms.a.size:
        return (
            smooth.is_sum_of_squares
            and not (terms.is_custom or smooth.model.regulariser)
            and not terms.l1.any()
            and bool((np.abs(terms.a) == 1).all())
        )
    return smooth.has_convex_loss and not terms.is_custom


def empty_working_set() -> tuple[Indices, Vector]:
    """Return empty indices and values. They are new arrays, as a checkpoint stores a shared array once."""
    return np.empty(0, np.uint32), np.empty(0)


def gram_costs(problem: CompositeBase, working_set: Indices) -> tuple[float, float]:
    """Return the costs of forming a Hessian by the sparse and by the dense kernel."""
    entries, rows = float(problem.column_entries(working_set)), problem.smooth.image_length
    size = working_set.size
    is_dense = entries == rows * size
    sparse = math.inf if is_dense else SPARSE_COST * entries * (entries / (2 * rows) + 4)
    return sparse, rows * size * (_GRAM_COST * size / 2 + 2) + SPARSE_COST * entries + size * size


def curvatures_at(point: CompositePoint) -> Vector:
    """Return the second derivatives of the loss: one for each row, or one for all."""
    smooth = point.problem.smooth
    return np.full(1, smooth.model.weight) if smooth.is_sum_of_squares else smooth.second_derivatives(point)


def working_set_hessian(point: CompositePoint, working_set: Indices) -> Vector:
    problem = point.problem
    sparse, dense = gram_costs(problem, working_set)
    whole = _gram_of_path(point, dense < sparse, min(sparse, dense))
    H = (
        _gram(point, working_set, dense < sparse)
        if whole is None
        else whole[np.ix_(working_set, working_set)]
    )
    problem.product_count.add_entries(problem.column_entries(working_set))
    H.flat[:: working_set.size + 1] += RIDGE * problem.lipschitz[working_set]
    return H


def _gram_of_path(point: CompositePoint, is_dense: bool, cost: float) -> Vector | None:
    """Return the Gram matrix of all columns, once the parts that a path has needed have cost as much.

    A kernel's entries do not depend on which other columns it is given, so this changes only the time.
    """
    problem, model = point.problem, point.problem.smooth.model
    if problem.path_memo is None or not problem.smooth.is_sum_of_squares or problem.n > _MOST_ORDER_OF_PATH:
        return None
    known = problem.path_memo.get(key := ("gram", is_dense))
    # The data may change along a path.
    is_same = known and known.entries() is model.columns.data and known.weight == model.weight
    spent, whole = (known.spent, known.whole) if known and is_same else (0.0, None)
    everything = np.arange(problem.n, dtype=np.uint32)
    if whole is None and spent + cost >= gram_costs(problem, everything)[is_dense]:
        whole = _gram(point, everything, is_dense)
    problem.path_memo[key] = _PathGram(weakref.ref(model.columns.data), model.weight, spent + cost, whole)
    return whole


def _gram(point: CompositePoint, working_set: Indices, is_dense: bool) -> Vector:
    problem, count, columns = point.problem, working_set.size, point.problem.smooth.model.columns
    curvatures = np.broadcast_to(curvatures_at(point), point.image.size)
    H, cursors = np.zeros((count, count)), columns.indptr[working_set]
    if is_dense:
        panel = np.zeros(-(-count // GROUP) * GROUP * PANEL_ROWS)
        dense_gram(columns, working_set, np.sqrt(curvatures), cursors, panel, np.zeros(4 * GROUP), H)
    else:
        room = max(min(_ENTRIES_AT_ONCE, problem.nnz), count)
        staged = Csr(np.empty(_ROWS_AT_ONCE + 1, np.uint64), np.empty(room, np.uint32), np.empty(room))
        sparse_gram(columns, working_set, curvatures.copy(), cursors, staged, H)
    return H


def largest_entries(sizes: Vector, count: int, above: float = 0.0) -> Indices:
    """Return the sorted indices of the `count` largest entries `above` a bound. Ties go to the first."""
    places = np.flatnonzero(sizes > above).astype(np.uint32)
    if places.size <= count:
        return places
    places = places[sizes[places] >= np.partition(sizes[places], -count)[-count]]
    return np.sort(places[np.argsort(-sizes[places], kind="stable")[:count]])
