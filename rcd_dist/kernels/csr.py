"""Products with, and facts about, a matrix in compressed sparse rows."""

import math

from rcd_dist.kernels.arrays import CSR, INTEGER, ONE, VECTOR, ZERO, Csr, Vector, signed, unsigned
from rcd_dist.kernels.hashing import mix, pack
from rcd_dist.kernels.intrinsics import float_bits, prefetch
from rcd_dist.kernels.jit import kernel

# Shorter vectors stay in the second-level cache, where prefetching only costs.
PREFETCH_FROM = 50_000
_ENTRIES_AHEAD = unsigned(64)


@kernel(CSR, INTEGER)
def first_malformed_row(A: Csr, columns: int) -> int:
    """The first row whose pointers or columns are out of range or order, or -1. Safe on any arrays."""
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


@kernel(CSR, INTEGER)
def survey(A: Csr, first_row: int) -> tuple[int, int, float, int, int, int]:
    """One pass over rows of a square matrix.

    Returns their imbalance, the position of an entry that is not finite (or -1), the least
    diagonal entry and its row, and the counts of off-diagonal entries and of the negative ones among them.
    The imbalance is a 64-bit fingerprint of the upper triangle less that of the lower. Over all rows of a
    symmetric matrix it sums to 0, which needs no transpose.
    """
    upper = lower = ZERO
    not_finite, least_diagonal, least_row, off_diagonal, negative = -1, math.inf, 0, 0, 0
    for row in range(A.indptr.size - 1):
        i, diagonal = first_row + row, 0.0
        for k in range(A.indptr[row], A.indptr[row + 1]):
            j, value = A.indices[k], A.data[k]
            if not_finite < 0 and not math.isfinite(value):
                not_finite = signed(k)
            fingerprint = mix(mix(pack(min(i, j), max(i, j))) + float_bits(value))
            upper += fingerprint if j > i else ZERO
            lower += fingerprint if j < i else ZERO
            diagonal = value if j == i else diagonal
            off_diagonal += j != i
            negative += (j != i) & (value < 0)
        if diagonal < least_diagonal:
            least_diagonal, least_row = diagonal, i
    return upper - lower, not_finite, least_diagonal, least_row, off_diagonal, negative


@kernel(CSR, VECTOR)
def diagonal_of(A: Csr, out: Vector) -> None:
    for i in range(out.size):
        out[i] = 0.0
        for k in range(A.indptr[i], A.indptr[i + 1]):
            if A.indices[k] == i:
                out[i] = A.data[k]


@kernel(CSR, VECTOR)
def scaled_bounds(A: Csr, scale: Vector) -> tuple[float, float, float, float]:
    """Of DAD, with D = diag(scale), or I where `scale` is empty.

    Returns the infinity norm; the largest entry in size; a lower bound of x'DADx / x'x on x >= 0, by
    Gershgorin's argument on the negative entries; and, of A itself, 12 times the mean of x'Ax over
    uniform(0, 1) vectors x.
    """
    norm, largest, floor, mean_form = 0.0, 0.0, math.inf, 0.0
    for i in range(A.indptr.size - 1):
        row_norm = row_floor = 0.0
        for k in range(A.indptr[i], A.indptr[i + 1]):
            j, value = A.indices[k], A.data[k]
            mean_form += value * (4.0 if j == i else 3.0)
            if scale.size:
                value = value * scale[i] * scale[j]
            row_norm += abs(value)
            row_floor += value if j == i else min(value, 0.0)
            largest = max(largest, abs(value))
        norm, floor = max(norm, row_norm), min(floor, row_floor)
    return norm, largest, floor, mean_form


@kernel(CSR, VECTOR, VECTOR)
def multiply(A: Csr, x: Vector, out: Vector) -> None:
    """out = Ax."""
    indptr, indices, data = A
    far = x.size >= PREFETCH_FROM
    entries = unsigned(indices.size)
    for i in range(unsigned(out.size)):
        start, stop = indptr[i], indptr[i + ONE]
        total = 0.0
        if far and stop + _ENTRIES_AHEAD <= entries:
            for k in range(start, stop):
                prefetch(x, indices[k + _ENTRIES_AHEAD])
                total += data[k] * x[indices[k]]
        else:
            for k in range(start, stop):
                total += data[k] * x[indices[k]]
        out[i] = total
