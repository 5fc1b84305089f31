"""Sums of vectors that round alike in every version of NumPy. Use them in place of `sum` and `mean`.

From 2.3 on, NumPy sums a whole vector pairwise. Before, it did so within each buffer of 8,192 entries, and
added up the buffers in turn. There we make the upper levels of the pairwise sum ourselves.
"""

import sys

import numpy as np

from rcd_dist.kernels.runtime.arrays import Vector

_LONGEST_PAIRWISE = sys.maxsize if np.lib.NumpyVersion(np.__version__) >= "2.3.0" else 8192


def vector_sum(x: Vector) -> float:
    """Return the pairwise sum as a NumPy float, so that a division by it raises no ZeroDivisionError."""
    if x.size <= _LONGEST_PAIRWISE:
        total: float = x.sum()
        return total
    half = x.size // 16 * 8  # NumPy splits at a multiple of 8.
    return vector_sum(x[:half]) + vector_sum(x[half:])


def vector_mean(x: Vector) -> float:
    return vector_sum(x) / x.size
