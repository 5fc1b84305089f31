"""Harwell-Boeing and Rutherford-Boeing files: a matrix by columns, in Fortran's fixed-width fields."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from rcd_dist.errors import InputError
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.matrices.formats.content import FileContent, Format
from rcd_dist.matrices.formats.csr_assembly import SYMMETRIES, whole_matrix
from rcd_dist.matrices.formats.matrix.fortran_formats import Fields, formats_in
from rcd_dist.matrices.formats.text.ragged import parse_ragged
from rcd_dist.matrices.formats.unpacked import UnpackedFile
from rcd_dist.problems.inputs.sparse import require_room
from rcd_dist.storage.text import NumberedLine, Text, as_string

_TYPE = re.compile(r"([rpciq][suhzr][ae])\s+([0-9]{1,18})\s+([0-9]{1,18})\s+([0-9]{1,18})\b", re.IGNORECASE)
# Fortran drops the letter of an exponent that has three digits.
_FIELD = re.compile(r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[ED]([+-]?[0-9]{1,4})|([+-][0-9]{1,4}))?")
_FIELDS = {"R": "real", "I": "integer", "P": "pattern"}
_MAX_HEADER_LINES = 8
_LINES_AT_ONCE = 2**13

_Lines = Iterator[tuple[int, bytes]]


def _find_header(text: Text) -> list[NumberedLine] | None:
    """Return the header's lines of line counts, of type and sizes, and of formats, or None if absent."""
    lines = list(islice(text.lines(), _MAX_HEADER_LINES))
    for k in range(1, len(lines) - 1):
        if _TYPE.match(lines[k].text) and lines[k + 1].text.startswith("("):
            return lines[k - 1 : k + 2]
    return None


def _read_harwell_boeing(file: UnpackedFile) -> FileContent:
    header = _find_header(file.text)
    if header is None or not (declared := _TYPE.match(header[1].text)):
        raise InputError("its third line does not start with a type such as RSA. Set another format.")
    code, (rows, columns, entries) = declared[1].upper(), map(int, declared.groups()[1:])
    if code[0] not in _FIELDS or code[2] != "A":
        what = (
            "in elemental form" if code[2] != "A" else "complex" if code[0] == "C" else "without its values"
        )
        raise InputError(f"it is a Harwell-Boeing matrix {what} ({code}). Give an assembled, real matrix.")
    sign = {"S": 1, "H": 1, "Z": -1}.get(code[1], 0)
    if sign and rows != columns:
        raise InputError(f"line {header[1].number}: it is not square ({rows} x {columns}), yet it is {code}.")
    require_room((rows, columns), entries * (2 if sign else 1))
    formats = formats_in(header[2], 2 if code[0] == "P" else 3)
    lines = _lines_after(file.text, header[2])
    has_right_sides = (header[0].text.split()[4:] or ["0"])[0].strip("0")
    if has_right_sides:  # Skip their extra header line. Their values follow the matrix, and are not read.
        next(lines, None)

    indptr = _read_numbers(lines, formats[0], columns + 1, "column pointers") - 1
    if indptr[0] != 0 or indptr[-1] != entries or (np.diff(indptr) < 0).any() or (indptr % 1).any():
        raise InputError(f"its column pointers do not rise from 1 to {entries + 1}. Fetch or save it again.")
    indices = _read_numbers(lines, formats[1], entries, "row indices")
    if (faults := (indices < 1) | (indices > rows) | (indices % 1 != 0)).any():
        raise InputError(
            f"the row index {indices[faults.argmax()]:.15g} is not one of 1 to {rows}. Check the sizes in "
            f"line {header[1].number}."
        )
    values = _read_numbers(lines, formats[2], entries, "values") if formats[2:] else None
    of_entries = np.repeat(np.arange(columns, dtype=np.int32), np.diff(indptr).astype(np.int64))
    matrix = whole_matrix(indices.astype(np.int32) - 1, of_entries, values, (rows, columns), sign)
    details = f"{_FIELDS[code[0]]}, {SYMMETRIES[sign]}"
    if has_right_sides:
        details += "; ignored the right-hand sides"
    # Earlier readers ignored a scale factor inside a group, which matters where there is no exponent.
    is_rescaled = re.search(r"\([0-9]*\(1P,?[FG]", header[2].text.upper().replace(" ", ""))
    return FileContent("hb", matrix, details, version=3 if is_rescaled else 2)


