"""The step rules of 2-CD, which the two families share."""

import math

from rcd_dist.kernels.runtime.jit import inline

PAPER, LOCAL, EXACT = 0, 1, 2
RULES = {"paper": PAPER, "local": LOCAL, "exact": EXACT}


@inline
def block_norm(first: float, shared: float, second: float, factor: float) -> float:
    """The spectral norm of factor * [[first, shared], [shared, second]]."""
    spread, corner = 0.5 * factor * (first - second), factor * shared
    return 0.5 * factor * abs(first + second) + math.sqrt(spread * spread + corner * corner)
