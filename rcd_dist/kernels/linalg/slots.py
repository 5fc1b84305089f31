"""A matrix layout for reading rows in a random order: each row has a fixed-size slot of whole cache lines.

A row of ten entries then takes two cache lines, against about five in CSR format. A slot with room for r
entries holds r float64 values, then r uint32 column indices, then the row's length as a uint32. `slots` is a
float64 array with a slot in each row, and `words` is the same memory viewed as uint32.
"""

import numpy as np

from rcd_dist.kernels.linalg.random_rows import ROWS_AHEAD, X_AHEAD
from rcd_dist.kernels.runtime.arrays import CSR, ONE, TABLE, Csr, Indices, Vector, signed, unsigned
from rcd_dist.kernels.runtime.intrinsics import prefetch
from rcd_dist.kernels.runtime.jit import inline, kernel

NUMBERS_PER_LINE = 8  # float64 numbers in a cache line
NO_SLOTS: Vector = np.empty((0, NUMBERS_PER_LINE))


@inline
def slot_capacity(numbers: int) -> int:
    """Return how many matrix entries fit in a slot as large as `numbers` float64 numbers."""
    return (2 * numbers - 1) // 3


@kernel(CSR, TABLE)
def fill_slots(A: Csr, slots: Vector) -> None:
    """Copy each row of A into its slot. Every row must fit."""
    words, room = slots.view(np.uint32), unsigned(slot_capacity(slots.shape[1]))
    for i in range(unsigned(slots.shape[0])):
        start, length = A.indptr[i], A.indptr[i + ONE] - A.indptr[i]
        words[i, room + room + room] = length
        for k in range(length):
            slots[i, k], words[i, room + room + k] = A.data[start + k], A.indices[start + k]


@inline
def _prefetch_slot(slots: Vector, i: int) -> None:
    numbers = unsigned(slots.shape[1])
    k, stop = i * numbers, (i + ONE) * numbers
    while k < stop:
        prefetch(slots, k)
        k += unsigned(NUMBERS_PER_LINE)


@inline
def _prefetch_vector(slots: Vector, words: Indices, x: Vector, i: int) -> None:
    room = unsigned(slot_capacity(slots.shape[1]))
    k = room + room
    stop = k + unsigned(words[i, k + room])
    while k < stop:
        prefetch(x, words[i, k])
        k += ONE


@inline
def prefetch_slots(slots: Vector, words: Indices, x: Vector, rows: Indices, position: int) -> None:
    """Prefetch the slot and the entries of x for rows that follow rows[position], like `prefetch_rows`."""
    _prefetch_slot(slots, unsigned(rows[unsigned(position + ROWS_AHEAD)]))
    _prefetch_vector(slots, words, x, unsigned(rows[unsigned(position + X_AHEAD)]))


@inline
def prefetch_span_of_slots(slots: Vector, words: Indices, x: Vector, rows: Indices) -> None:
    """Like `prefetch_span`."""
    for i in rows:
        _prefetch_slot(slots, unsigned(i))
    for i in rows:
        _prefetch_vector(slots, words, x, unsigned(i))


@inline
def slot_length(slots: Vector, words: Indices, i: int) -> int:
    """Return the number of entries in row i."""
    length: int = signed(words[i, unsigned(3 * slot_capacity(slots.shape[1]))])
    return length


@inline
def read_slot(slots: Vector, words: Indices, x: Vector, i: int, j: int) -> tuple[float, float, float]:
    """Return (Ax)_i, a_ii and a_ij, with the same bits as `read_row`."""
    total = a_ii = a_ij = 0.0
    room = unsigned(slot_capacity(slots.shape[1]))
    k, length = unsigned(0), unsigned(words[i, room + room + room])
    while k < length:
        column, value = words[i, room + room + k], slots[i, k]
        total += value * x[column]
        a_ii = value if column == i else a_ii
        a_ij = value if column == j else a_ij
        k += ONE
    return total, a_ii, a_ij