def _lines_after(text: Text, last: NumberedLine) -> _Lines:
    """Yield the number and bytes of each later line that is not blank.

    Leading spaces are kept, as they are part of the first fixed-width field.
    """
    lines = (line for block in text.blocks(last.end) for line in bytes(block).splitlines())
    return ((number, line) for number, line in enumerate(lines, last.number + 1) if line.strip(b" \t\x1a"))


def _read_numbers(lines: _Lines, fields: Fields, count: int, what: str) -> Vector:
    """Read the next `count` numbers from `lines`. `what` names them in messages."""
    parts, found, per_line = [np.empty(0)], 0, len(fields.columns)
    while found < count:
        chunk = list(islice(lines, min(_LINES_AT_ONCE, math.ceil((count - found) / per_line))))
        if not chunk:
            raise InputError(f"it ends after {found:,} of its {count:,} {what}. Fetch or save it again.")
        expected = min(count - found, len(chunk) * per_line)
        content = b"\n".join([*(line for _, line in chunk), b""])
        plain = parse_ragged(memoryview(content), 0, ".", " ")
        # The fast parser splits at spaces and takes numbers as written. That is wrong if fields touch, or if
        # they lack a decimal point or an exponent, as Fortran then scales them.
        is_literal = not fields.decimals or content.count(b".") == expected
        is_unscaled = not fields.scale or sum(map(content.count, b"EeDd")) == expected
        if plain and plain.numbers.size == expected and is_literal and is_unscaled:
            parts.append(plain.numbers)
        else:
            counts = (min(per_line, expected - k * per_line) for k in range(len(chunk)))
            rows = (_read_line(*line, fields, size, what) for line, size in zip(chunk, counts, strict=True))
            parts.append(np.array([value for row in rows for value in row]))
        found += expected
    return np.concatenate(parts)


def _read_line(number: int, raw: bytes, fields: Fields, count: int, what: str) -> list[float]:
    """Return the `count` numbers on a line.

    Splitting at spaces is tried before the declared width, because some writers misstate the width.
    """
    line = as_string(raw).upper().replace(",", ".")
    columns = fields.columns[:count]
    # After its first line, Fortran repeats only the last group of a format like (1X,4(I5)).
    indent = columns[0].start if len(line.rstrip()) == columns[-1].stop - columns[0].start else 0
    padded = " " * indent + line
    by_width = [padded[own].replace(" ", "") for own in columns]
    fills_gaps = "".join(by_width) != padded[: columns[-1].stop].replace(" ", "")
    for words in (line.split(), [] if fills_gaps else by_width):
        with suppress(ValueError):
            if len(words) == count:
                return [_value(word, fields) for word in words]
    point = " and with a decimal point" if fields.decimals else ""
    raise InputError(
        f"line {number}: expected {count} {what}, each {columns[0].stop - columns[0].start} characters wide"
        f"{point}, found {line.strip()[:60]!r}. Mend the line."
    )


def _value(word: str, fields: Fields) -> float:
    if not (found := _FIELD.fullmatch(word)):
        raise ValueError(word)
    exponent = found[2] or found[3]
    value = float(f"{found[1]}E{exponent or -fields.scale}")
    # A field without a decimal point is ambiguous: Fortran takes its last digits as decimals, but C does not.
    if math.isinf(value) or (fields.decimals and value and "." not in word):
        raise ValueError(word)
    return value


HARWELL_BOEING = Format(
    "a Harwell-Boeing file",
    "Harwell-Boeing or Rutherford-Boeing: an assembled, real matrix.",
    _read_harwell_boeing,
    recognises=lambda file: not file.wants_vector and _find_header(file.text) is not None,
    gives_csr=True,
)
