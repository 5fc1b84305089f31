"""Building a CSR matrix from lists of rows, columns and values, by a counting sort.

Each call handles a part of the entries, so that several threads can work at once. If `mirror_sign` is not 0,
each off-diagonal entry (i, j) also gives an entry (j, i), multiplied by that sign.
"""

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
    """Add the number of entries in each row to `counts`."""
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
    """Write the entries into the CSR arrays `indices` and `data`. If `values` is empty, all are 1.

    cursors[i] is the position at which this call writes its next entry of row i, and is advanced.
    """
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
    """Sort the entries of each row by column. Rows longer than `_LONGEST_SORTED_ROW` are left as they are."""
    for row in range(indptr.size - 1):
        start, stop = indptr[row], indptr[row + 1]
        if stop - start <= _LONGEST_SORTED_ROW:
            for k in range(start + ONE, stop):
                column, value, position = indices[k], data[k], k
                while position > start and indices[position - ONE] > column:
                    indices[position], data[position] = indices[position - ONE], data[position - ONE]
                    position -= ONE
                indices[position], data[position] = column, value


@kernel(OFFSETS, INDICES, VECTOR, VECTOR)
def remove_first_column(indptr: Offsets, indices: Indices, data: Vector, first: Vector) -> None:
    """Move column 0 of a CSR matrix into `first`, which must hold zeros, and shift the rest left in place."""
    start, kept = indptr[0], indptr[0]
    for row in range(first.size):
        for k in range(start, indptr[row + 1]):
            if indices[k]:
                indices[kept], data[kept], kept = indices[k] - 1, data[k], kept + ONE
            else:
                first[row] = data[k]
        start, indptr[row + 1] = indptr[row + 1], kept
