"""Operations on the columns of a matrix M, which is held as the `Csr` arrays of its transpose.

A column with no zero is read with vector instructions, and without its indices. If M has no zero at all,
`indices` holds those of one column only, and `data` is simply the dense matrix.
"""

from typing import Any

import numba

from rcd_dist.kernels.runtime.arrays import (
    BOOLEAN,
    CSR,
    INDICES,
    ONE,
    TABLE,
    VECTOR,
    ZERO,
    Csr,
    Indices,
    Vector,
    read_only_type,
    signed,
    unsigned,
)
from rcd_dist.kernels.runtime.intrinsics import prefetch
from rcd_dist.kernels.runtime.jit import inline, kernel
from rcd_dist.kernels.runtime.simd import (
    WIDTH,
    broadcast,
    from_scalars,
    gather_lanes,
    load_lanes,
    reduce_sum,
    store_lanes,
    transposed,
    where_less,
)

PREFETCH_FROM = 150_000  # A shorter vector stays in the L2 cache, and needs no prefetching.
# The prefetch distances, in matrix entries: for the vector, and for the arrays of the matrix itself.
_ENTRIES_AHEAD, _STREAM_AHEAD = unsigned(128), unsigned(512)
_TWO, _THREE, _FOUR = unsigned(2), unsigned(3), unsigned(4)
_STRIP = 320  # So many columns are transposed together, as a cache line of each fits the L1 cache.


@inline
def index_shift(columns: Csr, i: int) -> int:
    """Return the s for which entry k of column i lies in the row indices[k - s]."""
    shift: int = columns.indptr[i] if columns.indices.size < columns.data.size else ZERO
    return shift


@inline
def is_full(columns: Csr, i: int, rows: int) -> bool:
    full: bool = columns.indptr[i + ONE] - columns.indptr[i] == unsigned(rows)
    return full


@inline
def _value(values: Vector, k: int, are_ones: bool) -> float:
    """Return values[k], or 1. Callers pass a constant `are_ones`, so each case gets its own compiled loop."""
    value: float = 1.0 if are_ones else values[k]
    return value


@inline
def sparse_dot(columns: Csr, i: int, vector: Vector, is_sequential: bool, are_ones: bool) -> float:
    """Return the inner product of column i and `vector`. `is_sequential` also prefetches later columns."""
    indptr, rows, values = columns
    k, stop = indptr[i], indptr[i + ONE]
    end = unsigned(rows.size) if is_sequential else stop  # Prefetching stops at this entry.
    horizon = end if vector.size >= PREFETCH_FROM else ZERO
    # Use four partial sums, since with one, each addition would have to wait for the previous one.
    first = second = third = fourth = 0.0
    while k + _FOUR <= stop:
        if k + _STREAM_AHEAD < end:
            prefetch(rows, k + _STREAM_AHEAD)
            if not are_ones:
                prefetch(values, k + _STREAM_AHEAD)
        if k + _ENTRIES_AHEAD + _FOUR <= horizon:
            for offset in range(_FOUR):
                prefetch(vector, rows[k + _ENTRIES_AHEAD + offset])
        first += _value(values, k, are_ones) * vector[rows[k]]
        second += _value(values, k + ONE, are_ones) * vector[rows[k + ONE]]
        third += _value(values, k + _TWO, are_ones) * vector[rows[k + _TWO]]
        fourth += _value(values, k + _THREE, are_ones) * vector[rows[k + _THREE]]
        k += _FOUR
    for rest in range(k, stop):
        if rest + _ENTRIES_AHEAD < horizon:
            prefetch(vector, rows[rest + _ENTRIES_AHEAD])
        first += _value(values, rest, are_ones) * vector[rows[rest]]
    return (first + second) + (third + fourth)


@inline
def dense_dot(columns: Csr, i: int, vector: Vector) -> float:
    """Return what `sparse_dot` would, bit for bit, for a column with no zero."""
    start, sums, row = signed(columns.indptr[i]), broadcast(0.0), 0
    while row + WIDTH <= vector.size:
        prefetch(columns.data, start + row + 256)
        sums = sums + load_lanes(columns.data, start + row) * load_lanes(vector, row)
        row += WIDTH
    while row < vector.size:
        sums = sums + from_scalars(columns.data[start + row] * vector[row], 0.0, 0.0, 0.0)
        row += 1
    total: float = reduce_sum(sums)
    return total


