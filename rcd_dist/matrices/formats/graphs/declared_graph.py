"""Code shared by the DIMACS, METIS and Gset readers, whose files declare their numbers of nodes and edges."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rcd_dist.base.terminal import counted
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.matrices.formats.content import FileContent
from rcd_dist.matrices.formats.graphs.graph import Edges, adjacency
from rcd_dist.matrices.formats.text.size_line import count_error
from rcd_dist.matrices.formats.unpacked import UnpackedFile
from rcd_dist.problems.inputs.sparse import require_room
from rcd_dist.storage.text import NumberedLine


def collect_edges(blocks: Iterator[Vector], n: int, has_weights: bool) -> tuple[Any, Vector | None]:
    """Join blocks of edges, and return the nodes as a 2 x m array, and the weights or None.

    Each block has a column for each edge, and rows for the sources, the targets and any weights.
    """
    require_room((n, n), 0)
    nodes, weights, count = [np.empty((2, 0), np.int32)], [np.empty(0)], 0
    for block in blocks:
        require_room((n, n), 2 * (count := count + block.shape[1]))
        nodes.append(block[:2].astype(np.int32))
        weights.append(block[2:].flatten())
    return np.concatenate(nodes, axis=1), np.concatenate(weights) if has_weights else None


def declared_graph(
    name: str, edges: Edges, declared: int, size_line: NumberedLine, file: UnpackedFile, ignored: str = ""
) -> FileContent:
    """Check that the file has the `declared` number of edges, and build its adjacency matrix.

    `ignored` describes, for the summary, anything else that the file holds.
    """
    if edges.sources.size != declared and not _is_listed_both_ways(edges, declared):
        raise count_error("edges", declared, edges.sources.size, size_line)
    weights = "no weights" if edges.weights is None else "with weights"
    if edges.weights is not None and file.options.ignores_weights:
        edges, weights = edges._replace(weights=None), "ignored the edge weights"
    parts = [
        f"{counted(declared, 'edge')}, nodes counted from {edges.labels[0] if edges.labels else 1}",
        weights,
    ]
    if ignored:
        parts.append(f"ignored {ignored}")
    return FileContent(name, adjacency(edges, False, file.symmetrize), "; ".join(parts), version=2)


def _is_listed_both_ways(edges: Edges, declared: int) -> bool:
    """Return whether each of the declared edges is listed in both directions, and each loop once."""
    sources, targets, n = edges.sources, edges.targets, np.int64(len(edges.labels))
    return bool(
        sources.size + np.count_nonzero(sources == targets) == 2 * declared
        and np.array_equal(np.sort(sources * n + targets), np.sort(targets * n + sources))
    )
