"""Products and statistics for a matrix in compressed sparse row (CSR) format."""

import math
from typing import Any

from rcd_dist.kernels.runtime.arrays import (
    BOOLEAN,
    CSR,
    INTEGER,
    ONE,
    SINGLE_VECTOR,
    VECTOR,
    Csr,
    Indices,
    Offsets,
    Vector,
    signed,
    unsigned,
)
from rcd_dist.kernels.runtime.intrinsics import prefetch
from rcd_dist.kernels.runtime.jit import inline, kernel
from rcd_dist.kernels.runtime.simd import broadcast, gather_lanes, load_lanes, reduce_sum

# A vector shorter than this stays in the L2 cache, so prefetching it would only cost time.
PREFETCH_FROM = 50_000
# The prefetch distances, in matrix entries: for x, and for the arrays of the matrix itself.
ENTRIES_AHEAD, _STREAM_AHEAD = unsigned(64), unsigned(256)
_TWO, _THREE, _FOUR, _EIGHT = unsigned(2), unsigned(3), unsigned(4), unsigned(8)
_SAMPLED_ROWS, _SAMPLED_ENTRIES = 251, 32
ROWS, LONG_ROWS, ONE_BAND = range(3)  # the layouts of a small matrix in `lanczos.extend_small`
_NEAR = 16  # Columns this close count as near. 16 floats are two cache lines.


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
def scattered_share(A: Csr) -> float:
    """Estimate the share of entries that are far from the diagonal and from every column of the row above."""
    n = A.indptr.size - 1
    entries = scattered = 0
    for i in range(1, n, max(n // _SAMPLED_ROWS, 1)):
        above, start = signed(A.indptr[i - 1]), signed(A.indptr[i])
        for k in range(start, min(signed(A.indptr[i + 1]), start + _SAMPLED_ENTRIES)):
            column = signed(A.indices[k])
            while above < start and signed(A.indices[above]) < column - _NEAR:
                above += 1
            is_near = above < start and signed(A.indices[above]) <= column + _NEAR
            scattered += not is_near and abs(column - i) > PREFETCH_FROM // 4
            entries += 1
    return scattered / max(entries, 1)


@kernel(VECTOR)
def has_only_ones(values: Vector) -> bool:
    for start in range(0, values.size, 1024):  # Within a block there is no exit, so that it is vectorised.
        others = 0
        for k in range(unsigned(start), unsigned(min(start + 1024, values.size))):
            others += values[k] != 1.0
        if others:
            return False
    return True


@inline
def _prefetch_entries(indices: Indices, data: Vector, is_far: bool, x: Any, k: int) -> None:
    """Prefetch for the four entries that lie some way beyond entry k."""
    prefetch(data, k + _STREAM_AHEAD)
    prefetch(indices, k + _STREAM_AHEAD)
    if is_far:
        prefetch(x, indices[k + ENTRIES_AHEAD])
        prefetch(x, indices[k + ENTRIES_AHEAD + ONE])
        prefetch(x, indices[k + ENTRIES_AHEAD + _TWO])
        prefetch(x, indices[k + ENTRIES_AHEAD + _THREE])


def _multiply(
    indptr: Offsets, indices: Indices, data: Vector, far: bool, first: int, last: int, x: Any, out: Vector
) -> None:
    """Compute out[first:last] = (Ax)[first:last]. If `far` is set, entries of x are prefetched."""
    k, entries, i = indptr[first], unsigned(indices.size), unsigned(first)
    while i < unsigned(last):
        stop, total = indptr[i + ONE], 0.0
        is_far = far and stop + ENTRIES_AHEAD <= entries
        while k + _FOUR <= stop:
            _prefetch_entries(indices, data, is_far, x, k)
            total = total + data[k] * x[indices[k]] + data[k + ONE] * x[indices[k + ONE]]
            total = total + data[k + _TWO] * x[indices[k + _TWO]] + data[k + _THREE] * x[indices[k + _THREE]]
            k += _FOUR
        while k < stop:
            if is_far:
                prefetch(x, indices[k + ENTRIES_AHEAD])
            total += data[k] * x[indices[k]]
            k += ONE
        out[i] = total
        i += ONE


# Both sum in float64. An x in float32 takes half the room in the cache.
multiply = kernel(*CSR, BOOLEAN, INTEGER, INTEGER, VECTOR, VECTOR)(_multiply)
multiply_single = kernel(*CSR, BOOLEAN, INTEGER, INTEGER, SINGLE_VECTOR, VECTOR)(_multiply)


@inline
def _unrolled(A: Any, far: bool, has_values: bool, first: int, last: int, x: Vector, out: Vector) -> None:
    indptr, indices, data = A
    entries = unsigned(indices.size)
    for i in range(unsigned(first), unsigned(last)):
        k, stop, a, b, c, d = indptr[i], indptr[i + ONE], 0.0, 0.0, 0.0, 0.0
        is_far = far and stop + ENTRIES_AHEAD <= entries
        while k + _FOUR <= stop:
            if is_far:
                _prefetch_entries(indices, data, True, x, k)
            p, q, r, s = x[indices[k]], x[indices[k + ONE]], x[indices[k + _TWO]], x[indices[k + _THREE]]
            if has_values:
                p, q, r, s = p * data[k], q * data[k + ONE], r * data[k + _TWO], s * data[k + _THREE]
            a, b, c, d, k = a + p, b + q, c + r, d + s, k + _FOUR
        while k < stop:
            if is_far:
                prefetch(x, indices[k + ENTRIES_AHEAD])
            a, k = a + (data[k] * x[indices[k]] if has_values else x[indices[k]]), k + ONE
        out[i] = (a + b) + (c + d)


@kernel(*CSR, BOOLEAN, INTEGER, INTEGER, VECTOR, VECTOR)
def multiply_unrolled(
    indptr: Offsets, indices: Indices, data: Vector, far: bool, first: int, last: int, x: Any, out: Vector
) -> None:
    """Like `multiply`, but with four partial sums in a row. That is faster, and gives other bits.

    `data` is empty if all entries are 1.
    """
    A = indptr, indices, data
    if far:
        _unrolled(A, True, data.size > 0, first, last, x, out)
    elif data.size:  # In the cache, even the tests of these flags show, so they are constants.
        _unrolled(A, False, True, first, last, x, out)
    else:
        _unrolled(A, False, False, first, last, x, out)


@kernel(*CSR, BOOLEAN, INTEGER, INTEGER, SINGLE_VECTOR, VECTOR)
def multiply_long_rows(
    indptr: Offsets, indices: Indices, data: Vector, far: bool, first: int, last: int, x: Any, out: Vector
) -> None:
    """Like `multiply_single`, but with eight partial sums in a row. That is faster, and gives other bits.

    `data` is empty if all entries are 1.
    """
    k, entries = indptr[first], unsigned(indices.size)
    for i in range(unsigned(first), unsigned(last)):
        stop, even, odd = indptr[i + ONE], broadcast(0.0), broadcast(0.0)
        is_far = far and stop + ENTRIES_AHEAD <= entries
        while k + _EIGHT <= stop:
            _prefetch_entries(indices, data, is_far, x, k)
            if is_far:
                _prefetch_entries(indices, data, True, x, k + _FOUR)
            first_four, second_four = gather_lanes(x, indices, k), gather_lanes(x, indices, k + _FOUR)
            if data.size:
                first_four = first_four * load_lanes(data, k)
                second_four = second_four * load_lanes(data, k + _FOUR)
            even, odd, k = even + first_four, odd + second_four, k + _EIGHT
        rest = 0.0
        while k < stop:
            rest += (data[k] if data.size else 1.0) * x[indices[k]]
            k += ONE
        out[i] = reduce_sum(even + odd) + rest
