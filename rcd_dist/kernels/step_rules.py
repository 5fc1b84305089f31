"""The step rules of 2-CD, shared by the EiCP and the composite problems.

A rule decides which curvature sets the length of a step on a pair of coordinates. `PAPER` uses the paper's
global Lipschitz constant, `LOCAL` uses a tighter constant from the pair's own 2 x 2 block, and `EXACT` uses
the curvature along the direction of the step itself.
"""

import math

from rcd_dist.kernels.runtime.jit import inline

PAPER, LOCAL, EXACT = 0, 1, 2
RULES = {"paper": PAPER, "local": LOCAL, "exact": EXACT}


@inline
def block_norm(first: float, shared: float, second: float, factor: float) -> float:
    """Return the spectral norm of factor * [[first, shared], [shared, second]], for factor >= 0."""
    spread, corner = 0.5 * factor * (first - second), factor * shared
    return 0.5 * factor * abs(first + second) + math.sqrt(spread * spread + corner * corner)
