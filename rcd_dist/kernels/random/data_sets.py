"""Rows of a random sparse data set with planted (known) true weights.

Every random number is a hash of its position and of one of the `KEYS` random words in `keys`, so any block of
rows can be generated independently of the others.
"""

import math

from rcd_dist.kernels.random.hashing import pack, uniform
from rcd_dist.kernels.random.sorting import append_distinct
from rcd_dist.kernels.runtime.arrays import (
    CSR,
    INTEGER,
    OFFSETS,
    REAL,
    VECTOR,
    Csr,
    Offsets,
    Vector,
    unsigned,
)
from rcd_dist.kernels.runtime.jit import kernel

KEYS = 7


@kernel(INTEGER, INTEGER, REAL, OFFSETS, INTEGER, CSR)
def planted_rows(n: int, p: int, support: float, keys: Offsets, first_row: int, rows: Csr) -> None:
    """Fill `rows` with the rows from `first_row` on. It must have room for p + 1 entries a row.

    Each row gets p uniform(-1, 1) entries at random columns from 1 to n, or fewer if columns coincide. Column
    0 gets the row's product with the planted weights. These are uniform(-1, 1) on a fraction `support` of the
    columns, and zero elsewhere.
    """
    indptr, indices, data = rows
    indptr[0] = filled = 0
    for row in range(indptr.size - 1):
        i, start = first_row + row, filled
        indices[start] = 0
        for k in range(p):
            indices[start + 1 + k] = 1 + min(int(n * uniform(pack(i, k), keys[0])), n - 1)
        indptr[row + 1] = filled = append_distinct(indices[start : start + 1 + p], indices, start)
        signal = 0.0
        for k in range(start + 1, filled):
            j = indices[k]
            data[k] = 2.0 * uniform(pack(i, j), keys[1]) - 1.0
            if uniform(unsigned(j), keys[2]) < support:
                signal += data[k] * (2.0 * uniform(unsigned(j), keys[3]) - 1.0)
        data[start] = signal


@kernel(REAL, REAL, OFFSETS, INTEGER, VECTOR)
def add_noise(noise: float, outliers: float, keys: Offsets, first_row: int, labels: Vector) -> None:
    """Add normal noise to `labels`: of standard deviation `noise`, or 10 on a fraction `outliers` of rows."""
    for row in range(labels.size):
        i = unsigned(first_row + row)
        normal = math.sqrt(-2.0 * math.log(uniform(i, keys[4]))) * math.cos(math.tau * uniform(i, keys[5]))
        labels[row] += normal * (10.0 if uniform(i, keys[6]) < outliers else noise)
