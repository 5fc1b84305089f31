"""Sorting listed entries into compressed rows. Each call takes a share of them, so that threads can help."""

from rcd_dist.kernels.runtime.arrays import (
    INDICES,
    OFFSETS,
    ONE,
    REAL,
    VECTOR,
    Indices,
    Offsets,
    Vector,
    unsigned,
)
from rcd_dist.kernels.runtime.intrinsics import prefetch
from rcd_dist.kernels.runtime.jit import inline, kernel

_LONGEST_SORTED_ROW = 64
_ENTRIES_AHEAD = unsigned(16)


@kernel(INDICES, INDICES, REAL, OFFSETS)
def count_entries(rows: Indices, columns: Indices, mirror_sign: float, counts: Offsets) -> None:
    for k in range(rows.size):
        counts[rows[k]] += ONE
        if mirror_sign and rows[k] != columns[k]:
            counts[columns[k]] += ONE


@inline
def _place(row: int, column: int, value: float, cursors: Offsets, indices: Indices, data: Vector) -> None:
    indices[cursors[row]], data[cursors[row]] = column, value
    cursors[row] += ONE


@kernel(INDICES, INDICES, VECTOR, REAL, OFFSETS, INDICES, VECTOR)
def place_entries(
    rows: Indices,
    columns: Indices,
    values: Vector,
    mirror_sign: float,
    cursors: Offsets,
    indices: Indices,
    data: Vector,
) -> None:
    """`cursors` has this share's first place in each row. With no `values`, all are 1."""
    size = unsigned(rows.size)
    for k in range(size):
        soon, later = (
            min(k + _ENTRIES_AHEAD, size - ONE),
            min(k + _ENTRIES_AHEAD + _ENTRIES_AHEAD, size - ONE),
        )
        value = values[k] if values.size else 1.0
        prefetch(cursors, rows[later])
        prefetch(indices, cursors[rows[soon]])
        prefetch(data, cursors[rows[soon]])
        _place(rows[k], columns[k], value, cursors, indices, data)
        if mirror_sign and rows[k] != columns[k]:
            prefetch(cursors, columns[later])
            prefetch(indices, cursors[columns[soon]])
            prefetch(data, cursors[columns[soon]])
            _place(columns[k], rows[k], mirror_sign * value, cursors, indices, data)


@kernel(OFFSETS, INDICES, VECTOR)
def sort_short_rows(indptr: Offsets, indices: Indices, data: Vector) -> None:
    for row in range(indptr.size - 1):
        start, stop = indptr[row], indptr[row + 1]
        if stop - start <= _LONGEST_SORTED_ROW:
            for k in range(start + ONE, stop):
                column, value, place = indices[k], data[k], k
                while place > start and indices[place - ONE] > column:
                    indices[place], data[place] = indices[place - ONE], data[place - ONE]
                    place -= ONE
                indices[place], data[place] = column, value


@kernel(OFFSETS, INDICES, VECTOR, VECTOR)
def remove_first_column(indptr: Offsets, indices: Indices, data: Vector, first: Vector) -> None:
    """Move column 0 of a CSR matrix into `first`, which holds zeros, and close the gaps in place."""
    start, kept = indptr[0], indptr[0]
    for row in range(first.size):
        for k in range(start, indptr[row + 1]):
            if indices[k]:
                indices[kept], data[kept], kept = indices[k] - 1, data[k], kept + ONE
            else:
                first[row] = data[k]
        start, indptr[row + 1] = indptr[row + 1], kept
