"""Keyed pseudo-random permutations that can be applied, and inverted, at one index."""

from rcd_dist.kernels.random.hashing import mix
from rcd_dist.kernels.runtime.arrays import BOOLEAN, INTEGER, OFFSETS, ONE, Offsets, unsigned
from rcd_dist.kernels.runtime.jit import inline, kernel

_HALF_WORD = unsigned(32)
_ROUNDS = 2
KEYS_PER_PERMUTATION = 2 * _ROUNDS

# A Feistel network permutes pairs (high < height, low < 2^bits): just over n of them.
Grid = tuple[int, int, int]


@inline
def grid_for(n: int) -> Grid:
    bits = 0
    while 4 << (2 * bits) <= n:
        bits += 1
    return unsigned(n), unsigned(bits), unsigned(((n - 1) >> bits) + 1)


@inline
def permute(index: int, grid: Grid, keys: Offsets, first_key: int, inverse: bool) -> int:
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


@kernel(OFFSETS, INTEGER, OFFSETS, BOOLEAN)
def permute_each(indices: Offsets, n: int, keys: Offsets, inverse: bool) -> None:
    """In place. All must be below n."""
    grid = grid_for(n)
    for k in range(indices.size):
        indices[k] = permute(indices[k], grid, keys, 0, inverse)
