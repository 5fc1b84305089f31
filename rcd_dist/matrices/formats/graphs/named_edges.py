"""Parsing an edge list whose nodes are names: with pyarrow if it is regular, and otherwise line by line."""

from array import array
from typing import Any, NamedTuple

import numpy as np

from rcd_dist.errors import InputError
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.matrices.formats.graphs.edge_columns import EdgeColumns
from rcd_dist.matrices.formats.graphs.edge_layout import EdgeListLayout
from rcd_dist.matrices.formats.options import ReadOptions, option
from rcd_dist.matrices.formats.text.arrow_csv import factorize, is_worth_arrow, parse_block
from rcd_dist.matrices.formats.text.cells import SPACE, Row, repeats_header, row_of
from rcd_dist.matrices.formats.text.number_spelling import Column, NumberReader, is_meant_as_number
from rcd_dist.matrices.formats.text.sample import Sample
from rcd_dist.matrices.formats.threads import map_blocks
from rcd_dist.problems.inputs.labels import Labels
from rcd_dist.problems.inputs.sparse import require_room
from rcd_dist.storage.text import Text

_WEIGHT = Column("weight")
_PLAIN_BYTES = bytes([ord("\n"), *range(32, 127)])


class NamedEdges(NamedTuple):
    names: Labels  # sorted
    nodes: Any  # a 2 x m array of indices into `names`: the sources and the targets
    weights: Vector | None
    directions: set[str]  # the words in Gephi's column Type, in lower case


def read_named_edges(
    text: Text, sample: Sample, layout: EdgeListLayout, columns: EdgeColumns, options: ReadOptions
) -> NamedEdges:
    may_be_clean = is_worth_arrow(text) and options.decimal != "comma"
    quickly = _read_quickly(text, sample.separator, layout, columns) if may_be_clean else None
    return quickly or _read_slowly(text, sample, layout, columns, options)


def _read_quickly(
    text: Text, separator: str, layout: EdgeListLayout, columns: EdgeColumns
) -> NamedEdges | None:
    """Parse the edges with pyarrow. Return None wherever `_read_slowly` might give another result."""
    import pyarrow as pa

    first, used = layout.rows[0].line, [k for k in columns[:4] if k is not None]
    if len(set(used)) < len(used):
        return None
    separator = SPACE if separator == "\t" and "\t" not in first.text else separator
    types = {k: "float64" if k == columns.weight else "string" for k in used}

    def parse(lines: memoryview) -> Any:
        block = bytes(lines)
        if separator == SPACE and first.text.endswith("}"):
            block = _without_networkx_braces(block)
        elif separator in ",;" and f"{separator} " in first.text and b'"' not in block:
            block = block.replace(f"{separator} ".encode(), separator.encode())
        return parse_block(block, separator, layout.width, types)

    tables, count = [], 0
    for table in map_blocks(parse, text.blocks(first.start)):
        if table is None:
            return None
        tables.append(table)
        require_room((1, 1), 2 * (count := count + table.num_rows))
    table = pa.concat_tables(tables)
    ends = pa.chunked_array([chunk for end in columns[:2] for chunk in table[str(end)].chunks])
    names, nodes = factorize(ends)
    weights = None if columns.weight is None else table[str(columns.weight)].to_numpy().copy()
    may_repeat_header = layout.header and all(layout.header[end] in names for end in columns[:2])
    has_line_breaks = len(names) > nodes.max() + 1
    if may_repeat_header or has_line_breaks or not _are_clean(names, separator):
        return None
    if weights is not None and not np.isfinite(weights).all():
        return None
    directions = [] if columns.direction is None else table[str(columns.direction)].unique().to_pylist()
    return NamedEdges(names, nodes.reshape(2, -1), weights, {word.strip().lower() for word in directions})


