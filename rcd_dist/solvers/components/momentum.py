"""The momentum of FISTA, which is the same for every kind of problem."""

import math


def next_momentum(t: float) -> tuple[float, float]:
    """Return Beck and Teboulle's next t, and the momentum coefficient. A restart sets t = 1."""
    following = (1 + math.sqrt(1 + 4 * t * t)) / 2
    return following, (t - 1) / following
