"""Reading a table of problems' names and their known optima."""

import re
from typing import NamedTuple

from rcd_dist.errors import InputError, at, file_errors
from rcd_dist.matrices.formats.binary.parquet import AS_CSV, is_parquet, parquet_as_csv
from rcd_dist.matrices.formats.text.cells import SPACE, Row, has_comment_mark, records, row_of
from rcd_dist.matrices.formats.text.column_names import name_key
from rcd_dist.matrices.formats.text.digit_groups import without_digit_groups
from rcd_dist.matrices.formats.text.number_spelling import Column, NumberReader, is_meant_as_number
from rcd_dist.storage.decompression import Unpacker
from rcd_dist.storage.location import Location
from rcd_dist.storage.text import NumberedLine, Text

_NAME_HEADING = re.compile(r"(?:file|path|instance|problem|graph|matrix|data|dataset|label)?(?:name)?")
# The first pattern that fits any column of numbers decides.
_VALUE_HEADINGS = ("value|reference", ".*(?:value|opt|best|obj|ref|solution).*", ".*")
_TRAILING_COMMENT = re.compile(r'\s+#\s[^"\t]*$')
_NUMBER_START = re.compile(r"[-+\N{MINUS SIGN}]?[.,]?[0-9]")

_BAD_NUMBER = re.compile(rf"{_NUMBER_START.pattern}|.*\d[.,]\d|n/a$|#.*[!?]$|\?", re.IGNORECASE)


class ReferenceRow(NamedTuple):
    line: int
    name: str
    value: float
    cells: dict[str, str]  # those of the other columns, by heading


def read_references(file: Location) -> list[ReferenceRow]:
    """Return the rows that have a value. A row with an empty value says that the optimum is unknown."""
    with file_errors(f"read {file}"), file.open() as binary, at(str(file)), Unpacker(binary) as unpacker:
        if is_parquet(plain := unpacker.decompressed(binary)):
            text = parquet_as_csv(plain, unpacker)[0]
            with at(AS_CSV):
                return _parse(text, unpacker)
        return _parse(Text(plain, unpacker), unpacker)


def _parse(text: Text, unpacker: Unpacker) -> list[ReferenceRow]:
    all_lines = list(records(without_digit_groups(text, unpacker, is_vector=False).top_lines()))
    comments = [line for line in all_lines if has_comment_mark(line.text.lstrip('"'))]
    lines = [
        line._replace(text=_TRAILING_COMMENT.sub("", line.text))
        for line in all_lines
        if not has_comment_mark(line.text.lstrip('"'))
    ]
    separator = max(("\t", ";", SPACE, ","), key=lambda mark: sum(_splits(line, mark) for line in lines))
    header, rows = _header_and_rows(lines, comments, separator)
    name_column, value_column = _columns(header, rows)
    headings = header.cells if header else ["", ""]
    numbers, references = NumberReader(separator=separator), []
    for line, given in rows:
        # Only a separator can mark a cell as empty.
        may_be_short = separator == "\t" or (separator != SPACE and separator in line.text)
        is_unsplit = len(given) == 1 and any(map(is_meant_as_number, re.split(r"[\s,;]+", given[0])))
        if len(given) > len(headings) or is_unsplit or (len(given) < len(headings) and not may_be_short):
            raise InputError(
                f"line {line.number}: {line.text!r:.60} does not have {len(headings)} cells. Separate the "
                "cells alike on all lines, put quotes around one that holds the separator, and start a "
                "comment with #."
            )
        cells = given + [""] * (len(headings) - len(given))
        if not cells[value_column]:
            continue
        if not cells[name_column]:
            raise InputError(f"line {line.number}: the name is missing. Add it, or delete the line.")
        value = numbers.value(cells[value_column], Column("value"), line.number)
        others = {key: cells[k] for k, key in enumerate(headings) if k not in (name_column, value_column)}
        references.append(ReferenceRow(line.number, cells[name_column], value, others))
    numbers.finish("Write all values with a decimal point, and without thousands separators.")
    return references


