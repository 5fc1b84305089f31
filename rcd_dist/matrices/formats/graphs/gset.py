"""Gset (rudy) graphs: a line `n m`, then m lines `i j weight`."""

from rcd_dist.errors import InputError
from rcd_dist.matrices.formats.content import FileContent, Format
from rcd_dist.matrices.formats.graphs.declared_graph import collect_edges, declared_graph
from rcd_dist.matrices.formats.graphs.graph import Edges
from rcd_dist.matrices.formats.graphs.graph_detection import read_sized_graph
from rcd_dist.matrices.formats.text.number_spelling import Column
from rcd_dist.matrices.formats.text.number_table import NumberTable
from rcd_dist.matrices.formats.text.ragged import COMMENTS
from rcd_dist.matrices.formats.text.size_line import require_size_line
from rcd_dist.matrices.formats.unpacked import UnpackedFile


def _read_gset(file: UnpackedFile) -> FileContent:
    """Read a Gset graph. Its nodes count from 1, or from 0 if any is 0. The size line may also be `n n m`."""
    text, options = file.text, file.options
    size = require_size_line(text, (2, 3), "the numbers of nodes and edges, such as '800 19176'")
    n, m = max(size.sizes[:-1]), size.sizes[-1]
    has_weights = bool(size.sample) and len(size.sample[0]) > 2
    columns = [Column("node", True, n, first=0)] * 2
    if has_weights:
        columns.append(Column("weight"))
    table = NumberTable(text, columns, size.number_reader(options.decimal), size.separator, COMMENTS)
    nodes, weights = collect_edges(table.blocks(size.line.end, size.line.number + 1), n, has_weights)
    base = 1 if nodes.all() else 0
    if not base and nodes.max() == n:
        raise InputError(
            f"it has both a node 0 and a node {n}, but declares {n:,} nodes. Mend line {size.line.number}."
        )
    edges = Edges(nodes[0] - base, nodes[1] - base, weights, range(base, n + base), "sym")
    return declared_graph("gset", edges, m, size.line, file)


GSET = Format(
    "a Gset graph",
    "A Gset or rudy graph: a line `n m`, then a line `i j weight` for each edge.",
    _read_gset,
    guess=read_sized_graph,
    gives_csr=True,
)
