"""Reading the rows of a CSR matrix in a random order, with prefetching to hide the memory latency."""

from typing import Any

from rcd_dist.kernels.runtime.arrays import ONE, Csr, Indices, Vector, signed, unsigned
from rcd_dist.kernels.runtime.intrinsics import prefetch
from rcd_dist.kernels.runtime.jit import inline

# Reading a row takes three loads, each of which needs the one before: its pointers, its entries, and the
# entries of x. These constants say how many rows in advance each is prefetched.
POINTERS_AHEAD, ROWS_AHEAD, X_AHEAD = 48, 24, 8
PREFETCH_FROM_ENTRIES = 100_000  # Smaller matrices stay in the L2 cache.


@inline
def _prefetch_entries(A: Csr, i: int) -> None:
    start, last = A.indptr[i], A.indptr[i + ONE] - ONE
    prefetch(A.indices, start)
    prefetch(A.indices, last)
    prefetch(A.data, start)
    prefetch(A.data, start + unsigned(5))
    prefetch(A.data, last)


@inline
def _prefetch_vector(A: Csr, x: Vector, i: int) -> None:
    k, stop = A.indptr[i], A.indptr[i + ONE]
    while k < stop:
        prefetch(x, A.indices[k])
        k += ONE


@inline
def prefetch_rows(A: Csr, x: Vector, rows: Indices, position: int) -> None:
    """Prefetch for the rows that follow rows[position]. Requires position + POINTERS_AHEAD < rows.size."""
    prefetch(A.indptr, rows[unsigned(position + POINTERS_AHEAD)])
    _prefetch_entries(A, unsigned(rows[unsigned(position + ROWS_AHEAD)]))
    _prefetch_vector(A, x, unsigned(rows[unsigned(position + X_AHEAD)]))


@inline
def prefetch_span(A: Csr, x: Vector, rows: Indices) -> None:
    """Prefetch all of these rows, and the entries of x that they multiply. An empty A has none."""
    if not A.indptr.size:
        return
    prefetch_at(A.indptr, rows)
    for i in rows:
        _prefetch_entries(A, unsigned(i))
    for i in rows:
        _prefetch_vector(A, x, unsigned(i))


@inline
def prefetch_at(vector: Any, rows: Indices) -> None:
    for i in rows:
        prefetch(vector, i)


@inline
def row_length(A: Csr, i: int) -> int:
    """Return the number of entries in row i."""
    length: int = signed(A.indptr[i + ONE] - A.indptr[i])
    return length


@inline
def read_row(A: Csr, x: Vector, i: int, j: int) -> tuple[float, float, float]:
    """Return (Ax)_i, a_ii and a_ij, from one pass over row i."""
    total = a_ii = a_ij = 0.0
    k, stop = A.indptr[i], A.indptr[i + ONE]
    while k < stop:  # The compiler would unroll a `for` loop, which is slower on short rows.
        column, value = A.indices[k], A.data[k]
        total += value * x[column]
        a_ii = value if column == i else a_ii
        a_ij = value if column == j else a_ij
        k += ONE
    return total, a_ii, a_ij