def _are_clean(names: Labels, separator: str) -> bool:
    """Return whether `_read_slowly` would leave all these names as they are, and refuse none."""
    text = b"\n" + names.text
    marks = [b'"', b"}\n", *([b" ", b"\n#", b"\n%"] if separator == SPACE else [b"\n ", b" \n"])]
    # The names are sorted, so an empty one would come first. Each mark is first looked for without its
    # newline, as searching for one byte is many times as fast as for two.
    if text.startswith(b"\n\n") or any(mark.strip(b"\n") in text and mark in text for mark in marks):
        return False
    return text.translate(None, _PLAIN_BYTES).decode().isprintable()


def _without_networkx_braces(block: bytes) -> bytes:
    """Replace NetworkX's attribute dicts by their weights, if all are empty or all start with a weight."""
    lines = block.count(b"\n")
    if block.count(b" {}\n") == lines:
        return block.replace(b" {}\n", b"\n")
    if block.count(b" {'weight': ") == block.count(b"}\n") == lines:
        return block.replace(b"{'weight': ", b"").replace(b"}\n", b"\n")
    return block


def _read_slowly(
    text: Text, sample: Sample, layout: EdgeListLayout, columns: EdgeColumns, options: ReadOptions
) -> NamedEdges:
    """Parse the edges line by line in Python, or raise an error that names the faulty line."""
    numbers, first = NumberReader(options.decimal, sample.separator), layout.rows[0].line
    advice = f"If the nodes are right and that column holds no weights, set {option('weight', 'none')}."
    if sample.separator == SPACE and layout.width > 3 and not layout.header:
        advice = "Names with spaces may have shifted the columns. Save the file with tabs between its cells."
    places: dict[str, int] = {}
    sources, targets, weights, directions = array("i"), array("i"), array("d"), set()
    for line in sample.without_comments(text.lines(first.start, first.number)):
        cells = (row := row_of(line, sample.separator)).cells
        if not cells or repeats_header(cells, layout.header):
            continue
        if len(cells) != layout.width:
            cells = _padded(row, layout)
        source, target = cells[columns.source], cells[columns.target]
        if not (source and target):
            raise InputError(f"line {line.number}: {line.text[:60]!r} lacks a node. Mend the line.")
        sources.append(places.setdefault(source, len(places)))
        targets.append(places.setdefault(target, len(places)))
        if columns.weight is not None:
            weights.append(_weight(cells[columns.weight], numbers, line.number, advice))
        if columns.direction is not None:
            directions.add(cells[columns.direction].lower())
        if len(sources) % 2**20 == 0:
            require_room((len(places), len(places)), 2 * len(sources))
    numbers.finish()
    if not sources:
        raise InputError("it has no edges. Save it again.")
    given = None if columns.weight is None else np.asarray(weights)
    names = sorted(places)
    ranks = np.argsort([places[name] for name in names]).astype(np.int32)
    return NamedEdges(Labels.of(names), ranks[np.array([sources, targets])], given, directions)


def _padded(row: Row, layout: EdgeListLayout) -> list[str]:
    """Return the row's cells, padded with empty ones. Raise if it is too long, or short with no header."""
    if len(row.cells) < layout.width and layout.header:
        return row.cells + [""] * (layout.width - len(row.cells))
    advice = "Quote any cell that holds the separator." if len(row.cells) > layout.width else "Mend the line."
    raise InputError(
        f"line {row.line.number}: read as an edge list, it should have {layout.width} cells like "
        f"{'its header' if layout.header else f'line {layout.rows[0].line.number}'}, but "
        f"{row.line.text[:60]!r} has {len(row.cells)}. {advice}"
    )


def _weight(cell: str, numbers: NumberReader, line: int, advice_for_text: str) -> float:
    """Parse a weight. If the cell is not a number at all, add `advice_for_text` to the error."""
    try:
        return numbers.value(cell, _WEIGHT, line)
    except InputError as error:
        if is_meant_as_number(cell):
            raise
        raise InputError(f"{error} {advice_for_text}") from None
