"""Edge lists: their lines, turned into numbered nodes and weights."""

from array import array
from itertools import islice

import numpy as np
import scipy.sparse

from rcd_dist.errors import InputError
from rcd_dist.matrices.formats.cells import SPACE, cells_of, is_marked, is_sure_comment, records, text_of
from rcd_dist.matrices.formats.edge_layout import Layout, Row, find_layout, header_doubt
from rcd_dist.matrices.formats.graph import Edges, adjacency
from rcd_dist.matrices.formats.nodes import numbered_by_id, numbered_by_name
from rcd_dist.matrices.formats.number_table import NumberTable
from rcd_dist.matrices.formats.options import Reading, option
from rcd_dist.matrices.formats.spelling import Column, NumberReader, is_meant_as_number, is_number
from rcd_dist.problems.labels import Labels
from rcd_dist.problems.sparse import require_room
from rcd_dist.text import Text

_WEIGHT = Column("weight")
_BEYOND_CHANCE = 10  # lines
_WIDEST_TABLE = 64  # beyond which its rows are not compared with its columns


def read_edge_list(
    text: Text, reading: Reading, symmetrize: str | None
) -> tuple[scipy.sparse.csr_array, Labels]:
    layout = find_layout(text, reading)
    if not reading.format:
        _refuse_tables(text, layout)
    edges = _numbered_edges(text, layout, reading) or _named_edges(text, layout, reading)
    if not reading.format:
        _refuse_size_line(edges, layout, reading)
    for row in layout.skipped:
        if len(row.cells) > 1 and any(cell in edges.labels for cell in row.cells[:2]):
            raise header_doubt(row)
    if layout.may_start_with_header and layout.kind is None:
        ends = (edges.sources[0], edges.targets[0])
        if not any(np.isin(nodes[1:], ends).any() for nodes in (edges.sources, edges.targets)):
            raise header_doubt(layout.first)
    return adjacency(edges, layout.counts_repeats, symmetrize), edges.labels


def _numbered_edges(text: Text, layout: Layout, reading: Reading) -> Edges | None:
    """The quick way. None unless all cells are plain numbers."""
    if (layout.source, layout.target) != (0, 1) or not (layout.has_comments and layout.separator.isascii()):
        return None
    numbers = NumberReader(reading.decimal, layout.separator)
    comment = "#" if layout.separator == SPACE else "%"  # A spreadsheet's #N/A is none.
    table = NumberTable(text, [_WEIGHT] * layout.width, numbers, layout.separator, comment, ids=2)
    wanted, blocks, count = [0, 1, *([] if layout.weight is None else [layout.weight])], [], 0
    for _, block, _ in table.parsed_blocks(layout.first.line.start):
        if block is None:
            return None
        blocks.append(block[wanted])
        require_room((1, 1), 2 * (count := count + block.shape[1]))
    if not count:
        return None
    columns = np.concatenate(blocks, axis=1)
    blocks.clear()
    ids, weights = columns[:2].astype(np.int64), columns[2].copy() if wanted[2:] else None
    del columns
    if layout.kind != "bip":
        labels, nodes = numbered_by_id(ids)
        return Edges(nodes[0], nodes[1], weights, labels, layout.kind)
    (left, sources), (right, targets) = map(numbered_by_id, ids)
    return Edges(sources, targets + len(left), weights, Labels.of_sides(left, right), layout.kind)


