"""Rows of a random regular graph, each computed from its own index alone.

A keyed permutation places the nodes along a cycle, or into pairs. It can be inverted at one index, so a
node finds its neighbours without the rest of the graph.
"""

from rcd_dist.kernels.random.hashing import pack, uniform
from rcd_dist.kernels.random.permutation import KEYS_PER_PERMUTATION, grid_for, permute
from rcd_dist.kernels.random.sorting import append_distinct
from rcd_dist.kernels.runtime.arrays import (
    INDICES,
    INTEGER,
    OFFSETS,
    ONE,
    VECTOR,
    ZERO,
    Indices,
    Offsets,
    Vector,
    unsigned,
)
from rcd_dist.kernels.runtime.jit import kernel


@kernel(INTEGER, INTEGER, OFFSETS, INTEGER, OFFSETS, INDICES)
def regular_pattern(n: int, p: int, keys: Offsets, first_row: int, indptr: Offsets, indices: Indices) -> None:
    """Fill indptr, from 0, and the sorted columns. `indices` has room for p a row."""
    grid, rows = grid_for(n), indptr.size - 1
    size = grid[0]
    # One permutation at a time over all rows: the processor then overlaps the rows' long chains of hashes.
    for permutation in range(p // 2):
        first_key, slot = permutation * KEYS_PER_PERMUTATION, 2 * permutation + 1
        for row in range(rows):
            indices[row * p + slot] = permute(unsigned(first_row + row), grid, keys, first_key, True)
        for row in range(rows):
            place = unsigned(indices[row * p + slot])
            if slot + 1 < p:
                before = (place if place else size) - ONE
                indices[row * p + slot + 1] = permute(before, grid, keys, first_key, False)
                partner = place + ONE if place + ONE < size else ZERO
            else:  # The matching. For odd n it leaves one node to itself.
                partner = min(place ^ ONE, size - ONE)
            indices[row * p + slot] = permute(partner, grid, keys, first_key, False)
    filled = 0
    indptr[0] = 0
    for row in range(rows):
        columns = indices[row * p : (row + 1) * p]
        columns[0] = first_row + row
        filled = append_distinct(columns, indices, filled)
        indptr[row + 1] = filled


@kernel(OFFSETS, INTEGER, OFFSETS, INDICES, VECTOR)
def regular_weights(keys: Offsets, first_row: int, indptr: Offsets, indices: Indices, data: Vector) -> None:
    """Values in (0, 1) that hash the last key and the unordered pair."""
    for row in range(indptr.size - 1):
        i = first_row + row
        for k in range(indptr[row], indptr[row + 1]):
            j = indices[k]
            data[k] = uniform(pack(min(i, j), max(i, j)), keys[-1])


@kernel(INTEGER, OFFSETS, INDICES, OFFSETS)
def find_diagonal(first_row: int, indptr: Offsets, indices: Indices, positions: Offsets) -> None:
    for row in range(positions.size):
        for k in range(indptr[row], indptr[row + 1]):
            if indices[k] == first_row + row:
                positions[row] = k
