"""Checking the coordinates or pairs that a user's code has drawn."""

from typing import Any

import numba

from rcd_dist.kernels.runtime.arrays import INDICES, INTEGER, Indices, unsigned
from rcd_dist.kernels.runtime.jit import kernel


@kernel(numba.types.Array(numba.int64, 2, "A", readonly=True), INTEGER, INDICES)
def copy_checked(drawn: Any, n: int, out: Indices) -> int:
    """Copy one or two columns into `out`, row by row. Return the first row that is invalid, or -1.

    A row is invalid if an index is outside range(n), or if it has the same one twice.
    """
    width, last = unsigned(drawn.shape[1]), unsigned(drawn.shape[1] - 1)
    for row in range(unsigned(drawn.shape[0])):
        i, j = unsigned(drawn[row, 0]), unsigned(drawn[row, last])  # A negative index becomes a huge one.
        if max(i, j) >= unsigned(n) or (last and i == j):
            return int(numba.int64(row))
        out[width * row], out[width * row + last] = i, j
    return -1