@inline
def dense_dots(columns: Csr, first: int, vector: Vector, out: Vector) -> None:
    """Set four entries of `out` to `dense_dot`, from column `first` on. Their sums overlap in time."""
    values, start, m = columns.data, signed(columns.indptr[first]), vector.size
    a = b = c = d = broadcast(0.0)
    for row in range(0, m - m % WIDTH, WIDTH):
        lanes, k = load_lanes(vector, row), start + row
        prefetch(values, start + 4 * (m + row))
        prefetch(values, start + 4 * (m + row) + 8)
        a, b = a + load_lanes(values, k) * lanes, b + load_lanes(values, k + m) * lanes
        c, d = c + load_lanes(values, k + 2 * m) * lanes, d + load_lanes(values, k + 3 * m) * lanes
    a, b, c, d = transposed(a, b, c, d)
    for row in range(m - m % WIDTH, m):
        k = start + row
        a = a + from_scalars(values[k], values[k + m], values[k + 2 * m], values[k + 3 * m]) * broadcast(
            vector[row]
        )
    store_lanes(out, first, (a + b) + (c + d))


@inline
def quick_dot(columns: Csr, i: int, vector: Vector) -> float:
    """Return the inner product of column i and `vector`, in the order that is quickest in the cache."""
    k, stop, values = signed(columns.indptr[i]), signed(columns.indptr[i + ONE]), columns.data
    a = b = c = d = broadcast(0.0)
    shift, rest = signed(index_shift(columns, i)), 0.0
    if stop - k == vector.size:
        start = k
        while k + 4 * WIDTH <= stop:
            prefetch(values, k + 128)
            prefetch(values, k + 136)
            a = a + load_lanes(values, k) * load_lanes(vector, k - start)
            b = b + load_lanes(values, k + WIDTH) * load_lanes(vector, k - start + WIDTH)
            c = c + load_lanes(values, k + 2 * WIDTH) * load_lanes(vector, k - start + 2 * WIDTH)
            d = d + load_lanes(values, k + 3 * WIDTH) * load_lanes(vector, k - start + 3 * WIDTH)
            k += 4 * WIDTH
    while k + WIDTH <= stop:
        a, k = a + load_lanes(values, k) * gather_lanes(vector, columns.indices, k - shift), k + WIDTH
    while k < stop:
        rest, k = rest + values[unsigned(k)] * vector[columns.indices[unsigned(k - shift)]], k + 1
    total: float = reduce_sum((a + b) + (c + d)) + rest
    return total


@inline
def add_column(columns: Csr, i: int, step: float, vector: Vector, are_ones: bool) -> None:
    """Add step * (column i) to `vector`."""
    indptr, rows, values = columns
    k, stop = indptr[i], indptr[i + ONE]
    if stop - k == unsigned(vector.size):
        for row in range(stop - k):
            vector[row] += step * values[k + row]
        return
    while k + _TWO <= stop:  # A column's rows are distinct, so both loads can safely precede both stores.
        one, other = rows[k], rows[k + ONE]
        first = vector[one] + step * _value(values, k, are_ones)
        second = vector[other] + step * _value(values, k + ONE, are_ones)
        vector[one], vector[other] = first, second
        k += _TWO
    if k < stop:
        vector[rows[k]] += step * _value(values, k, are_ones)


@inline
def add_weighted_column(columns: Csr, i: int, step: float, weights: Vector, vector: Vector) -> None:
    """Add step * weights * (column i) to `vector`."""
    indptr, rows, values = columns
    start, stop = indptr[i], indptr[i + ONE]
    if stop - start == unsigned(vector.size):
        for row in range(stop - start):
            vector[row] += step * values[start + row] * weights[row]
    else:
        while start < stop:
            vector[rows[start]] += step * values[start] * weights[rows[start]]
            start += ONE


