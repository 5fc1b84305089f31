"""The Hessian of a loss on a working set of coordinates, which is a weighted Gram matrix.

It is summed over the rows of M, so that only products of nonzero entries are formed. Since M is stored by
columns, batches of its rows are first transposed into the scratch CSR matrix `staged`.
"""

from rcd_dist.kernels.runtime.arrays import (
    CSR,
    INDICES,
    OFFSETS,
    ONE,
    TABLE,
    VECTOR,
    Csr,
    Indices,
    Offsets,
    Vector,
    unsigned,
)
from rcd_dist.kernels.runtime.jit import inline, kernel

_TWO = unsigned(2)


@inline
def _gather(
    columns: Csr, working_set: Indices, cursors: Offsets, first: int, max_rows: int, staged: Csr
) -> int:
    """Copy up to `max_rows` rows of M[:, working_set], from row `first` on, into `staged`.

    Return how many rows fitted. `cursors` holds each column's next unread entry, and is advanced.
    """
    indptr, rows, data = columns
    ends, indices, values = staged
    for row in range(max_rows + 1):
        ends[row] = 0
    for column in range(working_set.size):
        k, stop = cursors[column], indptr[working_set[column] + ONE]
        while k < stop and rows[k] < first + max_rows:
            ends[unsigned(rows[k] - first + 1)] += ONE
            k += ONE
    count, total = 0, unsigned(0)
    while count < max_rows and total + ends[count + 1] <= unsigned(indices.size):
        count += 1
        # Store the row's start for now. Filling the row below advances it to the row's end.
        ends[count], total = total, total + ends[count]
    for column in range(working_set.size):
        k, stop = cursors[column], indptr[working_set[column] + ONE]
        while k < stop and rows[k] < first + count:
            end_index = unsigned(rows[k] - first + 1)
            slot = ends[end_index]
            indices[slot], values[slot], ends[end_index] = column, data[k], slot + ONE
            k += ONE
        cursors[column] = k
    return count


@inline
def _add_row(staged: Csr, row: int, curvature: float, out: Vector) -> None:
    """Add curvature * v v' to the lower triangle of `out`, where v is this row of `staged`."""
    ends, indices, values = staged
    start, stop = ends[row], ends[row + 1]
    k = start + (stop - start) % _TWO
    if k > start:
        out[indices[start], indices[start]] += curvature * values[start] * values[start]
    # Updating two rows of `out` at once halves both the loads and the mispredicted loop exits.
    while k < stop:
        upper, lower, m = out[indices[k]], out[indices[k + ONE]], start
        for_upper, for_lower = curvature * values[k], curvature * values[k + ONE]
        while m <= k:
            column, value = indices[m], values[m]
            upper[column] += for_upper * value
            lower[column] += for_lower * value
            m += ONE
        lower[indices[m]] += for_lower * values[m]
        k += _TWO


@kernel(CSR, INDICES, VECTOR, OFFSETS, CSR, TABLE)
def compute_gram(
    columns: Csr, working_set: Indices, curvatures: Vector, cursors: Offsets, staged: Csr, out: Vector
) -> None:
    """Set `out`, which must hold zeros, to W' diag(curvatures) W for W = M[:, working_set].

    `cursors` must hold the position of each of those columns' first entry, and is overwritten. `staged` must
    have room for at least one full row of W.
    """
    first, count = 0, staged.indptr.size
    while first < curvatures.size:
        max_rows = min(2 * count, staged.indptr.size - 1, curvatures.size - first)
        count = _gather(columns, working_set, cursors, first, max_rows, staged)
        for row in range(count):
            _add_row(staged, row, curvatures[first + row], out)
        first += count
    for i in range(working_set.size):
        for j in range(i):
            out[j, i] = out[i, j]
