"""Products, validity checks and statistics for a matrix in compressed sparse row (CSR) format."""

import math

from rcd_dist.kernels.random.hashing import mix, pack
from rcd_dist.kernels.runtime.arrays import (
    BOOLEAN,
    CSR,
    INTEGER,
    ONE,
    VECTOR,
    ZERO,
    Csr,
    Indices,
    Offsets,
    Vector,
    signed,
    unsigned,
)
from rcd_dist.kernels.runtime.intrinsics import float_bits, prefetch
from rcd_dist.kernels.runtime.jit import kernel

# A vector shorter than this stays in the L2 cache, so prefetching it would only cost time.
PREFETCH_FROM = 50_000
ENTRIES_AHEAD = unsigned(64)
_SAMPLES, _SAMPLED_ROWS = 64, 16
_NEAR = 16  # Columns this close count as near. 16 floats are two cache lines.


@kernel(CSR, INTEGER)
def first_malformed_row(A: Csr, columns: int) -> int:
    """Return the first row whose pointers or columns are out of range or out of order, or -1 if none is.

    Unlike the other kernels, this one is safe to call on any arrays.
    """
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
def entry_statistics(A: Csr, first_row: int) -> tuple[int, int, float, int, int, int]:
    """Gather statistics in one pass over A, which holds the rows of a square matrix from `first_row` on.

    Return the imbalance, the position of the first entry that is not finite (or -1), the smallest diagonal
    entry, its row, the number of off-diagonal entries, and the number of those that are negative.

    The imbalance is a 64-bit hash of the upper triangle minus that of the lower. Over all rows of a symmetric
    matrix it sums to 0 modulo 2^64, which tests symmetry without a transpose.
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
    """Compute bounds for DAD, where D = diag(scale), or the identity if `scale` is empty.

    Return the infinity norm, the largest absolute entry, a lower bound of x'DADx / x'x over x >= 0
    (Gershgorin's bound, counting only negative off-diagonal entries), and 12 times the mean of x'Ax over
    vectors x with uniform(0, 1) entries. The last is for A itself, without D.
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


@kernel(CSR)
def estimate_irregularity(A: Csr) -> tuple[float, float]:
    """Estimate how irregular A is from a few runs of consecutive rows. Return two fractions.

    The first is the fraction of entries that are far both from the diagonal and from every column of the
    previous row. The second is the fraction of rows whose length differs from that of the previous row.
    """
    n = A.indptr.size - 1
    rows = uneven = entries = scattered = 0
    for first in range(1, n, max(n // _SAMPLES, _SAMPLED_ROWS)):
        for i in range(first, min(first + _SAMPLED_ROWS, n)):
            above, start, stop = signed(A.indptr[i - 1]), signed(A.indptr[i]), signed(A.indptr[i + 1])
            rows += 1
            uneven += stop - start != start - above
            entries += stop - start
            for k in range(start, stop):
                column = signed(A.indices[k])
                while above < start and signed(A.indices[above]) < column - _NEAR:
                    above += 1
                is_near = above < start and signed(A.indices[above]) <= column + _NEAR
                scattered += not is_near and abs(column - i) > PREFETCH_FROM // 4
    return scattered / max(entries, 1), uneven / max(rows, 1)


@kernel(VECTOR)
def has_only_ones(values: Vector) -> bool:
    k = 0
    while k < values.size and values[unsigned(k)] == 1.0:
        k += 1
    return k == values.size


@kernel(*CSR, BOOLEAN, INTEGER, INTEGER, VECTOR, VECTOR)
def multiply(
    indptr: Offsets, indices: Indices, data: Vector, far: bool, first: int, last: int, x: Vector, out: Vector
) -> None:
    """Compute out[first:last] = (Ax)[first:last]. If `far` is set, entries of x are prefetched."""
    k, entries = indptr[first], unsigned(indices.size)
    for i in range(unsigned(first), unsigned(last)):
        stop, total = indptr[i + ONE], 0.0
        if far and stop + ENTRIES_AHEAD <= entries:
            while k < stop:
                prefetch(x, indices[k + ENTRIES_AHEAD])
                total += data[k] * x[indices[k]]
                k += ONE
        while k < stop:
            total += data[k] * x[indices[k]]
            k += ONE
        out[i] = total
