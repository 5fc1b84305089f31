"""Walker's alias table, with which a weighted draw takes constant time."""

from rcd_dist.kernels.runtime.arrays import INDICES, VECTOR, Indices, Vector
from rcd_dist.kernels.runtime.jit import kernel


@kernel(VECTOR, INDICES, INDICES)
def fill_aliases(shares: Vector, aliases: Indices, stack: Indices) -> None:
    """`shares` has the mean 1. It becomes the chance that a uniform draw is kept, and not its alias taken."""
    small, large = 0, shares.size  # two stacks, from the two ends
    for i in range(shares.size):
        aliases[i] = i
        if shares[i] < 1.0:
            stack[small] = i
            small += 1
        else:
            large -= 1
            stack[large] = i
    while small > 0 and large < shares.size:
        poor, rich = stack[small - 1], stack[large]
        aliases[poor] = rich
        shares[rich] -= 1.0 - shares[poor]
        if shares[rich] < 1.0:
            stack[small - 1] = rich
            large += 1
        else:
            small -= 1
