"""Dense matrices that are written row by row, with or without labels in a header and a first column.

A small matrix can look just like an edge list, so this module also decides which of the two a file is.
"""

import re
from itertools import islice
from typing import NamedTuple

import numpy as np

from rcd_dist.base.memory import require_memory
from rcd_dist.errors import InputError, at
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.matrices.formats.content import FileContent, Format
from rcd_dist.matrices.formats.matrix.plain_array import read_dense, read_vector
from rcd_dist.matrices.formats.options import ReadOptions, ambiguity, option
from rcd_dist.matrices.formats.text.cells import ABSENT, SPACE, Row, cells_of, text_of
from rcd_dist.matrices.formats.text.column_names import named_pair, source_and_target
from rcd_dist.matrices.formats.text.column_values import are_distinct, are_row_numbers, are_whole
from rcd_dist.matrices.formats.text.number_spelling import Column, NumberReader, is_meant_as_number
from rcd_dist.matrices.formats.text.ragged import parse_ragged
from rcd_dist.matrices.formats.text.sample import Sample
from rcd_dist.matrices.formats.unpacked import UnpackedFile
from rcd_dist.problems.inputs.label_matching import are_default_names, column_order
from rcd_dist.problems.inputs.labels import Labels
from rcd_dist.storage.text import Text

_MAX_TITLE_LINES = 3
_MAX_EDGE_COLUMNS = 4  # two nodes, a weight and a time
_BIPARTITE_ADVICE = "If they are the two sides of a bipartite graph, save it as a list of edges."


class _LabelLayout(NamedTuple):
    """Where a dense matrix has its labels."""

    rows: list[Row]  # the first rows below any header
    header: list[str]  # the labels of the columns
    has_row_labels: bool
    is_guess: bool = False  # All labels are numbers, so they could also be entries.
    corner: str = ""  # the name above the row labels

    @property
    def first_value_column(self) -> int:
        return 1 if self.has_row_labels else 0

    @property
    def width(self) -> int:
        return len(self.header) or len(self.rows[0].cells) - self.first_value_column

    @property
    def row_labels(self) -> list[str]:
        return [row.cells[0] for row in self.rows] if self.has_row_labels else []

    @property
    def labels_match(self) -> bool:
        """Whether the row labels are among the column labels, and are not mere row numbers."""
        labels = self.row_labels
        is_within = bool(labels) and are_distinct(labels) and set(labels) <= set(self.header)
        return is_within and not self.is_guess and not are_row_numbers(self.header)


def _read_array(file: UnpackedFile) -> FileContent:
    """Read a file that is known to be a dense array, which may have any shape."""
    if file.wants_vector:
        return read_vector(file.text, file.options)
    file.text.longest_line = 2 * file.text.size
    text, sample, options = file.text, file.sample, file.options
    layout = _find_layout(text, sample, options)
    if layout and (layout.has_row_labels or layout.header):
        content = _read(text, sample, layout, options)
        if not layout.is_guess or (layout.width > 2 and _is_symmetric(content.values)):
            # Version 1 of the readers skipped a header of words, and so gave the same matrix.
            return (
                content if layout.has_row_labels or are_whole(layout.header) else content._replace(version=1)
            )
    return FileContent("dense", read_dense(text, options, is_vector=False), "no labels")


def _read_if_matrix(file: UnpackedFile) -> FileContent | None:
    """Read the file as a square matrix, or return None if its rows are more likely to be edges."""
    text, sample, options = file.text, file.sample, file.options
    layout = None if sample.konect else _find_layout(text, sample, options)
    if layout is None or (source_and_target(layout.header) and not layout.labels_match):
        return None
    n, count = layout.width, _count_rows(text, sample, layout.rows[0], layout.width + 1)
    if n < 2 or (count != n and not layout.labels_match) or (n == 2 and layout.is_guess):
        return None
    try:
        with at("read as a dense array"):
            content = _read(text, sample, layout, options)
    except InputError:
        if layout.labels_match or n > _MAX_EDGE_COLUMNS:
            raise
        return None
    if count != n:
        raise InputError(
            f"it is a matrix with labels, which has {n:,} columns but {len(content.values):,} "
            "rows. Fetch it again if it was cut short."
        )
    is_matrix = _is_matrix(content.values, layout)
    if is_matrix is None:
        needs_header = layout.is_guess and layout.header
        raise ambiguity(
            f"its lines of {n} numbers may be the rows of a matrix, or edges",
            {
                "a matrix": option("format", "dense")
                + (f" and {option('header', True)}" if needs_header else ""),
                "edges": option("format", "edges"),
            },
        )
    return content if is_matrix else None


