"""Walker's alias table, with which a weighted draw takes constant time."""

from rcd_dist.kernels.runtime.arrays import INDICES, VECTOR, Indices, Vector
from rcd_dist.kernels.runtime.jit import kernel


@kernel(VECTOR, INDICES, INDICES)
def fill_aliases(shares: Vector, aliases: Indices, stack: Indices) -> None:
    """Build the alias table in place, from weights `shares` that are scaled to have mean 1.

    To draw, pick i uniformly, keep it with probability shares[i], and otherwise take aliases[i]. `stack` is
    scratch space of the same length.
    """
    # Indices with a share below 1 are stacked from the front of `stack`, and the others from the back.
    small, large = 0, shares.size
    for i in range(shares.size):
        aliases[i] = i
        if shares[i] < 1.0:
            stack[small] = i
            small += 1
        else:
            large -= 1
            stack[large] = i
    while small > 0 and large < shares.size:
        underfull, overfull = stack[small - 1], stack[large]
        aliases[underfull] = overfull
        shares[overfull] -= 1.0 - shares[underfull]
        if shares[overfull] < 1.0:
            stack[small - 1] = overfull
            large += 1
        else:
            small -= 1
