"""A dense symmetric matrix in packed storage: the rows of its upper triangle, one after another.

That is a third of the bytes of CSR format. A product still adds each row's terms from left to right, so the
result equals that of `csr.multiply` bit for bit.
"""

import numba

from rcd_dist.kernels.runtime.arrays import (
    CSR,
    OFFSETS,
    ONE,
    REAL,
    TABLE,
    VECTOR,
    ZERO,
    Csr,
    Offsets,
    Vector,
    read_only_type,
    signed,
    unsigned,
)
from rcd_dist.kernels.runtime.intrinsics import bits_float, float_bits, prefetch
from rcd_dist.kernels.runtime.jit import inline, kernel
from rcd_dist.kernels.runtime.simd import WIDTH, broadcast, from_scalars, load_lanes, store_lanes, transposed

_ARRAY = read_only_type(numba.float64, 2)
_LINE = 8  # numbers in a cache line
_STREAM_AHEAD = 64
_HALF, _LOW = unsigned(32), unsigned(2**32 - 1)


@inline
def _hash(value: float, key: int) -> int:
    bits = float_bits(value)
    word: int = (bits & _LOW) * (key & _LOW) + (bits >> _HALF) * (key >> _HALF)
    return word


@inline
def _origin(n: int, i: int) -> int:
    """Return the offset of row i: a_ij is at this position plus j, for j >= i."""
    return i * n - i * (i + 1) // 2


@kernel(_ARRAY, OFFSETS, VECTOR, VECTOR, OFFSETS)
def pack_array(
    A: Vector, keys: Offsets, packed: Vector, norms: Vector, hashes: Offsets
) -> tuple[float, int, int]:
    """Pack a square array in one pass, and add the absolute entries of each column to `norms`.

    hashes[i] gains a hash of row i to the right of the diagonal, and loses that of column i below it. It is
    the inner product of the entries' bits with the random `keys`, in halves of 32 bits.

    Return the largest absolute entry, and the numbers of nonzero and of negative entries above the diagonal.
    """
    n, largest, nonzero, negative = A.shape[0], 0, 0, 0
    for i in range(n):
        source, target, word = A[i], packed[_origin(n, i) :], ZERO
        for j in range(unsigned(i)):
            norms[j] += abs(source[j])
            hashes[j] -= _hash(source[j], keys[i])
        for j in range(unsigned(i + 1), unsigned(n)):
            target[j] = value = source[j]
            norms[j] += abs(value)
            word += _hash(value, keys[j])
            largest = max(largest, signed(float_bits(abs(value))))  # Only an integer maximum is vectorised.
            nonzero += value != 0.0
            negative += value < 0.0
        target[i], hashes[i] = source[i], word
        norms[i] += abs(source[i])
        largest = max(largest, signed(float_bits(abs(source[i]))))
    return bits_float(unsigned(largest)), nonzero, negative


@kernel(_ARRAY, REAL, TABLE)
def average_mirrored(A: Vector, rounding: float, out: Vector) -> bool:
    """Set `out` to the mean of A and its transpose. Give up, and return False, if they differ by too much.

    Two mirrored entries may differ by `rounding`, relative to themselves or their rows' diagonal entries.
    """
    n = A.shape[0]
    for first in range(0, n, _LINE):
        for j in range(min(first + _LINE, n)):
            for i in range(max(first, j), min(first + _LINE, n)):
                above, below = A[j, i], A[i, j]
                size = min(max(abs(A[j, j]), abs(above)), max(abs(A[i, i]), abs(below)))
                if not abs(above - below) <= rounding * size:
                    return False
                out[i, j] = out[j, i] = 0.5 * above + 0.5 * below
    return True


@kernel(CSR, VECTOR)
def pack_csr(A: Csr, packed: Vector) -> None:
    """Pack a symmetric matrix."""
    n = A.indptr.size - 1
    for i in range(n):
        row, k = packed[_origin(n, i) :], A.indptr[i + 1]
        if k - A.indptr[i] == unsigned(n):  # A full row needs no indices.
            for j in range(unsigned(i), unsigned(n)):
                row[j] = A.data[A.indptr[i] + j]
            continue
        for j in range(unsigned(i), unsigned(n)):
            row[j] = 0.0
        while k > A.indptr[i] and A.indices[k - ONE] >= i:
            k -= ONE
            row[A.indices[k]] = A.data[k]


@kernel(VECTOR, CSR)
def unpack(packed: Vector, out: Csr) -> None:
    """Write the nonzero entries into `out`, which must have room for all of them."""
    n = out.indptr.size - 1
    k = out.indptr[0] = ZERO
    for i in range(n):
        for j in range(n):
            value = packed[unsigned(_origin(n, min(i, j)) + max(i, j))]
            if value != 0.0:
                out.indices[k], out.data[k] = j, value
                k += ONE
        out.indptr[i + 1] = k


@kernel(VECTOR, VECTOR, VECTOR)
def multiply_packed(packed: Vector, x: Vector, out: Vector) -> None:
    """Set out = Ax. Each entry is read once, for its row and for its column."""
    n = x.size
    for i in range(n):
        out[i] = 0.0
    for first in range(0, n, 4):
        last = min(first + 4, n)
        for i in range(first, last):
            row = packed[_origin(n, i) :]
            out[i] += row[i] * x[i]
            for j in range(i + 1, last):
                out[i] += row[j] * x[j]
                out[j] += row[j] * x[i]
        if last == n:
            return
        # Four rows at once, since each addition in a row must wait for the one before it.
        a, b = packed[_origin(n, first) :], packed[_origin(n, first + 1) :]
        c, d = packed[_origin(n, first + 2) :], packed[_origin(n, first + 3) :]
        x_a, x_b, x_c, x_d = x[first], x[first + 1], x[first + 2], x[first + 3]
        sums, start = load_lanes(out, first), last
        while start + WIDTH <= n:
            prefetch(a, start + _STREAM_AHEAD)
            prefetch(b, start + _STREAM_AHEAD)
            prefetch(c, start + _STREAM_AHEAD)
            prefetch(d, start + _STREAM_AHEAD)
            p, q, r, s = (
                load_lanes(a, start),
                load_lanes(b, start),
                load_lanes(c, start),
                load_lanes(d, start),
            )
            lanes = load_lanes(out, start) + p * broadcast(x_a) + q * broadcast(x_b)
            store_lanes(out, start, lanes + r * broadcast(x_c) + s * broadcast(x_d))
            # Transposed, the terms of each row fall into one lane, where they add up in their order.
            lanes = load_lanes(x, start)
            p, q, r, s = transposed(p * lanes, q * lanes, r * lanes, s * lanes)
            sums, start = sums + p + q + r + s, start + WIDTH
        for j in range(start, n):
            out[j] = out[j] + a[j] * x_a + b[j] * x_b + c[j] * x_c + d[j] * x_d
            sums = sums + from_scalars(a[j], b[j], c[j], d[j]) * broadcast(x[j])
        store_lanes(out, first, sums)
