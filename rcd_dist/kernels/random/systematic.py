"""Systematic sampling: many weighted draws from one random number."""

from rcd_dist.kernels.runtime.arrays import INDICES, INTEGER, REAL, VECTOR, Indices, Vector, unsigned
from rcd_dist.kernels.runtime.jit import kernel


@kernel(VECTOR, REAL, INTEGER, INDICES)
def systematic_sample(weights: Vector, offset: float, stride: int, out: Indices) -> None:
    """Fill `out` with indices in proportion to `weights`. Each count is within one of its expected value.

    `offset` is a uniform number in [0, 1). Successive draws are written `stride` positions apart, cyclically,
    so that `out` is not sorted. `stride` must be coprime to the size of `out`.
    """
    total = 0.0
    for i in range(weights.size):
        total += weights[i]
    i, cumulative, position, spacing = 0, weights[0], 0, total / out.size
    for k in range(out.size):
        while cumulative <= (k + offset) * spacing and i + 1 < weights.size:
            i += 1
            cumulative += weights[unsigned(i)]
        out[unsigned(position)] = i
        position += stride - (out.size if position + stride >= out.size else 0)
