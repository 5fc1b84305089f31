"""Building a graph's adjacency matrix. An undirected edge may be listed once or in both directions."""

from typing import Any, Literal, NamedTuple

import numpy as np
import scipy.sparse

from rcd_dist.errors import InputError
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.matrices.formats.csr_assembly import assembled, first_entry, first_mismatch, mirrored
from rcd_dist.problems.inputs.labels import Labels
from rcd_dist.problems.inputs.sparse import require_room
from rcd_dist.problems.inputs.symmetric import OFFER_TO_KEEP, OFFER_TO_SYMMETRIZE

Kind = Literal["sym", "asym", "bip"]  # undirected, directed or bipartite, in KONECT's words


class Edges(NamedTuple):
    """A graph's edges. `sources` and `targets` are int32 arrays of indices into `labels`."""

    sources: Any
    targets: Any
    weights: Vector | None
    labels: Labels | range  # a range if the file numbers its nodes consecutively
    kind: Kind | None  # if the file declares one

    def are_kept_as_listed(self, symmetrize: str | None) -> bool:
        """Return whether each edge has a direction, even if none is listed both ways."""
        return symmetrize == "none" and self.kind in (None, "asym")


def adjacency(edges: Edges, counts_repeats: bool, symmetrize: str | None) -> scipy.sparse.csr_array:
    """Return the adjacency matrix, which is symmetric unless the graph is directed.

    A directed graph is refused, except that with `symmetrize` it is returned as listed, for the caller to
    make symmetric. The weights of a repeated edge are summed. Without weights it counts once, unless
    `counts_repeats` is true. An edge whose weights are 0 or cancel is a stored zero, in both directions.
    """
    matrix = _weighted(edges, counts_repeats, symmetrize)
    if (
        edges.weights is None
        or edges.are_kept_as_listed(symmetrize)
        or not (suspects := (edges.weights <= 0) & (edges.sources != edges.targets)).any()
    ):
        return matrix
    ends = np.array([edges.sources[suspects], edges.targets[suspects]])
    if not (ends := ends[:, matrix[ends[0], ends[1]] == 0]).size:
        return matrix
    entries = matrix.tocoo()
    rows, columns = np.hstack([entries.coords, ends, ends[::-1]])
    return scipy.sparse.csr_array(
        (np.append(entries.data, np.zeros(ends.size)), (rows, columns)), matrix.shape
    )


def _weighted(edges: Edges, counts_repeats: bool, symmetrize: str | None) -> scipy.sparse.csr_array:
    n, count = len(edges.labels), edges.sources.size
    require_room((n, n), 2 * count)
    listed = assembled(edges.sources, edges.targets, edges.weights, (n, n))
    if edges.weights is None and not counts_repeats:
        listed.data[:] = 1
    if edges.are_kept_as_listed(symmetrize):
        return listed
    reverse, loops = listed.T.tocsr(), listed.diagonal()
    if all(
        np.array_equal(getattr(listed, part), getattr(reverse, part))
        for part in ("indptr", "indices", "data")
    ):
        return listed
    # If no edge is listed in both directions, the matrix and its transpose share only the diagonal. Their sum
    # is then the result, except that it doubles the loops.
    if edges.kind != "asym" and (both := listed + reverse).nnz == 2 * listed.nnz - np.count_nonzero(loops):
        with_loops = np.flatnonzero(loops)
        both[with_loops, with_loops] = loops[with_loops]
        return both
    cause = _evidence_of_direction(listed, reverse, listed != reverse, edges)
    if cause is None:
        return mirrored(listed)
    if symmetrize is None:
        raise InputError(
            f"it is a directed graph, so its matrix is not symmetric: {cause}. {OFFER_TO_SYMMETRIZE} "
            f"{OFFER_TO_KEEP}"
        )
    return listed


def _evidence_of_direction(listed: Any, reverse: Any, differs: Any, edges: Edges) -> str | None:
    """Return the reason why the graph is directed, for a message, or None if it is undirected.

    `reverse` is the transpose of `listed`, and `differs` marks the entries in which the two differ.
    """

    def edge(source: int, target: int) -> str:
        return f"{str(edges.labels[source])[:40]!r} to {str(edges.labels[target])[:40]!r}"

    if mismatch := first_mismatch(listed):
        i, j = mismatch
        return f"the edge from {edge(i, j)} weighs {listed[i, j]:g}, and the one back {listed[j, i]:g}"
    one_way = first_entry(differs.multiply(listed))
    assert one_way
    if edges.kind == "asym":
        return f"it says so, and the edge from {edge(*one_way)} has none back"
    both_ways = first_entry(scipy.sparse.triu((listed != 0).multiply(reverse != 0), 1))
    if both_ways and edges.kind is None:
        return f"the edge from {edge(*both_ways)} has one back, but that from {edge(*one_way)} has none"
    return None
