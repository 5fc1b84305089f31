"""Matrix Market files. SciPy's reader crashes on some ordinary ones and silently misreads others."""

import re
from dataclasses import dataclass
from typing import TextIO

import numpy as np
import scipy.sparse

from rcd_dist.errors import InputError, unknown
from rcd_dist.kernels.arrays import Vector
from rcd_dist.matrices.number_table import Column, NumberTable, words_of
from rcd_dist.problems.sparse import require_room

_BANNER = re.compile(r"\s*%+\s*MatrixMarket\s(.*)", re.IGNORECASE)
_MOST_LINES_BEFORE_BANNER = 50
_LONGEST_HEADER_LINE = 2**20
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
    mirror_sign: int  # 0 where the file lists every entry
    shape: tuple[int, int]
    entries: int
    lines: int


def is_matrix_market(text: TextIO) -> bool:
    lines = [text.readline(_LONGEST_HEADER_LINE) for _ in range(_MOST_LINES_BEFORE_BANNER)]
    text.seek(0)
    return any(map(_BANNER.match, lines))


def read_matrix_market(text: TextIO) -> scipy.sparse.csr_array:
    header = _read_header(text)
    require_room(header.shape, header.entries * (2 if header.mirror_sign else 1))
    table = _read_entries(text, header)
    values = np.ones(header.entries) if header.field == "pattern" else table[:, -1]
    if not header.is_array:
        rows, columns = table[:, :2].T.astype(np.int32) - 1
    elif header.mirror_sign:
        columns, rows = np.triu_indices(header.shape[0], k=int(header.mirror_sign < 0))
    else:
        columns, rows = np.divmod(np.arange(header.entries), max(header.shape[0], 1))
    listed = scipy.sparse.csr_array((values, (rows, columns)), shape=header.shape)
    return _mirrored(listed, header.mirror_sign) if header.mirror_sign else listed


def _read_banner(text: TextIO) -> tuple[list[str], int]:
    line, banner = 0, None
    while banner is None and line < _MOST_LINES_BEFORE_BANNER:
        line, banner = line + 1, _BANNER.match(text.readline(_LONGEST_HEADER_LINE))
    if banner is None:
        raise InputError(
            "it is neither a SciPy .npz file nor a Matrix Market file, which starts with a line like "
            "'%%MatrixMarket matrix coordinate real symmetric'. Add that line, or convert the file."
        )
    words = words_of(banner[1].lower())[: len(_BANNER_WORDS)]  # Some writers add words of their own.
    if "complex" in words or "vector" in words:
        found = "complex values" if "complex" in words else "a vector"
        raise InputError(f"line {line}: it holds {found}. Give a real matrix.")
    if len(words) != len(_BANNER_WORDS):
        raise InputError(
            f"line {line}: expected four words after %%MatrixMarket: {', '.join(_BANNER_WORDS)}."
        )
    for word, (what, known) in zip(words, _BANNER_WORDS.items(), strict=True):
        if word not in known:
            raise InputError(f"line {line}: {unknown(what, word, known)}")
    if words[1:3] == ["array", "pattern"]:
        raise InputError(f"line {line}: an array cannot be a pattern. Write 'real' or 'coordinate'.")
    return words, line


def _read_header(text: TextIO) -> _Header:
    (_, layout, field, symmetry), line = _read_banner(text)
    words: list[str] = []
    while not words:
        content, line = text.readline(), line + 1
        if not content:
            raise InputError("it ends before its size line. Fetch or save it again.")
        words = words_of(content)
    names = ["rows", "columns"] if layout == "array" else ["rows", "columns", "entries"]
    if len(words) != len(names) or not all(re.fullmatch(r"\+?[0-9]{1,30}", word) for word in words):
        found = " ".join(words)[:60]
        raise InputError(f"line {line}: expected the numbers of {', '.join(names)}, found {found!r}.")
    rows, columns, *declared = map(int, words)
    mirror_sign = {"general": 0, "skew-symmetric": -1}.get(symmetry, 1)
    if mirror_sign and rows != columns:
        raise InputError(
            f"line {line}: it is not square ({rows} x {columns}), yet its header says {symmetry}."
        )
    in_array = rows * (rows + mirror_sign) // 2 if mirror_sign else rows * columns
    return _Header(layout == "array", field, mirror_sign, (rows, columns), [*declared, in_array][0], line)


def _read_entries(text: TextIO, header: _Header) -> Vector:
    columns = []
    if not header.is_array:
        columns += [Column("row", True, header.shape[0]), Column("column", True, header.shape[1])]
    if header.field != "pattern":
        columns.append(Column("value", whole=header.field.endswith("integer")))
    table, found = np.empty((header.entries, len(columns))), 0
    for block in NumberTable(text, columns, header.lines + 1).blocks():
        if found + len(block) <= header.entries:
            table[found : found + len(block)] = block
        found += len(block)
    if found != header.entries:
        raise InputError(
            f"{header.entries:,} entries declared, {found:,} found. Fetch the file again if it was cut "
            f"short, or mend the size in line {header.lines}."
        )
    return table


def _mirrored(listed: scipy.sparse.csr_array, sign: int) -> scipy.sparse.csr_array:
    """The whole matrix, from either triangle or from both: an entry listed twice over counts once."""
    lower = scipy.sparse.tril(listed, -1, format="csr")
    upper = sign * scipy.sparse.triu(listed, 1, format="csr").T
    in_both = (lower != 0).multiply(upper != 0)
    clashes = in_both.multiply(lower != upper).tocoo()
    if clashes.data.any():
        i, j = (int(axis[clashes.data.argmax()]) for axis in clashes.coords)
        raise InputError(
            f"its header promises symmetry, but entry ({i + 1}, {j + 1}) is {float(listed[i, j])!r} and "
            f"entry ({j + 1}, {i + 1}) is {float(listed[j, i])!r}. Write 'general' in the header, and set "
            'symmetrize = "mean" or "max".'
        )
    triangle = lower + (upper - upper.multiply(in_both))
    return scipy.sparse.csr_array(triangle + sign * triangle.T + scipy.sparse.diags_array(listed.diagonal()))
