"""Rows of a random regular graph, each computed from its own index alone.

A keyed permutation places the nodes along a cycle, or into pairs. It can be inverted at one index, so a
node finds its neighbours without the rest of the graph.
"""

from rcd_dist.kernels.arrays import (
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
from rcd_dist.kernels.hashing import mix, pack
from rcd_dist.kernels.jit import inline, kernel

_HALF_WORD = unsigned(32)
_ROUNDS = 2
KEYS_PER_PERMUTATION = 2 * _ROUNDS
_LONGEST_INSERTION_SORT = 48

# A Feistel network permutes pairs (high < height, low < 2^bits): just over n of them.
Grid = tuple[int, int, int]


@inline
def _grid(n: int) -> Grid:
    bits = 0
    while 4 << (2 * bits) <= n:
        bits += 1
    return unsigned(n), unsigned(bits), unsigned(((n - 1) >> bits) + 1)


@inline
def _permute(index: int, grid: Grid, keys: Offsets, first_key: int, inverse: bool) -> int:
    n, bits, height = grid
    mask = (ONE << bits) - ONE
    while True:  # Cycle walking: go on until the image is below n.
        high, low = index >> bits, index & mask
        for turn in range(_ROUNDS):
            key = unsigned(first_key + 2 * (_ROUNDS - 1 - turn if inverse else turn))
            if inverse:
                low ^= mix(high + keys[key + ONE]) & mask
            offset = ((mix(low + keys[key]) >> _HALF_WORD) * height) >> _HALF_WORD
            high += height - offset if inverse else offset
            high = min(high, high - height)  # Unsigned: the difference is huge unless high >= height.
            if not inverse:
                low ^= mix(high + keys[key + ONE]) & mask
        index = (high << bits) | low
        if index < n:
            return int(index)


@inline
def _sift_down(heap: Indices, root: int, size: int) -> None:
    while 2 * root + 1 < size:
        child = 2 * root + 1
        if child + 1 < size and heap[child + 1] > heap[child]:
            child += 1
        if heap[root] >= heap[child]:
            return
        heap[root], heap[child] = heap[child], heap[root]
        root = child


@inline
def _sort(row: Indices) -> None:
    if row.size <= _LONGEST_INSERTION_SORT:
        # With min and max for branches, which random columns would mispredict.
        for end in range(1, row.size):
            carried = row[unsigned(end)]
            for k in range(unsigned(end)):
                row[k], carried = min(row[k], carried), max(row[k], carried)
            row[unsigned(end)] = carried
        return
    for root in range(row.size // 2 - 1, -1, -1):
        _sift_down(row, root, row.size)
    for end in range(row.size - 1, 0, -1):
        row[0], row[end] = row[end], row[0]
        _sift_down(row, 0, end)


@kernel(INTEGER, INTEGER, OFFSETS, INTEGER, OFFSETS, INDICES)
def regular_pattern(n: int, p: int, keys: Offsets, first_row: int, indptr: Offsets, indices: Indices) -> None:
    """Fill indptr, from 0, and the sorted columns. `indices` has room for p a row."""
    grid, rows = _grid(n), indptr.size - 1
    size = grid[0]
    # One permutation at a time over all rows: the processor then overlaps the rows' long chains of hashes.
    for permutation in range(p // 2):
        first_key, slot = permutation * KEYS_PER_PERMUTATION, 2 * permutation + 1
        for row in range(rows):
            indices[row * p + slot] = _permute(unsigned(first_row + row), grid, keys, first_key, True)
        for row in range(rows):
            place = unsigned(indices[row * p + slot])
            if slot + 1 < p:
                before = (place if place else size) - ONE
                indices[row * p + slot + 1] = _permute(before, grid, keys, first_key, False)
                partner = place + ONE if place + ONE < size else ZERO
            else:  # The matching. For odd n it leaves one node to itself.
                partner = min(place ^ ONE, size - ONE)
            indices[row * p + slot] = _permute(partner, grid, keys, first_key, False)
    filled = 0
    indptr[0] = 0
    for row in range(rows):
        columns = indices[row * p : (row + 1) * p]
        columns[0] = first_row + row
        _sort(columns)
        previous = -1
        for column in columns:
            indices[unsigned(filled)] = column
            filled += column != previous
            previous = column
        indptr[row + 1] = filled


@kernel(OFFSETS, INTEGER, OFFSETS, INDICES, VECTOR)
def regular_weights(keys: Offsets, first_row: int, indptr: Offsets, indices: Indices, data: Vector) -> None:
    """1 on the diagonal; elsewhere a value in (0, 1) that hashes the last key and the unordered pair."""
    for row in range(indptr.size - 1):
        i = first_row + row
        for k in range(indptr[row], indptr[row + 1]):
            j = indices[k]
            bits = mix(mix(pack(min(i, j), max(i, j))) + keys[-1])
            data[k] = 1.0 if i == j else ((bits >> unsigned(12)) + 0.5) * 2.0**-52
