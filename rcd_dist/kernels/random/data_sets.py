"""Rows of a random sparse data set, each computed from its own index alone."""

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
    """Columns 1 to n get p uniform(-1, 1) entries, less collisions. Column 0 gets their product with the
    planted weights, which are uniform(-1, 1) on a share `support` of the columns. `rows` has room for all."""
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
    """Normal, with the deviation `noise`, and with the deviation 10 on a share `outliers` of the rows."""
    for row in range(labels.size):
        i = unsigned(first_row + row)
        normal = math.sqrt(-2.0 * math.log(uniform(i, keys[4]))) * math.cos(math.tau * uniform(i, keys[5]))
        labels[row] += normal * (10.0 if uniform(i, keys[6]) < outliers else noise)
