"""A reader for Matrix Market files.

SciPy's reader is not used, as it crashes on some ordinary files and silently misreads others.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from rcd_dist.errors import InputError, unknown
from rcd_dist.matrices.formats.content import FileContent, Format
from rcd_dist.matrices.formats.csr_assembly import SYMMETRIES, whole_matrix
from rcd_dist.matrices.formats.options import ReadOptions
from rcd_dist.matrices.formats.text.number_spelling import Column, NumberReader, words_of
from rcd_dist.matrices.formats.text.number_table import NumberTable
from rcd_dist.matrices.formats.unpacked import UnpackedFile
from rcd_dist.problems.inputs.sparse import require_room
from rcd_dist.storage.text import NumberedLine, Text

_BANNER = re.compile(r'"?%++\s*+MatrixMarket[\s;,"](.*)', re.IGNORECASE)
_BROKEN_BANNER = re.compile(
    r'"?(%%\s*matrix.?market|%*+\S*+\s+matrix\s+(coordinate|array)\s+\S+\s+\S+$)', re.IGNORECASE
)
_MAX_LINES_BEFORE_BANNER = 50
_BANNER_WORDS = {
    "object": ["matrix"],
    "format": ["coordinate", "array"],
    "field": ["real", "double", "integer", "unsigned-integer", "pattern"],
    "symmetry": ["general", "symmetric", "skew-symmetric", "hermitian"],
}


@dataclass(frozen=True)
class _Header:
    is_array: bool
    field: str
    mirror_sign: int  # 1 if symmetric, -1 if skew-symmetric, and 0 if the file lists every entry
    shape: tuple[int, int]
    entries: int
    size_line: NumberedLine


def _has_banner(file: UnpackedFile) -> bool:
    lines = file.first_lines[:_MAX_LINES_BEFORE_BANNER]
    return any(_BANNER.match(line) or _BROKEN_BANNER.match(line) for line in lines)


def _read_matrix_market(file: UnpackedFile) -> FileContent:
    header = _read_header(file.text)
    require_room(header.shape, header.entries * (2 if header.mirror_sign else 1))
    listed = _read_columns(file.text, header, file.options)
    rows, columns = _indices_of_array(header) if header.is_array else listed[:2]
    values = None if header.field == "pattern" else listed[-1]
    matrix = whole_matrix(rows, columns, values, header.shape, header.mirror_sign)
    return FileContent("mtx", matrix, f"{header.field}, {SYMMETRIES[header.mirror_sign]}")


def _read_banner(text: Text) -> tuple[list[str], Iterator[NumberedLine]]:
    """Return the banner's four words, and the lines after it.

    A file with no banner counts as `coordinate` and `general`.
    """
    lines = text.lines()
    first_lines = list(islice(lines, _MAX_LINES_BEFORE_BANNER))
    for line in first_lines:
        if banner := _BANNER.match(line.text):
            return _banner_words(banner[1], line.number), text.top_lines(line.end, line.number + 1)
    if broken := next((line for line in first_lines if _BROKEN_BANNER.match(line.text)), None):
        raise InputError(
            f"line {broken.number}: the Matrix Market banner is broken. Write it like "
            "'%%MatrixMarket matrix coordinate real symmetric'."
        )
    entries = [words for line in first_lines if (words := words_of(line.text, "%", _separator(line)))]
    field = "pattern" if entries[1:] and len(entries[1]) == 2 else "real"
    return ["matrix", "coordinate", field, "general"], text.top_lines()


def _banner_words(rest: str, line: int) -> list[str]:
    # Some writers add words of their own.
    words = words_of(rest.lower().replace(",", " "))[: len(_BANNER_WORDS)]
    if "complex" in words or "vector" in words:
        found = "complex values" if "complex" in words else "a vector"
        raise InputError(f"line {line}: it holds {found}. Give a real matrix.")
    if len(words) != len(_BANNER_WORDS):
        raise InputError(
            f"line {line}: expected four words after %%MatrixMarket: {', '.join(_BANNER_WORDS)}."
        )
    for word, (what, known) in zip(words, _BANNER_WORDS.items(), strict=True):
        if word not in known:
            raise InputError(f"line {line}: {unknown(what, word[:40], known)}")
    if words[1:3] == ["array", "pattern"]:
        raise InputError(f"line {line}: an array cannot be a pattern. Write 'real' or 'coordinate'.")
    return words


def _separator(size_line: NumberedLine) -> str:
    """Return "," if commas separate the sizes, and so the entries too. Otherwise return ";".

    The commas in `1,000 1,000 5` group thousands, and are not separators.
    """
    sizes = size_line.text.partition("%")[0]
    return "," if "," in sizes and not re.search(r"[0-9][\s;]+[0-9]", sizes) else ";"


def _read_header(text: Text) -> _Header:
    (_, layout, field, symmetry), lines = _read_banner(text)
    line = next((line for line in lines if words_of(line.text, "%", _separator(line))), None)
    if line is None:
        raise InputError("it ends before its size line. Fetch or save it again.")
    words = words_of(line.text, "%", _separator(line))
    names = ["rows", "columns"] if layout == "array" else ["rows", "columns", "entries"]
    if len(words) != len(names) or not all(re.fullmatch(r"\+?[0-9]{1,30}", word) for word in words):
        found = " ".join(words)[:60]
        raise InputError(f"line {line.number}: expected the numbers of {', '.join(names)}, found {found!r}.")
    rows, columns, *declared = map(int, words)
    mirror_sign = {"general": 0, "skew-symmetric": -1}.get(symmetry, 1)
    if mirror_sign and rows != columns:
        raise InputError(
            f"line {line.number}: it is not square ({rows} x {columns}), yet its header says {symmetry}."
        )
    in_array = rows * (rows + mirror_sign) // 2 if mirror_sign else rows * columns
    return _Header(layout == "array", field, mirror_sign, (rows, columns), [*declared, in_array][0], line)


def _read_columns(text: Text, header: _Header, options: ReadOptions) -> list[Any]:
    """Return an array for each column of the file. Row and column indices are shifted to start at 0."""
    columns, size_line = [], header.size_line
    if not header.is_array:
        columns += [Column("row", True, header.shape[0]), Column("column", True, header.shape[1])]
    if header.field != "pattern":
        columns.append(Column("value", whole=header.field.endswith("integer")))
    separator = _separator(size_line)
    numbers = NumberReader(options.decimal, separator if separator in size_line.text else "")
    # The file's size limits the allocation, so that a false header cannot exhaust the memory.
    capacity, found = min(header.entries, text.size // len(columns)), 0
    arrays: list[Any] = [
        np.empty(capacity, np.float64 if column.count is None else np.int32) for column in columns
    ]
    for block in NumberTable(text, columns, numbers, separator).blocks(size_line.end, size_line.number + 1):
        start, found = found, found + block.shape[1]
        for array, values in zip(arrays if found <= capacity else [], block, strict=False):
            array[start:found] = values
            if array.dtype == np.int32:
                array[start:found] -= 1
    if found != header.entries:
        raise InputError(
            f"{header.entries:,} entries declared, {found:,} found. Fetch the file again if it was cut "
            f"short, or mend the size in line {size_line.number}."
        )
    return arrays


def _indices_of_array(header: _Header) -> tuple[Any, Any]:
    """Return the row and column indices of the values of an `array` file.

    It lists one column after another. A symmetric file starts each column at the diagonal, and a
    skew-symmetric one just below it.
    """
    rows, columns = (np.arange(length if header.entries else 0, dtype=np.int32) for length in header.shape)
    if not (header.mirror_sign and header.entries):
        return np.tile(rows, columns.size), np.repeat(columns, rows.size)
    tops = columns + 1 if header.mirror_sign < 0 else columns
    return np.concatenate([rows[top:] for top in tops]), np.repeat(columns, rows.size - tops)


MATRIX_MARKET = Format(
    "a Matrix Market file",
    "Matrix Market: a real matrix as coordinates or as an array.",
    _read_matrix_market,
    recognises=_has_banner,
    has_signature=True,
    gives_csr=True,
)