def _is_matrix(values: Vector, layout: _LabelLayout) -> bool | None:
    """Return True if a square array is a matrix, False if it is edges, and None if it may be either."""
    n, is_symmetric, has_zero_diagonal = len(values), _is_symmetric(values), not values.diagonal().any()
    has_names = layout.has_row_labels and not any(map(is_meant_as_number, layout.row_labels))
    if layout.labels_match:
        return True
    if n == 2:
        is_unlike_edges = layout.has_row_labels or (has_zero_diagonal and values[0, 1] != 1)
        return (
            None
            if has_names or (is_symmetric and is_unlike_edges and not named_pair(layout.header))
            else False
        )
    if is_symmetric:
        # A zero in the third column speaks against edges, as weights are rarely zero. But without labels that
        # alone is too little to decide.
        has_weights = values[:, 2].all() or not (layout.header or layout.has_row_labels)
        could_be_edges = (
            n <= _MAX_EDGE_COLUMNS and not has_names and has_weights and not (values[:, :2] % 1).any()
        )
        return None if could_be_edges else True
    if layout.is_guess and layout.has_row_labels:
        return False
    if n > _MAX_EDGE_COLUMNS:
        return True if has_names or (layout.has_row_labels and layout.header) else None
    return None if has_names or has_zero_diagonal else False


def _is_symmetric(values: Vector) -> bool:
    if values.shape[0] != values.shape[1]:
        return False
    if np.allclose(values, values.T, rtol=1e-9, atol=0):
        return True
    # Fractions that float32 holds exactly, as in a Parquet table of that type, have its rounding errors.
    with np.errstate(over="ignore"):
        is_coarse = bool((values % 1).any()) and np.array_equal(values, values.astype(np.float32))
    return is_coarse and np.allclose(values, values.T, atol=1e-5 * abs(values).max(axis=1))


def _find_layout(text: Text, sample: Sample, options: ReadOptions) -> _LabelLayout | None:
    """Return where the labels are, or None unless all cells outside a header and first column are numbers."""

    def holds_numbers(row: Row) -> bool:
        return all(map(_is_entry, row.cells[1 : 2 * _MAX_EDGE_COLUMNS]))

    width = max((len(row.cells) for row in sample.rows[-1:]), default=0)
    for start, top in enumerate(sample.rows[: _MAX_TITLE_LINES + 1]):
        below = sample.rows[start + 1 :]
        if not (below and all(map(holds_numbers, below))):
            continue
        if (with_corner := _LabelLayout(below, top.cells[1:], True)).labels_match and not is_meant_as_number(
            top.cells[0]
        ):
            return with_corner
        if len(below[0].cells) != width:
            continue
        count = _count_rows(text, sample, top, width + 2)
        if len(top.cells) == width:
            return _layout_of_rectangle(top, below, count, options)
        # R's write.table leaves out the top left cell, so its header is one cell short.
        without_corner = _LabelLayout(below, top.cells, True)
        is_labelled = top.line.text.startswith('"') or count == width or without_corner.labels_match
        if len(top.cells) == width - 1 and is_labelled and are_distinct(without_corner.row_labels):
            return without_corner
        if not any(map(str.isalpha, top.line.text)):
            break
    return None


def _is_entry(cell: str) -> bool:
    """Return whether a cell is a number or a missing value, which is refused later with its own message."""
    return not cell or is_meant_as_number(cell) or bool(ABSENT.fullmatch(cell))


