"""The array types that kernels take: aliases for mypy, and (in capitals) types for numba's signatures."""

from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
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

BOOLEAN = numba.boolean
INTEGER = numba.int64
REAL = numba.float64
VECTOR = numba.float64[::1]
TABLE = numba.float64[:, ::1]
FLAGS = numba.boolean[::1]
INDICES = numba.uint32[::1]
OFFSETS = numba.uint64[::1]
BYTES = numba.types.Array(numba.uint8, 1, "C", readonly=True)
CSR = numba.typeof(IDENTITY)
