"""Tables of measurements, such as CSV files: one column is the target y, and the others are the features."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from rcd_dist.errors import InputError, unknown
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.matrices.formats.content import FileContent, Format, shown_columns
from rcd_dist.matrices.formats.data.libsvm import is_libsvm
from rcd_dist.matrices.formats.options import ReadOptions, ambiguity, option
from rcd_dist.matrices.formats.text.arrow_csv import is_worth_arrow, parse_block
from rcd_dist.matrices.formats.text.cells import Row, repeats_header, row_of
from rcd_dist.matrices.formats.text.column_names import is_id_name, name_key
from rcd_dist.matrices.formats.text.column_values import are_distinct, are_row_numbers, numbers_in
from rcd_dist.matrices.formats.text.number_spelling import Column, NumberReader, is_meant_as_number
from rcd_dist.matrices.formats.text.sample import MAX_LEADING_ROWS, Sample
from rcd_dist.matrices.formats.unpacked import UnpackedFile
from rcd_dist.problems.inputs.sparse import require_room
from rcd_dist.storage.text import Text, line_count, lines_of

_BOOLEANS = {"true": 1.0, "false": 0.0}
_MISSING = ("na", "n/a", "#n/a", "nan", "null", "none", "?")


@dataclass(frozen=True)
class _Table:
    sample: Sample
    names: list[str]  # empty if there is no header
    rows: list[Row]  # the first rows below the header
    width: int


def _read_table(file: UnpackedFile) -> FileContent:
    """Read a table into one CSR array, with the target in column 0 and the features after it."""
    text, sample, options = file.text, file.sample, file.options
    table = _find_table(sample, options)
    target = _target_column(table, options.target)
    # pandas and R save the names of the rows in a first column that has no name.
    ignored = [
        k for k, name in enumerate(table.names[:2]) if name_key(name) in ("", "unnamed0") and k != target
    ]
    ignored = ignored if ignored[:1] == [0] else []
    features = [k for k in range(table.width) if k not in (target, *ignored)]
    if not features:
        raise InputError("it has no column besides the target. Add the features.")
    blocks, rows, entries, version, header = [], 0, 0, 2, numbers_in(table.names)
    for block in _blocks(text, table, [target, *features], NumberReader(options.decimal, sample.separator)):
        # Earlier readers dropped a row that was spelt like a header of numbers.
        if len(header) == table.width and (block == np.take(header, [target, *features])).all(axis=1).any():
            version = 3
        blocks.append(scipy.sparse.csr_array(block))
        require_room((rows := rows + len(block), table.width), entries := entries + blocks[-1].nnz)
    used = {"target in": [target], "features in": features, "ignored": ignored}
    details = "; ".join(f"{role} {shown_columns(own, table.names)}" for role, own in used.items() if own)
    warnings = [
        f"{shown_columns([k], table.names)} seems to hold ids. Delete it, or it is used as a feature."
        for k in features[: len(table.names)]
        if _holds_ids(table, k)
    ]
    return FileContent(
        "table", scipy.sparse.vstack(blocks, "csr"), details, warnings=warnings, version=version
    )


def _find_table(sample: Sample, options: ReadOptions) -> _Table:
    """Find the header, if there is one, and the first row of data."""
    rows, width = sample.rows, sample.width
    leading = rows[:MAX_LEADING_ROWS]
    # Skip titles, which have fewer cells than the table. A row of numbers is kept even if it is short, as its
    # last cells may be empty. The header of R's write.table is one cell short, and is recovered below.
    start = next((k for k, row in enumerate(leading) if len(row.cells) >= width or _has_numbers(row)), None)
    if start is None or width < 2:
        raise InputError("it has no rows of several cells. Save it as CSV, with a column for each feature.")
    first, above = rows[start], rows[start - 1].cells if start else []
    is_data = all(_is_value(cell) for cell in first.cells[1:]) and (_is_value(first.cells[0]) or bool(start))
    if (
        is_data
        and len(above) == width - 1
        and options.header is not False
        and _are_row_names(rows[start:], above)
    ):
        return _Table(sample, ["", *above], rows[start:], width)
    has_header = options.header
    if has_header is None:
        is_named = isinstance(options.target, str) and options.target in first.cells
        has_header = is_named or not first.cells[0] or not _has_numbers(first) or not is_data
        if not has_header and first.cells == [*map(str, range(width))]:  # pandas' default names
            readings = {"a header": option("header", True), "a row of data": option("header", False)}
            raise ambiguity(f"line {first.line.number} may name the columns by number", readings)
    body = rows[start + 1 :] if has_header else rows[start:]
    if not body:
        raise InputError(f"it has no rows after its header, in line {first.line.number}. Save it again.")
    return _Table(sample, first.cells if has_header else [], body, max(width, len(first.cells)))


def _is_value(cell: str) -> bool:
    """Return whether a cell is a number, a boolean or a missing value, and so not a name."""
    return not cell or is_meant_as_number(cell) or cell.lower() in (*_BOOLEANS, *_MISSING)


def _has_numbers(row: Row) -> bool:
    return all(map(_is_value, row.cells[1:] or row.cells)) and len(row.cells) > 1


def _are_row_names(rows: list[Row], header: list[str]) -> bool:
    """Return whether the first column holds R's row names: row numbers, or distinct quoted strings."""
    names = [row.cells[0] for row in rows]
    return are_row_numbers(names) or (
        rows[0].line.text.startswith('"') and are_distinct(names) and bool(header)
    )


