"""Systematic sampling: many weighted draws from one random number."""

from rcd_dist.kernels.runtime.arrays import INDICES, INTEGER, REAL, VECTOR, Indices, Vector, unsigned
from rcd_dist.kernels.runtime.jit import kernel


@kernel(VECTOR, REAL, INTEGER, INDICES)
def systematic_sample(weights: Vector, offset: float, stride: int, out: Indices) -> None:
    """Give each index its share of `out`, to within one. `stride` is prime to the size of `out`."""
    total = 0.0
    for i in range(weights.size):
        total += weights[i]
    i, reached, place, spacing = 0, weights[0], 0, total / out.size
    for k in range(out.size):
        while reached <= (k + offset) * spacing and i + 1 < weights.size:
            i += 1
            reached += weights[unsigned(i)]
        out[unsigned(place)] = i
        place += stride - (out.size if place + stride >= out.size else 0)
