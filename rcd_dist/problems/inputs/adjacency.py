"""Reading a matrix as a graph, in which only the presence of an edge counts."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from rcd_dist.errors import InputError
from rcd_dist.problems.inputs.foreign import is_network
from rcd_dist.problems.inputs.label_order import warn_user
from rcd_dist.problems.inputs.labelled import labelled_matrix
from rcd_dist.problems.inputs.labels import Labels
from rcd_dist.problems.inputs.sparse import clean_copy
from rcd_dist.problems.inputs.symmetric import (
    OFFER_TO_SYMMETRIZE,
    AsymmetryError,
    SquareMatrix,
    entry_name,
    symmetric_matrix,
)

# What a store's identity gains if it holds a graph's pattern. Other graphs share the store of their matrix.
AS_PATTERN = {"pattern": True}
# The attribute by which `load_matrix` marks a matrix that lacks some of its file's edges.
LACKS_EDGES = "_rcd_lacks_edges"


def graph_matrix(
    matrix: Any, symmetrize: str | None, labels: Labels | None = None, lists_edges: bool = False
) -> SquareMatrix:
    """Return a symmetric matrix with a nonzero for each edge, whatever its weights are.

    That is the result of `symmetric_matrix` if it has every edge, so that one store serves all kinds. If it
    does not, the result has only ones, and `is_pattern` is true.

    In a matrix a 0 is no edge, even if it is stored. `lists_edges` says that this sparse matrix comes from a
    list of edges, so that every stored entry is one. That always holds for a NetworkX graph.
    """
    if isinstance(matrix, SquareMatrix):
        return symmetric_matrix(matrix, symmetrize)
    if hasattr(matrix, LACKS_EDGES):
        warn_user(
            "A lacks the edges of its file whose weights are 0, or became 0 in summing or symmetrising. To "
            'keep them, load a list of edges with weight="none", and a matrix without symmetrize.'
        )
    lists_edges = lists_edges or is_network(matrix)
    values, own = labelled_matrix(matrix)
    labels, weighted = labels or own, None
    if not lists_edges or np.isfinite(values.data).all():
        with suppress(AsymmetryError):
            weighted = symmetric_matrix(values, symmetrize, labels)
    if weighted and symmetrize is None and (not lists_edges or weighted.facts.nnz == values.nnz):
        return weighted
    listed = _ones_at(values if lists_edges else clean_copy(values))
    edges = listed.maximum(listed.T)
    if weighted and weighted.facts.nnz == edges.nnz:
        return weighted
    if not (weighted or symmetrize) and edges.nnz > listed.nnz:
        i, j = (int(ends[0]) for ends in (edges - listed.T).nonzero())
        raise InputError(
            f"it is not symmetric, and so a directed graph: the edge in entry {entry_name(i, j, labels)} has "
            f"none back. {OFFER_TO_SYMMETRIZE}"
        )
    return replace(symmetric_matrix(edges, symmetrize, labels), is_pattern=True)


def _ones_at(matrix: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), shape=matrix.shape)