def _target_column(table: _Table, target: int | str | None) -> int:
    names, keys = table.names, [name_key(name) for name in table.names]
    if target is None:
        raise InputError(
            f"it is a table with {shown_columns(range(table.width), names)}. Set target (--target) to the "
            "name or number of the one that holds y."
        )
    is_position = isinstance(target, int) or target not in names
    if is_position and re.fullmatch("[0-9]{1,9}", str(target)) and 1 <= int(target) <= table.width:
        return int(target) - 1
    found = [k for k, name in enumerate(names) if name == str(target)]
    found = found or [k for k, key in enumerate(keys) if key == name_key(str(target)) != ""]
    if len(found) == 1:
        return found[0]
    fault = (
        f"{len(found)} columns are called {target!r}."
        if found
        else unknown("target", str(target), filter(None, names))
    )
    raise InputError(f"{fault} {'Give' if found else 'Or give'} its number, from 1 to {table.width}.")


def _holds_ids(table: _Table, k: int) -> bool:
    cells = [row.cells[k] for row in table.rows if k < len(row.cells)]
    return k < len(table.names) and is_id_name(table.names[k]) and are_distinct(cells)


def _blocks(text: Text, table: _Table, columns: list[int], numbers: NumberReader) -> Iterator[Vector]:
    """Yield the given columns as dense arrays, block by block. pyarrow parses large, regular files."""
    (first, cells), separator = table.rows[0], table.sample.separator
    booleans = {k for k, cell in enumerate(cells) if cell.lower() in _BOOLEANS}
    types = {k: "bool" if k in booleans else "float64" for k in columns}
    line, count = first.number, 0
    for block in text.blocks(first.start):
        parsed = (
            parse_block(bytes(block), separator, table.width, types, numbers.point)
            if is_worth_arrow(text)
            else None
        )
        values = None if parsed is None else np.array([*map(np.asarray, parsed.columns)], float).T
        if values is None or not np.isfinite(values).all():
            rows = (row_of(own, separator) for own in table.sample.without_comments(lines_of(block, line)))
            data = (row for row in rows if row.cells and not repeats_header(row.cells, table.names))
            lists = [_values(row, count + k, table, columns, numbers) for k, row in enumerate(data, 1)]
            values = np.array(lists).reshape(-1, len(columns))
        yield values
        line, count = line + line_count(block), count + len(values)
    numbers.finish()


def _values(row: Row, number: int, table: _Table, columns: list[int], numbers: NumberReader) -> list[float]:
    """Parse the given columns of one row in Python. `number` counts the rows from 1, for messages."""
    line, values = row.line.number, []
    if len(row.cells) > table.width:
        raise InputError(
            f"line {line}: row {number} has {len(row.cells)} cells, and the table has {table.width} columns. "
            "Quote any cell that holds the separator."
        )
    for k in columns:
        cell = row.cells[k] if k < len(row.cells) else ""
        if cell.lower() in _BOOLEANS:
            values.append(_BOOLEANS[cell.lower()])
        elif is_meant_as_number(cell) and cell.lower() not in _MISSING:
            values.append(numbers.value(cell, Column(f"value in {shown_columns([k], table.names)}"), line))
        else:
            fault = (
                f"is {f'missing ({cell!r})' if cell else 'empty'}. Fill it in, or delete the row."
                if _is_value(cell)
                else f"holds the text {cell[:40]!r}. Delete the column, or code it as numbers."
            )
            raise InputError(f"line {line}: {shown_columns([k], table.names)} of row {number} {fault}")
    return values


TABLE = Format(
    "a table",
    "A data set as CSV, TSV or Parquet, in which the column `target` holds y.",
    _read_table,
    recognises=lambda file: file.options.target is not None and not is_libsvm(file.first_lines[:1]),
    guess=lambda file: _read_table(file) if file.form == "data" else None,
    is_data=True,
    gives_csr=True,
    reads_parquet=True,
)