def _splits(line: NumberedLine, separator: str) -> bool:
    """Return whether the separator splits the line into a number and something else."""
    cells = row_of(line, separator).cells
    if separator == SPACE and '"' not in line.text:
        # A comma in a number may be its decimal mark, but elsewhere it is more likely the separator.
        if any(re.search("[,;]", cell) and not _is_whole_cell(cell) for cell in cells):
            return False
    elif separator not in line.text:
        return False
    return len(cells) > 1 and any(map(is_meant_as_number, cells))


def _is_whole_cell(word: str) -> bool:
    return is_meant_as_number(word) and not word.startswith(",") and not word.endswith(",")


def _header_and_rows(
    lines: list[NumberedLine], comments: list[NumberedLine], separator: str
) -> tuple[Row | None, list[Row]]:
    """Return the header, unless there are just two columns without one, and the rows below it."""
    rows = [row for line in lines if (row := row_of(line, separator)).cells]
    first = next((k for k, row in enumerate(rows) if _is_data(row)), None)
    if first is None:
        raise InputError("no line has a name and a number. Write one problem on each line, like: keller4 11")
    # A title may stand above the header, and rows without a number below it.
    header = max(reversed(rows[:first]), key=_likeness_to_header, default=None)
    if header:
        below = [row for row in rows[rows.index(header) : first] if len(row.cells) > 1] + rows[first:]
        rows = [row for row in below if row.cells != header.cells]  # Joined files repeat the header.
    filled = [Row(row.line, [*filter(None, row.cells)]) for row in rows]
    has_wide_header = header and separator != SPACE and len([*filter(None, header.cells)]) > 2
    if len(filled[0].cells) == 2 and not has_wide_header:
        return None, filled
    if header is None and (above := [line for line in comments if line.number < rows[0].line.number]):
        header = row_of(above[-1]._replace(text=above[-1].text.lstrip("#% ")), separator)
    if header is None or len(header.cells) < len(rows[0].cells):
        raise InputError(
            f"line {rows[0].line.number}: it has {len(rows[0].cells)} cells, and no header names them all. "
            "Add a header with the columns `name` and `value`, or keep only those two. Put quotes around "
            "a cell that holds the separator."
        )
    return header, rows


def _likeness_to_header(row: Row) -> tuple[bool, int]:
    keys = [*filter(None, map(name_key, row.cells))]
    return len(keys) > 1 and any(map(_NAME_HEADING.fullmatch, keys)), len(row.cells)


def _is_data(row: Row) -> bool:
    """A mistyped number counts too, so that its line is refused and not taken for a header."""
    cells = [*filter(None, row.cells)]
    return len(cells) > 1 and (any(map(is_meant_as_number, cells)) or bool(_BAD_NUMBER.match(cells[-1])))


def _columns(header: Row | None, rows: list[Row]) -> tuple[int, int]:
    """Return the positions of the names and of the values."""
    numeric = {k for row in rows for k, cell in enumerate(row.cells) if _NUMBER_START.match(cell)}
    if header is None:
        is_value_first = 1 not in numeric and is_meant_as_number(rows[0].cells[0])
        return (1, 0) if is_value_first else (0, 1)
    keys = [name_key(heading) for heading in header.cells]
    names = [k for k, key in enumerate(keys) if key and _NAME_HEADING.fullmatch(key)]
    names += [k for k in range(len(keys)) if k < len(rows[0].cells) and _is_text(rows[0].cells[k])]
    name_column = next(iter(names), 0)
    candidates = [k for k, key in enumerate(keys) if k in numeric and k != name_column and key != "options"]
    for pattern in _VALUE_HEADINGS:
        if fitting := [k for k in candidates if re.fullmatch(pattern, keys[k])]:
            break
    if len(fitting) != 1:
        shown = ", ".join(repr(header.cells[k]) for k in fitting or range(len(keys)))
        raise InputError(
            f"line {header.line.number}: it is unclear which column has the optima: {shown:.200}. Name that "
            "column, and no other, `value`."
        )
    return name_column, fitting[0]


def _is_text(cell: str) -> bool:
    return bool(cell) and not is_meant_as_number(cell)
