"""Reading the rows of a matrix in a random order."""

from rcd_dist.kernels.runtime.arrays import ONE, Csr, Indices, Vector, unsigned
from rcd_dist.kernels.runtime.intrinsics import prefetch
from rcd_dist.kernels.runtime.jit import inline

# How many rows ahead each of three dependent loads is asked for.
POINTERS_AHEAD, ROWS_AHEAD, X_AHEAD = 48, 24, 8
PREFETCH_FROM_ENTRIES = 100_000  # Smaller matrices stay in the second-level cache.


@inline
def prefetch_rows(A: Csr, x: Vector, rows: Indices, position: int) -> None:
    prefetch(A.indptr, rows[unsigned(position + POINTERS_AHEAD)])
    i = unsigned(rows[unsigned(position + ROWS_AHEAD)])
    start, last = A.indptr[i], A.indptr[i + ONE] - ONE
    prefetch(A.indices, start)
    prefetch(A.indices, last)
    prefetch(A.data, start)
    prefetch(A.data, start + unsigned(5))
    prefetch(A.data, last)
    i = unsigned(rows[unsigned(position + X_AHEAD)])
    k, stop = A.indptr[i], A.indptr[i + ONE]
    while k < stop:
        prefetch(x, A.indices[k])
        k += ONE


@inline
def read_row(A: Csr, x: Vector, i: int, j: int) -> tuple[float, float, float]:
    """(Ax)_i, a_ii and a_ij."""
    total = own = shared = 0.0
    k, stop = A.indptr[i], A.indptr[i + ONE]
    while k < stop:  # A `for` would be unrolled, which costs on short rows.
        column, value = A.indices[k], A.data[k]
        total += value * x[column]
        own = value if column == i else own
        shared = value if column == j else shared
        k += ONE
    return total, own, shared
