"""METIS graphs: a line `n m [fmt [ncon]]`, then a line for each node that lists its neighbours."""

from typing import Any

import numpy as np

from rcd_dist.errors import InputError
from rcd_dist.matrices.formats.content import FileContent, Format
from rcd_dist.matrices.formats.csr_assembly import assembled, first_entry
from rcd_dist.matrices.formats.graphs.declared_graph import declared_graph
from rcd_dist.matrices.formats.graphs.graph import Edges
from rcd_dist.matrices.formats.graphs.graph_detection import read_sized_graph
from rcd_dist.matrices.formats.text.ragged import Ragged, ragged_blocks
from rcd_dist.matrices.formats.text.size_line import MetisFlags, count_error, metis_flags, require_size_line
from rcd_dist.matrices.formats.unpacked import UnpackedFile
from rcd_dist.problems.inputs.sparse import require_room


def _read_metis(file: UnpackedFile) -> FileContent:
    text, options = file.text, file.options
    size = require_size_line(text, (2, 3, 4), "the numbers of nodes and edges, such as '34 78'")
    if (flags := metis_flags(size)) is None:
        raise InputError(f"line {size.line.number}: its third number should be flags such as 1, 10 or 011.")
    n, m = size.sizes[:2]
    require_room((n, n), 0)
    blocks, entries = [], 0
    for block in ragged_blocks(text, size.line, size.number_reader(options.decimal), size.separator):
        blocks.append(_neighbours(block, flags, n))
        require_room((n, n), entries := entries + block.numbers.size)
    if not blocks:
        raise count_error("nodes", n, 0, size.line)
    degrees, is_blank, targets, weights = map(np.concatenate, zip(*blocks, strict=True))
    blocks.clear()
    # A blank line is an isolated node, but editors add and remove blank lines at the end, so those are not
    # counted. If nodes have sizes or weights, a blank line is never a node.
    degrees = degrees[~is_blank] if flags.node_values else np.trim_zeros(degrees, "b")
    if degrees.size > n and np.count_nonzero(degrees) == n:
        degrees = degrees[degrees > 0]
    is_short = degrees.size < n and (flags.node_values or targets.size < 2 * m)
    if degrees.size > n or is_short:
        raise count_error("nodes", n, degrees.size, size.line)
    sources = np.repeat(np.arange(degrees.size, dtype=np.int32), degrees)
    _require_symmetry(assembled(sources, targets, weights if flags.has_weights else None, (n, n)))
    once = sources <= targets
    edges = Edges(
        sources[once], targets[once], weights[once] if flags.has_weights else None, range(1, n + 1), "sym"
    )
    ignored = "the nodes' weights" if flags.node_values else ""
    return declared_graph("metis", edges, m, size.line, file, ignored)


def _neighbours(block: Ragged, flags: MetisFlags, n: int) -> tuple[Any, Any, Any, Any]:
    """Return each line's count of neighbours, whether it is blank, all neighbours from 0, and weights."""
    numbers, counts, line_numbers = block
    degrees, rest = np.divmod(np.where(counts > 0, counts - flags.node_values, 0), flags.step)
    if (faults := (degrees < 0) | (rest > 0)).any():
        expected = [f"{flags.node_values} of the node's own"] if flags.node_values else []
        expected.append("a node and a weight for each edge" if flags.has_weights else "the neighbours")
        raise InputError(
            f"line {line_numbers[faults.argmax()]}: its count of numbers does not fit the METIS flags, which "
            f"call for {', then '.join(expected)}. Mend the line, or the flags."
        )
    if flags.node_values:
        places = np.arange(numbers.size) - np.repeat(np.cumsum(counts) - counts, counts)
        numbers = numbers[places >= flags.node_values]
    targets = numbers[:: flags.step]
    if (faults := (targets < 1) | (targets > n) | (targets != np.floor(targets))).any():
        line = line_numbers[np.searchsorted(np.cumsum(degrees), faults.argmax(), "right")]
        raise InputError(
            f"line {line}: the neighbour {targets[faults.argmax()]:.15g} is not one of the nodes 1 to {n}. "
            "METIS counts from 1; check the size line too."
        )
    weights = numbers[1::2].copy() if flags.has_weights else np.empty(0)
    return degrees, counts == 0, targets.astype(np.int32) - 1, weights


def _require_symmetry(listed: Any) -> None:
    if place := first_entry(listed != listed.T):
        i, j = place
        raise InputError(
            f"the lines of nodes {i + 1} and {j + 1} disagree on the edge between them, which METIS lists at "
            "both ends. Mend them, and check that each isolated node has its empty line."
        )


METIS = Format(
    "a METIS graph",
    "A METIS graph: a line `n m`, then a line of neighbours for each node.",
    _read_metis,
    guess=read_sized_graph,
    gives_csr=True,
)
