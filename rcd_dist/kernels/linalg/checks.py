"""The passes that validate a matrix in CSR format. Unlike the other kernels, they are safe on any entries."""

import math
from typing import Any

import numba

from rcd_dist.kernels.random.hashing import fold
from rcd_dist.kernels.runtime.arrays import (
    CSR,
    INDICES,
    INTEGER,
    OFFSETS,
    ONE,
    VECTOR,
    ZERO,
    Csr,
    Indices,
    Offsets,
    Vector,
    read_only_type,
    signed,
    unsigned,
)
from rcd_dist.kernels.runtime.intrinsics import float_bits
from rcd_dist.kernels.runtime.jit import kernel

# The second key has the bits of a NaN, so that no number makes its factor in the hash 0.
_PLACE_KEY, _VALUE_KEY = unsigned(0xBF58476D1CE4E5B9), unsigned(0x7FF9E3779B97F4A7)


@kernel(CSR, INTEGER)
def first_malformed_row(A: Csr, columns: int) -> int:
    """Return the first row whose pointers or columns are out of range or out of order, or -1 if none is."""
    if A.indptr.size == 0 or A.indptr[0] != ZERO or A.indices.size != A.data.size:
        return 0
    for i in range(A.indptr.size - 1):
        if A.indptr[i] > A.indptr[i + 1] or A.indptr[i + 1] > unsigned(A.indices.size):
            return i
        previous = -1
        for k in range(A.indptr[i], A.indptr[i + 1]):
            if A.indices[k] <= previous or A.indices[k] >= columns:
                return i
            previous = A.indices[k]
    return -1 if A.indptr[-1] == unsigned(A.indices.size) else max(A.indptr.size - 2, 0)


def _scan(
    indptr: Offsets,
    indices: Any,
    data: Vector,
    first_row: int,
    n: int,
    out_indices: Indices,
    out_data: Vector,
) -> tuple[int, int, float, float, float, float, int, int, int]:
    """Check and copy the rows of an n x n matrix from `first_row` on. The outputs may be the inputs.

    Return the first malformed row or -1, the imbalance (see `Statistics`), the infinity norm, the least and
    the greatest entry, the least diagonal entry and its row, and the numbers of nonzero and of negative
    diagonal entries. The four arrays of entries must be equally long.
    """
    k, row, imbalance, on_diagonal, negative_on_diagonal, least_row = indptr[0], ZERO, ZERO, 0, 0, 0
    norm, least, greatest, least_diagonal = 0.0, math.inf, -math.inf, math.inf
    while row + ONE < unsigned(indptr.size) and k <= indptr[row + ONE] <= unsigned(data.size):
        i, stop, previous, row_norm, middle = first_row + signed(row), indptr[row + ONE], -1, 0.0, k
        while k < stop and indices[k] > previous:
            previous, value = signed(indices[k]), data[k]
            out_indices[k], out_data[k] = previous, value
            # Equal entries (i, j) and (j, i) add the same hash with opposite signs, and so cancel.
            place = (unsigned(i) + _PLACE_KEY) * (unsigned(previous) + _PLACE_KEY)
            imbalance += fold(place, float_bits(value) ^ _VALUE_KEY) * unsigned(previous - i)
            row_norm += abs(value)
            least, greatest = least if least < value else value, greatest if greatest > value else value
            middle += unsigned(previous < i)
            k += ONE
        if k < stop or previous >= n:
            break
        row += ONE
        norm = row_norm if row_norm > norm or row_norm != row_norm else norm  # This propagates NaN.
        diagonal = data[middle] if middle < stop and indices[middle] == i else 0.0
        on_diagonal += diagonal != 0.0
        negative_on_diagonal += diagonal < 0.0
        if diagonal < least_diagonal:
            least_diagonal, least_row = diagonal, i
    malformed = signed(row) if row + ONE < unsigned(indptr.size) else -1
    return (
        malformed,
        imbalance,
        norm,
        least,
        greatest,
        least_diagonal,
        least_row,
        on_diagonal,
        negative_on_diagonal,
    )


def _scan_data(
    indptr: Offsets, indices: Any, data: Vector, n: int, out_indices: Indices, out_data: Vector, norms: Vector
) -> bool:
    """Copy the rows of a matrix with n columns, and set their squared norms.

    Return whether they are well formed and have no stored zero. The four arrays must be equally long.
    """
    for row in range(norms.size):
        start, stop = indptr[row], indptr[row + 1]
        if not start <= stop <= unsigned(data.size):
            return False
        previous, total = -1, 0.0
        for k in range(start, stop):
            if indices[k] <= previous or data[k] == 0.0:
                return False
            out_indices[k], out_data[k] = indices[k], data[k]
            previous, total = indices[k], total + data[k] * data[k]
        if previous >= n:
            return False
        norms[row] = total
    return True


def _for_both_indices(function: Any, *others: Any) -> dict[int, Any]:
    """Return a kernel for each size of index, in bytes."""
    return {
        size: kernel(OFFSETS, read_only_type(index), read_only_type(numba.float64), *others)(function)
        for size, index in ((4, numba.int32), (8, numba.int64))
    }


SCANS = _for_both_indices(_scan, INTEGER, INTEGER, INDICES, VECTOR)
DATA_SCANS = _for_both_indices(_scan_data, INTEGER, INDICES, VECTOR, VECTOR)
