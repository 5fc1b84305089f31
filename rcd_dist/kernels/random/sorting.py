"""Sorting the column indices of a generated row in place, since kernels cannot allocate."""

from rcd_dist.kernels.runtime.arrays import Indices, unsigned
from rcd_dist.kernels.runtime.jit import inline

_LONGEST_INSERTION_SORT = 48


@inline
def _sift_down(heap: Indices, root: int, size: int) -> None:
    while 2 * root + 1 < size:
        child = 2 * root + 1
        if child + 1 < size and heap[child + 1] > heap[child]:
            child += 1
        if heap[root] >= heap[child]:
            return
        heap[root], heap[child] = heap[child], heap[root]
        root = child


@inline
def _sort(row: Indices) -> None:
    """Sort in place, by insertion sort if the row is short and by heapsort otherwise."""
    if row.size <= _LONGEST_INSERTION_SORT:
        # min and max replace branches, which the processor would mispredict on random columns.
        for end in range(1, row.size):
            carried = row[unsigned(end)]
            for k in range(unsigned(end)):
                row[k], carried = min(row[k], carried), max(row[k], carried)
            row[unsigned(end)] = carried
        return
    for root in range(row.size // 2 - 1, -1, -1):
        _sift_down(row, root, row.size)
    for end in range(row.size - 1, 0, -1):
        row[0], row[end] = row[end], row[0]
        _sift_down(row, 0, end)


@inline
def append_distinct(columns: Indices, out: Indices, filled: int) -> int:
    """Sort `columns`, and write its distinct values to `out` from position `filled` on.

    Return the position after the last value. `columns` may be a part of `out` at or after `filled`.
    """
    _sort(columns)
    previous = -1
    for column in columns:
        out[unsigned(filled)] = column
        filled += column != previous
        previous = column
    return filled
