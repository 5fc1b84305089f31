"""Reading an edge list into an adjacency matrix.

`find_layout` finds the header and the first edge, and `choose_columns` picks the columns. The lines are then
parsed, and the nodes numbered. Last, `edge_evidence.py` checks that the file really is a graph.
"""

import numpy as np

from rcd_dist.base.terminal import counted
from rcd_dist.matrices.formats.content import FileContent, Format, shown_columns
from rcd_dist.matrices.formats.graphs import edge_evidence as evidence
from rcd_dist.matrices.formats.graphs.edge_columns import EdgeColumns, choose_columns, unused_weights
from rcd_dist.matrices.formats.graphs.edge_layout import EdgeListLayout, find_layout
from rcd_dist.matrices.formats.graphs.graph import Edges, Kind, adjacency
from rcd_dist.matrices.formats.graphs.named_edges import read_named_edges
from rcd_dist.matrices.formats.graphs.nodes import numbered_by_id, numbered_by_name
from rcd_dist.matrices.formats.options import ReadOptions
from rcd_dist.matrices.formats.text.cells import NETWORKX_ATTRIBUTES, SPACE
from rcd_dist.matrices.formats.text.number_spelling import Column, NumberReader, is_number
from rcd_dist.matrices.formats.text.number_table import NumberTable
from rcd_dist.matrices.formats.text.sample import Sample
from rcd_dist.matrices.formats.unpacked import UnpackedFile
from rcd_dist.problems.inputs.labels import Labels
from rcd_dist.problems.inputs.sparse import require_room
from rcd_dist.storage.text import Text

_KONECT_KINDS: dict[tuple[str, ...], Kind] = {("sym",): "sym", ("asym",): "asym", ("bip",): "bip"}


def _read_edge_list(file: UnpackedFile) -> FileContent:
    text, sample, options = file.text, file.sample, file.options
    layout, kind = find_layout(sample, options), _KONECT_KINDS.get(sample.konect[:1])
    is_declared = kind is not None or bool(NETWORKX_ATTRIBUTES.search(layout.rows[0].line.text))
    columns = choose_columns(layout, options, is_declared)
    needs_evidence = not (options.format or options.nodes or is_declared)
    if needs_evidence:
        evidence.require_whole_nodes(layout, columns)
    edges = _numbered_edges(text, sample, layout, columns, options, kind)
    if edges is None:
        edges = _named_edges(text, sample, layout, columns, options, kind)
        # Earlier readers dropped an edge that was spelt like a header of numbers.
        is_numeric = layout.header and all(map(is_number, layout.header))
        if is_numeric and all(name in edges.labels for name in layout.header[:2]):
            columns = columns._replace(version=3)
    if needs_evidence and file.symmetrize == "none":
        evidence.refuse_square_array(edges, layout)
    if needs_evidence and options.header is None:
        evidence.refuse_size_line(edges, layout)
    if options.header is None:
        evidence.refuse_default_header(edges, layout)
    evidence.check_first_rows(edges, layout)
    if needs_evidence:
        evidence.require_graph(edges, layout, columns)
    # In KONECT's `positive` files, an edge that is listed k times has the weight k.
    matrix = adjacency(edges, sample.konect[1:] == ("positive",), file.symmetrize)
    assert isinstance(edges.labels, Labels)
    if columns.weight is None and not options.ignores_weights:
        columns.warnings.extend(unused_weights(layout, columns))
    details = _details(edges, layout, columns)
    if edges.are_kept_as_listed(file.symmetrize):
        details += "; directed, so an edge from i to j is in row i and column j"
    return FileContent("edges", matrix, details, edges.labels, None, columns.warnings, columns.version)


def _details(edges: Edges, layout: EdgeListLayout, columns: EdgeColumns) -> str:
    """Return the part of the summary that says which lines and columns were used."""
    ignored = [k for k in range(layout.width) if k not in columns[:4]]
    parts = [
        f"{counted(edges.sources.size, 'edge')} from line {layout.rows[0].line.number} on",
        f"nodes in {shown_columns(columns[:2], layout.names)}",
        "no weights"
        if columns.weight is None
        else f"weights in {shown_columns([columns.weight], layout.names)}",
    ]
    if columns.direction is not None:
        parts.append(f"direction in {shown_columns([columns.direction], layout.names)}")
    return "; ".join(parts + ([f"ignored {shown_columns(ignored, layout.names)}"] if ignored else []))


def _numbered_edges(
    text: Text,
    sample: Sample,
    layout: EdgeListLayout,
    columns: EdgeColumns,
    options: ReadOptions,
    kind: Kind | None,
) -> Edges | None:
    """Read the edges with the compiled parser, which is fastest. Return None unless all cells are numbers."""
    first, separator = layout.rows[0], sample.separator
    if not (sample.has_comments and separator.isascii() and all(map(is_number, first.cells))):
        return None
    numbers = NumberReader(options.decimal, separator)
    comment = "#" if separator == SPACE else "%"  # In a spreadsheet, #N/A is not a comment.
    table = NumberTable(
        text, [Column("weight")] * layout.width, numbers, separator, comment, max(columns[:2]) + 1
    )
    wanted, blocks, count = [k for k in columns[:3] if k is not None], [], 0
    for _, block, _ in table.parsed_blocks(first.line.start):
        if block is None:
            return None
        blocks.append(block[wanted])
        require_room((1, 1), 2 * (count := count + block.shape[1]))
    if not count:
        return None
    cells = np.concatenate(blocks, axis=1)
    blocks.clear()
    ids, weights = cells[:2].astype(np.int64), cells[2].copy() if wanted[2:] else None
    del cells
    if kind != "bip":
        labels, nodes = numbered_by_id(ids)
        return Edges(nodes[0], nodes[1], weights, labels, kind)
    # In a bipartite graph the two columns are different nodes, even where their ids are equal.
    (left, sources), (right, targets) = map(numbered_by_id, ids)
    return Edges(sources, targets + len(left), weights, Labels.of_sides(left, right), kind)


def _named_edges(
    text: Text,
    sample: Sample,
    layout: EdgeListLayout,
    columns: EdgeColumns,
    options: ReadOptions,
    kind: Kind | None,
) -> Edges:
    """Read the edges with their nodes as strings. Add any warnings about them to `columns.warnings`."""
    names, nodes, weights, directions = read_named_edges(text, sample, layout, columns, options)
    if kind in (None, "sym"):
        kind = "asym" if "directed" in directions else "sym" if "undirected" in directions else kind
    if kind != "bip":
        labels, places = numbered_by_name(names, options, columns.warnings)
        return Edges(places[nodes[0]], places[nodes[1]], weights, labels, kind)
    sides, listed = [], names.to_list()
    for used, inverse in (np.unique(side, return_inverse=True) for side in nodes):
        labels, places = numbered_by_name(Labels.of(listed[k] for k in used), options, columns.warnings)
        sides.append((labels, places[inverse]))
    (left, sources), (right, targets) = sides
    return Edges(sources, targets + len(left), weights, Labels.of_sides(left, right), kind)


EDGE_LIST = Format(
    "an edge list",
    "A graph with two nodes and perhaps a weight on each line, as from SNAP, KONECT or a spreadsheet.",
    _read_edge_list,
    recognises=lambda file: file.form == "matrix" and file.options.nodes is not None,
    guess=_read_edge_list,
    gives_csr=True,
    reads_parquet=True,
)