def _layout_of_rectangle(top: Row, below: list[Row], count: int, options: ReadOptions) -> _LabelLayout:
    """Return where the labels are if the top row is as wide as the others. `count` includes that row."""
    (corner, *others), side, width = top.cells, [row.cells[0] for row in below], len(top.cells)
    has_names = not all(map(is_meant_as_number, side))
    has_header = not all(map(_is_entry, others)) or not corner
    has_header = has_header or (not is_meant_as_number(corner) and (count == width or not has_names))
    if has_header or options.header:
        has_row_labels = (
            has_names or not corner or (count == width and are_whole(side) and are_distinct(side))
        )
        return _LabelLayout(below, others if has_row_labels else top.cells, has_row_labels, corner=corner)
    if has_names:
        return _LabelLayout([top, *below], [], True)
    are_ids = are_row_numbers(top.cells) or (width > 2 and are_whole(top.cells) and are_distinct(top.cells))
    if options.header is None and count == width + 1 and are_ids:
        return _LabelLayout(below, top.cells, False, is_guess=True)
    if count == width - 1 and are_whole([corner, *side]) and are_distinct([corner, *side]):
        return _LabelLayout([top, *below], [], True, is_guess=True)
    return _LabelLayout([top, *below], [], False)


def _count_rows(text: Text, sample: Sample, first: Row, limit: int) -> int:
    """Count the rows from `first` on, but stop at `limit`."""
    return sum(1 for _ in islice(sample.without_comments(text.lines(first.line.start)), limit))


def _read(text: Text, sample: Sample, layout: _LabelLayout, options: ReadOptions) -> FileContent:
    separator, first, width = sample.separator, layout.rows[0].line, layout.width
    mark = r"\s" if separator == SPACE else re.escape(separator)
    first_cell = re.compile(rf'"(?:[^"]|"")*+"|[^{mark}]*+' if layout.has_row_labels else "")
    numbers, labels, rows = NumberReader(options.decimal, separator), [], []
    next_check = 0
    for line in sample.without_comments(text.lines(first.start, first.number)):
        found = first_cell.match(whole := text_of(line, separator))
        assert found
        labels.append("".join(cells_of(found[0] + separator, separator)))
        rest = memoryview(f"{whole[found.end() :]}\n".encode())
        parsed = parse_ragged(rest, line.number, numbers.point, separator) if separator.isascii() else None
        if parsed and parsed.numbers.size == width:
            rows.append(parsed.numbers)
        else:
            rows.append(
                _parse_row_slowly(
                    cells_of(whole, separator)[layout.first_value_column :], width, numbers, line.number
                )
            )
        if len(rows) >= next_check:  # Looking up the memory limit takes longer than parsing a short row.
            require_memory(3 * 8 * width * len(rows), "its table of numbers")
            next_check = len(rows) * 65 // 64
    numbers.finish()
    return _with_labels(np.array(rows), labels if layout.has_row_labels else [], layout)


def _parse_row_slowly(cells: list[str], width: int, numbers: NumberReader, line: int) -> Vector:
    """Parse a row that the compiled parser gave up on, or raise an error that names the fault."""
    if len(cells) > width:
        raise InputError(f"line {line}: expected {width} numbers, found {len(cells)}. Mend the line.")
    if "" in (cells := cells + [""] * (width - len(cells))):
        raise InputError(
            f"line {line}: column {cells.index('') + 1} of the matrix is empty. Write 0 for no entry."
        )
    return np.array([numbers.value(cell, Column("value"), line) for cell in cells])


def _with_labels(values: Vector, row_labels: list[str], layout: _LabelLayout) -> FileContent:
    """Return the matrix with its labels, and with its columns in the order of its rows."""
    header = layout.header
    used = [place for place, labels in (("header", header), ("first column", row_labels)) if labels]
    details = f"labels in the {' and the '.join(used)}" if used else "no labels"
    is_square = values.shape[0] == values.shape[1]
    has_both = is_square and header and row_labels
    if has_both and (order := column_order(row_labels, header, not layout.corner, _BIPARTITE_ADVICE)):
        values = values[:, order]
        details += "; columns put in the order of the rows"
    # If the rows are only numbered, the names of the columns make better labels.
    prefers_header = is_square and (
        not row_labels or (are_row_numbers(row_labels) and not are_default_names(header))
    )
    labels = header if prefers_header else row_labels
    return FileContent("dense", values, details, Labels.of(labels) if labels else None, version=2)


DENSE = Format(
    "a dense array",
    "A matrix written row by row, with or without labels, or a vector.",
    _read_array,
    recognises=lambda file: file.wants_vector,
    guess=_read_if_matrix,
    reads_parquet=True,
)