@kernel(CSR, INDICES, VECTOR, VECTOR)
def add_columns(columns: Csr, working_set: Indices, factors: Vector, out: Vector) -> None:
    """Add M[:, working_set] @ factors to `out`."""
    for position in range(working_set.size):
        if factors[position] != 0.0:
            add_column(columns, working_set[position], factors[position], out, False)


@kernel(CSR, INDICES, VECTOR, VECTOR)
def weighted_squares(columns: Csr, working_set: Indices, weights: Vector, out: Vector) -> None:
    """Set out = weights @ M[:, working_set] ** 2."""
    indptr, rows, values = columns
    for position in range(working_set.size):
        i, sums, rest = working_set[position], broadcast(0.0), 0.0
        k, stop, shift = indptr[i], indptr[i + ONE], index_shift(columns, i)
        while k + _FOUR <= stop:
            lanes = load_lanes(values, k)
            sums, k = sums + lanes * lanes * gather_lanes(weights, rows, k - shift), k + _FOUR
        while k < stop:
            rest, k = rest + values[k] * values[k] * weights[rows[k - shift]], k + ONE
        out[position] = reduce_sum(sums) + rest


@kernel(CSR, VECTOR)
def squared_norms(columns: Csr, out: Vector) -> None:
    """Set out[i] to the squared Euclidean norm of column i."""
    for i in range(out.size):
        total = 0.0
        for k in range(columns.indptr[i], columns.indptr[i + 1]):
            total += columns.data[k] ** 2
        out[i] = total


@kernel(CSR, VECTOR)
def scale_columns(columns: Csr, factors: Vector) -> None:
    for i in range(factors.size):
        factor = factors[i]
        for k in range(columns.indptr[i], columns.indptr[i + 1]):
            columns.data[k] *= factor


@inline
def _copy_block(M: Vector, is_by_rows: bool, i: int, j: int, out: Vector, norms: Vector) -> Any:
    """Copy 4 x 4 entries from row i and column j on. Return the number of nonzeros in each column."""
    at, other = (i, j) if is_by_rows else (j, i)
    read = (
        load_lanes(M[at], other),
        load_lanes(M[at + 1], other),
        load_lanes(M[at + 2], other),
        load_lanes(M[at + 3], other),
    )
    turned = transposed(read[0], read[1], read[2], read[3])
    sums, zero, one = load_lanes(norms, j), broadcast(0.0), broadcast(1.0)
    count = zero
    for k in range(WIDTH):
        store_lanes(out[j + k], i, turned[k] if is_by_rows else read[k])
        row = read[k] if is_by_rows else turned[k]
        sums, count = sums + row * row, count + where_less(zero, row * row, one, zero)
    store_lanes(norms, j, sums)
    return count


@kernel(read_only_type(numba.float64, 2), BOOLEAN, TABLE, VECTOR)
def copy_columns(M: Vector, is_by_rows: bool, out: Vector, norms: Vector) -> bool:
    """Set `out` to M.T if `is_by_rows`, and else to M. Add the squared norms of its rows to `norms`.

    Return True if no entry is 0, nor so small that its square is.
    """
    (n, m), nonzeros, rest = out.shape, broadcast(0.0), 0
    rows, columns = m - m % WIDTH, n - n % WIDTH
    width = _STRIP if is_by_rows else WIDTH
    for left in range(0, columns, width):
        for i in range(0, rows, WIDTH):
            for j in range(left, min(left + width, columns), WIDTH):
                nonzeros = nonzeros + _copy_block(M, is_by_rows, i, j, out, norms)
    for j in range(n):
        for i in range(rows if j < columns else 0, m):
            out[j, i] = value = M[i, j] if is_by_rows else M[j, i]
            norms[j], rest = norms[j] + value * value, rest + (value * value > 0.0)
    return bool(reduce_sum(nonzeros) + rest == out.size)


@kernel(TABLE, CSR)
def compress_columns(dense: Vector, out: Csr) -> None:
    """Write the nonzeros of each row of `dense` into `out`, which needs room for one entry more."""
    k = out.indptr[0] = ZERO
    for j in range(dense.shape[0]):
        for i in range(dense.shape[1]):
            out.indices[k], out.data[k] = i, dense[j, i]
            k += unsigned(dense[j, i] != 0.0)
        out.indptr[j + 1] = k
