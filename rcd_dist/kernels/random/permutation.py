"""Pseudo-random permutations of range(n), chosen by keys, that can be applied or inverted at one index."""

from rcd_dist.kernels.random.hashing import mix
from rcd_dist.kernels.runtime.arrays import BOOLEAN, INTEGER, OFFSETS, ONE, Offsets, unsigned
from rcd_dist.kernels.runtime.jit import inline, kernel

_HALF_WORD = unsigned(32)
_ROUNDS = 2
KEYS_PER_PERMUTATION = 2 * _ROUNDS

# The tuple (n, bits, height). A Feistel network permutes the pairs (high, low) with high < height and
# low < 2^bits. There are n such pairs, or slightly more.
Grid = tuple[int, int, int]


@inline
def grid_for(n: int) -> Grid:
    """Return a nearly square grid that covers range(n)."""
    bits = 0
    while 4 << (2 * bits) <= n:
        bits += 1
    return unsigned(n), unsigned(bits), unsigned(((n - 1) >> bits) + 1)


@inline
def permute(index: int, grid: Grid, keys: Offsets, first_key: int, inverse: bool) -> int:
    """Return the image of `index` under the permutation, or under its inverse.

    The permutation is defined by the `KEYS_PER_PERMUTATION` keys from keys[first_key] on.
    """
    n, bits, height = grid
    mask = (ONE << bits) - ONE
    while True:  # Cycle walking: apply the network again until the result is below n.
        high, low = index >> bits, index & mask
        for round_ in range(_ROUNDS):
            key = unsigned(first_key + 2 * (_ROUNDS - 1 - round_ if inverse else round_))
            if inverse:
                low ^= mix(high + keys[key + ONE]) & mask
            offset = ((mix(low + keys[key]) >> _HALF_WORD) * height) >> _HALF_WORD
            high += height - offset if inverse else offset
            # Reduce modulo height. The unsigned difference wraps to a huge number unless high >= height.
            high = min(high, high - height)
            if not inverse:
                low ^= mix(high + keys[key + ONE]) & mask
        index = (high << bits) | low
        if index < n:
            return int(index)


@kernel(OFFSETS, INTEGER, OFFSETS, BOOLEAN)
def permute_each(indices: Offsets, n: int, keys: Offsets, inverse: bool) -> None:
    """Apply the permutation, or its inverse, to each of `indices` in place. All must be below n."""
    grid = grid_for(n)
    for k in range(indices.size):
        indices[k] = permute(indices[k], grid, keys, 0, inverse)
