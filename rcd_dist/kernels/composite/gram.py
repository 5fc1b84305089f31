"""The Hessian of a loss on a working set of coordinates, which is a weighted Gram matrix.

It is summed over the rows of M. Since M is stored by columns, batches of its rows are first transposed: into
the CSR matrix `staged` if they are sparse, and into the dense `panel` if not.
"""

from rcd_dist.kernels.linalg.columns import index_shift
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
from rcd_dist.kernels.runtime.simd import WIDTH, broadcast, load_lanes, store_lanes

_TWO = unsigned(2)
PANEL_ROWS, GROUP = 128, 2 * WIDTH  # The panel holds its columns in groups, each of them row by row.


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


@inline
def _mirror(out: Vector) -> None:
    for i in range(out.shape[0]):
        for j in range(i):
            out[j, i] = out[i, j]


@kernel(CSR, INDICES, VECTOR, OFFSETS, CSR, TABLE)
def sparse_gram(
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
    _mirror(out)


@inline
def _block_products(panel: Vector, left: int, right: int, rows: int, block: Vector) -> None:
    """Set `block` to the inner products of four columns of the panel with a group. Both are positions."""
    a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = broadcast(0.0)
    for row in range(rows):
        at = unsigned(left + row * GROUP)
        low, high = load_lanes(panel, right + row * GROUP), load_lanes(panel, right + row * GROUP + WIDTH)
        a, b = broadcast(panel[at]), broadcast(panel[at + ONE])
        a0, a1, b0, b1 = a0 + a * low, a1 + a * high, b0 + b * low, b1 + b * high
        c, d = broadcast(panel[at + _TWO]), broadcast(panel[at + _TWO + ONE])
        c0, c1, d0, d1 = c0 + c * low, c1 + c * high, d0 + d * low, d1 + d * high
    for place, lanes in enumerate((a0, a1, b0, b1, c0, c1, d0, d1)):
        store_lanes(block, place * WIDTH, lanes)


@kernel(CSR, INDICES, VECTOR, OFFSETS, VECTOR, VECTOR, TABLE)
def dense_gram(
    columns: Csr,
    working_set: Indices,
    roots: Vector,
    cursors: Offsets,
    panel: Vector,
    block: Vector,
    out: Vector,
) -> None:
    """Do what `sparse_gram` does with vector instructions, given the square roots of the curvatures.

    `panel` needs `PANEL_ROWS` rows for each group of columns, and `block` four. Both must hold zeros.
    """
    (indptr, rows, values), size = columns, working_set.size
    for first in range(0, roots.size, PANEL_ROWS):
        count = min(PANEL_ROWS, roots.size - first)
        for column in range(size):
            origin, member = (column - column % GROUP) * PANEL_ROWS + column % GROUP, working_set[column]
            k, stop, shift = cursors[column], indptr[member + ONE], index_shift(columns, member)
            for row in range(count if stop - indptr[member] < unsigned(roots.size) else 0):
                panel[unsigned(origin + row * GROUP)] = 0.0
            while k < stop and rows[k - shift] < first + count:
                panel[unsigned(origin + (rows[k - shift] - first) * GROUP)] = (
                    values[k] * roots[rows[k - shift]]
                )
                k += ONE
            cursors[column] = k
        for top in range(0, size, 4):
            for left in range(0, top + 4, GROUP):
                _block_products(
                    panel, (top - top % GROUP) * PANEL_ROWS + top % GROUP, left * PANEL_ROWS, count, block
                )
                for i in range(unsigned(min(4, size - top))):
                    for j in range(unsigned(min(GROUP, size - left))):
                        out[unsigned(top) + i, unsigned(left) + j] += block[i * unsigned(GROUP) + j]
    _mirror(out)
