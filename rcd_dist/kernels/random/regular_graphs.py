"""Rows of the matrix of a random regular graph, each of which can be generated independently.

The graph is a union of random Hamiltonian cycles and at most one random matching. For each of these, a keyed
permutation puts the nodes in order. It can be inverted at one index, so a node's neighbours can be found
without the rest of the graph. A directed graph is a union of random permutations.
"""

from rcd_dist.kernels.random.hashing import pack, uniform
from rcd_dist.kernels.random.permutation import KEYS_PER_PERMUTATION, grid_for, permute
from rcd_dist.kernels.random.sorting import append_distinct
from rcd_dist.kernels.runtime.arrays import (
    INDICES,
    INTEGER,
    OFFSETS,
    ONE,
    REAL,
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
    """Fill `indptr`, starting at 0, and the sorted column `indices` of the rows from `first_row` on.

    A row has its diagonal entry and p - 1 neighbours, or fewer if some coincide. `indices` must have room for
    p entries a row.
    """
    grid, rows = grid_for(n), indptr.size - 1
    size = grid[0]
    # Apply one permutation to all rows before the next. The rows are independent, so the processor can
    # overlap their long chains of hashes.
    for permutation in range(p // 2):
        first_key, slot = permutation * KEYS_PER_PERMUTATION, 2 * permutation + 1
        for row in range(rows):
            indices[row * p + slot] = permute(unsigned(first_row + row), grid, keys, first_key, True)
        for row in range(rows):
            position = unsigned(indices[row * p + slot])
            if slot + 1 < p:
                before = (position if position else size) - ONE
                indices[row * p + slot + 1] = permute(before, grid, keys, first_key, False)
                partner = position + ONE if position + ONE < size else ZERO
            else:  # For even p the last permutation is a matching. For odd n, one node is its own partner.
                partner = min(position ^ ONE, size - ONE)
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
    """Fill `data` with symmetric values in (0, 1): each is a hash of the pair {i, j} and the last key."""
    for row in range(indptr.size - 1):
        i = first_row + row
        for k in range(indptr[row], indptr[row + 1]):
            j = indices[k]
            data[k] = uniform(pack(min(i, j), max(i, j)), keys[-1])


@kernel(INTEGER, OFFSETS, INDICES, OFFSETS)
def find_diagonal(first_row: int, indptr: Offsets, indices: Indices, positions: Offsets) -> None:
    """Set positions[row] to the position in `indices` of that row's diagonal entry."""
    for row in range(positions.size):
        for k in range(indptr[row], indptr[row + 1]):
            if indices[k] == first_row + row:
                positions[row] = k


@kernel(INTEGER, INTEGER, REAL, OFFSETS, INTEGER, OFFSETS, INDICES, VECTOR)
def directed_rows(
    n: int,
    p: int,
    negative: float,
    keys: Offsets,
    first_row: int,
    indptr: Offsets,
    indices: Indices,
    data: Vector,
) -> None:
    """Fill the rows of a directed graph from `first_row` on. There must be room for p entries a row.

    The last two keys give each entry its size, and its sign, which is minus with the probability `negative`.
    """
    grid, filled = grid_for(n), 0
    indptr[0] = 0
    for row in range(indptr.size - 1):
        i, columns, first = first_row + row, indices[row * p : (row + 1) * p], filled
        for permutation in range(p):
            columns[permutation] = permute(unsigned(i), grid, keys, permutation * KEYS_PER_PERMUTATION, False)
        indptr[row + 1] = filled = append_distinct(columns, indices, filled)
        for k in range(first, filled):
            size = uniform(pack(i, indices[k]), keys[-1])
            data[k] = -size if uniform(pack(i, indices[k]), keys[-2]) < negative else size
