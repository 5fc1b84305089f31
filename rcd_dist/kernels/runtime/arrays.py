"""The array types that kernels take: aliases for mypy, and (in capitals) types for numba's signatures."""

from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
SingleVector = NDArray[np.float32]
Flags = NDArray[np.bool_]
Indices = NDArray[np.uint32]
Offsets = NDArray[np.uint64]
Bytes = NDArray[np.uint8]

# With an unsigned index, numba skips its test for negative indices. Adding a plain 1 would make the index
# signed again, so kernels add ONE.
unsigned: Any = np.uint64
signed: Any = np.int64
ZERO, ONE = unsigned(0), unsigned(1)


class Csr(NamedTuple):
    """The three arrays of a matrix in compressed sparse row (CSR) format, named as in SciPy."""

    indptr: Offsets
    indices: Indices
    data: Vector


# A kernel has one signature, so an empty array stands for an absent argument, and an empty matrix for the
# identity.
NO_VECTOR: Vector = np.empty(0)
NO_INDICES: Indices = np.empty(0, np.uint32)
NO_OFFSETS: Offsets = np.empty(0, np.uint64)
IDENTITY = Csr(NO_OFFSETS, NO_INDICES, NO_VECTOR)

HUGE_PAGE = 2**21


def fresh_memory(count: int) -> memoryview:
    """Return this many bytes, for `np.frombuffer`. Unless it is small, it starts at a huge page.

    NumPy asks Linux for huge pages from twice their size on. With small ones, the page faults would take
    longer than filling the memory.
    """
    if count < HUGE_PAGE // 8:
        return np.empty(count, np.uint8).data
    memory = np.empty((count // HUGE_PAGE + 2) * HUGE_PAGE, np.uint8)
    return memory[-memory.__array_interface__["data"][0] % HUGE_PAGE :][:count].data


def contiguous(array: Any, dtype: Any) -> Any:
    """Return the array as kernels take it, with no copy if it has that form. It may be read-only."""
    array = np.ascontiguousarray(array, dtype)
    return array if array.flags.aligned else array.copy()


BOOLEAN = numba.boolean
INTEGER = numba.int64
REAL = numba.float64
VECTOR = numba.float64[::1]
TABLE = numba.float64[:, ::1]
SINGLE_VECTOR = numba.float32[::1]
SINGLE_TABLE = numba.float32[:, ::1]
FLAGS = numba.boolean[::1]
INDICES = numba.uint32[::1]
OFFSETS = numba.uint64[::1]
CSR = numba.typeof(IDENTITY)


def read_only_type(dtype: Any, dimensions: int = 1) -> Any:
    """Return the type of a contiguous array that need not be writable, such as one of the user's."""
    return numba.types.Array(dtype, dimensions, "C", readonly=True)


BYTES = read_only_type(numba.uint8)