def _named_edges(text: Text, layout: Layout, reading: Reading) -> Edges:
    numbers, kind = NumberReader(reading.decimal, layout.separator), layout.kind
    left: dict[str, int] = {}
    right = {} if kind == "bip" else left
    sources, targets, weights = array("i"), array("i"), array("d")
    for line in records(text.lines(layout.first.line.start, layout.first.line.number)):
        if is_sure_comment(line.text) or (layout.has_comments and is_marked(line.text)):
            continue
        cells = cells_of(text_of(line, layout.separator), layout.separator)
        if not cells or cells == layout.header:  # Files that were joined repeat it.
            continue
        if len(cells) != layout.width:
            cells = _padded(Row(line, cells), layout)
        source, target = cells[layout.source], cells[layout.target]
        if not (source and target):
            raise InputError(f"line {line.number}: {line.text[:60]!r} lacks a node. Mend the line.")
        sources.append(left.setdefault(source, len(left)))
        targets.append(right.setdefault(target, len(right)))
        if layout.weight is not None:
            weights.append(_weight(cells[layout.weight], numbers, line.number))
        if layout.direction is not None and kind in (None, "sym"):
            declared = cells[layout.direction].lower()
            kind = "asym" if declared == "directed" else "sym" if declared == "undirected" else kind
        if len(sources) % 2**20 == 0:
            require_room((len(left), len(right)), 2 * len(sources))
    numbers.finish()
    if not sources:
        raise InputError("it has no edges. Save it again.")
    labels, left_places = numbered_by_name(list(left), reading)
    right_places = left_places
    if right is not left:
        others, right_places = numbered_by_name(list(right), reading)
        labels, right_places = Labels.of_sides(labels, others), right_places + len(labels)
    nodes = left_places[np.asarray(sources)], right_places[np.asarray(targets)]
    return Edges(*nodes, None if layout.weight is None else np.asarray(weights), labels, kind)


def _padded(row: Row, layout: Layout) -> list[str]:
    """Under a header, the last cells of a row may be empty."""
    if len(row.cells) < layout.width and layout.header:
        return row.cells + [""] * (layout.width - len(row.cells))
    mend = "Quote any cell that holds the separator." if len(row.cells) > layout.width else "Mend the line."
    raise InputError(
        f"line {row.line.number}: read as an edge list, it should have {layout.width} cells like "
        f"{'its header' if layout.header else f'line {layout.first.line.number}'}, but "
        f"{row.line.text[:60]!r} has {len(row.cells)}. {mend}"
    )


def _weight(cell: str, numbers: NumberReader, line: int) -> float:
    try:
        return numbers.value(cell, _WEIGHT, line)
    except InputError as error:
        if is_meant_as_number(cell):
            raise
        raise InputError(
            f"{error} If that column holds no weights, set {option('weight', 'none')}."
        ) from None


def _refuse_tables(text: Text, layout: Layout) -> None:
    """A matrix that is written out row by row would pass for a list of edges with further columns."""
    first = layout.first.cells
    if layout.width < 3 or layout.kind:
        return
    if layout.header[:2] == ["", first[0]] or (layout.header[1:2] == first[:1] and layout.width > 3):
        raise InputError(
            "it looks like an adjacency matrix, with the nodes' names along its sides. Save it as a list of "
            f"edges, or remove the names and set {option('format', 'dense')}."
        )
    if layout.header or not all(map(is_number, first)):
        return
    if layout.width <= _WIDEST_TABLE:
        lines = islice(text.lines(layout.first.line.start), layout.width + 1)
        rows = [tuple(cells_of(line.text, layout.separator)) for line in lines]
        if len(rows) != layout.width or (layout.width < 5 and rows != list(zip(*rows, strict=False))):
            return
    raise InputError(
        f"its lines of {layout.width} numbers may be the rows of a matrix, or edges. Set "
        f"{option('format', 'dense')} or {option('format', 'edges')}."
    )


def _refuse_size_line(edges: Edges, layout: Layout, reading: Reading) -> None:
    """A first line that counts the nodes and the other lines looks like an edge."""
    first, others = layout.first.cells, edges.sources.size - 1
    if layout.header or layout.kind or reading.header is not None or first[-1] != str(others):
        return
    source, target = edges.sources[0], edges.targets[0]
    is_long = others >= _BEYOND_CHANCE
    if (
        layout.width == 2
        and is_long
        and first[0] == str(np.union1d(edges.sources[1:], edges.targets[1:]).size)
    ):
        raise header_doubt(layout.first)
    bounds_all = source == edges.sources.max() and target == edges.targets.max()
    if layout.width == 3 and bounds_all and (is_long or source == target) and "0" not in edges.labels:
        line = layout.first.line
        raise InputError(
            f"line {line.number}: {line.text[:60]!r} may be an edge, or the size line of a "
            f"Matrix Market file that lacks its banner. Set {option('format', 'edges')} or "
            f"{option('format', 'mtx')}."
        )
