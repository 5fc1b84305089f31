"""Splitting x into blocks of neighbouring coordinates."""

from typing import Any

import numpy as np

from rcd_dist.errors import InputError, at
from rcd_dist.kernels.runtime.arrays import Offsets
from rcd_dist.problems.inputs.vectors import real_vector


def block_starts(n: int, block_size: int | None = None, blocks: Any = None) -> Offsets | None:
    """Return the first coordinate of each block, followed by n, or None if each block is one coordinate.

    Give either `block_size`, one size for all blocks, or `blocks`, the size of each.
    """
    if blocks is None:
        if not isinstance(block_size, int | np.integer | None) or (block_size is not None and block_size < 1):
            raise InputError(f"block_size = {block_size!r}: it should be a whole number of at least 1.")
        size = min(block_size or 1, n)
        return None if size == 1 else np.append(np.arange(0, n, size), n).astype(np.uint64)
    if block_size is not None:
        raise InputError("block_size and blocks exclude each other. Give one size, or every size.")
    with at("blocks"):
        sizes = real_vector(blocks)
        if sizes.min() < 1 or (sizes != np.floor(sizes)).any():
            raise InputError("a size is no whole number of at least 1.")
        if sizes.sum() != n:
            raise InputError(f"the sizes add up to {sizes.sum():,.0f}, and x has {n:,} entries.")
    return None if sizes.size == n else np.append(0, np.cumsum(sizes)).astype(np.uint64)
