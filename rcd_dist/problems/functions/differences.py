"""A gradient from differences of a function's values, which are all taken within the bounds."""

import math
from collections.abc import Callable

import numpy as np

from rcd_dist.kernels.runtime.arrays import Vector

# At this relative step, the errors of rounding and of truncation are about equal.
_STEP = float(np.finfo(float).eps) ** (1 / 3)


def central_differences(
    function: Callable[[Vector], float], x: Vector, value: Callable[[], float], lower: Vector, upper: Vector
) -> Vector:
    """Return the gradient to second order, from two values for each entry. `value` returns f(x).

    Beside a bound, or beside a point where f is not finite, both values are taken on the other side.
    """
    z, gradient = x.copy(), np.zeros(x.size)

    def moved(i: int, step: float) -> float:
        z[i] = x[i] + step
        found = function(z)
        z[i] = x[i]
        return found

    below, above = x - lower, upper - x
    steps = np.minimum(_STEP * np.maximum(np.abs(x), 1), np.maximum(below, above) / 2.5)
    for i, step in enumerate(((x + steps) - x).tolist()):  # These steps have no rounding error.
        if not step:
            continue
        ahead = moved(i, step) if step <= above[i] else math.nan
        behind = moved(i, -step) if step <= below[i] else math.nan
        if math.isfinite(ahead) and math.isfinite(behind):
            gradient[i] = (ahead - behind) / (2 * step)
            continue
        near, way, room = (ahead, step, above[i]) if math.isfinite(ahead) else (behind, -step, below[i])
        far = moved(i, 2 * way) if 2 * step <= room else math.nan
        gradient[i] = (4 * (near - value()) - (far - value())) / (2 * way)
    return gradient
