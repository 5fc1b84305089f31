"""A matrix whose rows each fill a slot of whole cache lines, for reading them in a random order.

A row of ten entries then takes two lines, where its pointer, columns and values take about five.
A slot holds room for so many values, then as many 32-bit columns, then the row's length.
"""

import numpy as np

from rcd_dist.kernels.linalg.random_rows import ROWS_AHEAD, X_AHEAD
from rcd_dist.kernels.runtime.arrays import CSR, ONE, TABLE, Csr, Indices, Vector, unsigned
from rcd_dist.kernels.runtime.intrinsics import prefetch
from rcd_dist.kernels.runtime.jit import inline, kernel

NUMBERS_PER_LINE = 8  # of the cache
NO_SLOTS: Vector = np.empty((0, NUMBERS_PER_LINE))


@inline
def room_in_slot(numbers: int) -> int:
    """The entries that fit a slot of so many 64-bit numbers."""
    return (2 * numbers - 1) // 3


@kernel(CSR, TABLE)
def fill_slots(A: Csr, slots: Vector) -> None:
    words, room = slots.view(np.uint32), unsigned(room_in_slot(slots.shape[1]))
    for i in range(unsigned(slots.shape[0])):
        start, length = A.indptr[i], A.indptr[i + ONE] - A.indptr[i]
        words[i, room + room + room] = length
        for k in range(length):
            slots[i, k], words[i, room + room + k] = A.data[start + k], A.indices[start + k]


@inline
def prefetch_slots(slots: Vector, words: Indices, x: Vector, rows: Indices, position: int) -> None:
    numbers, room = unsigned(slots.shape[1]), unsigned(room_in_slot(slots.shape[1]))
    k = unsigned(rows[unsigned(position + ROWS_AHEAD)]) * numbers
    stop = k + numbers
    while k < stop:
        prefetch(slots, k)
        k += unsigned(NUMBERS_PER_LINE)
    i, k = unsigned(rows[unsigned(position + X_AHEAD)]), room + room
    stop = k + unsigned(words[i, k + room])
    while k < stop:
        prefetch(x, words[i, k])
        k += ONE


@inline
def read_slot(slots: Vector, words: Indices, x: Vector, i: int, j: int) -> tuple[float, float, float]:
    """As `read_row`, bit for bit. `words` is `slots` seen as 32-bit integers."""
    total = own = shared = 0.0
    room = unsigned(room_in_slot(slots.shape[1]))
    k, length = unsigned(0), unsigned(words[i, room + room + room])
    while k < length:
        column, value = words[i, room + room + k], slots[i, k]
        total += value * x[column]
        own = value if column == i else own
        shared = value if column == j else shared
        k += ONE
    return total, own, shared
