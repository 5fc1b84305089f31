"""A gradient from differences of a function's values, which are all taken within the bounds."""

import math
from collections.abc import Callable

import numpy as np

from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.functions.base import FunctionBase
from rcd_dist.problems.functions.residual import local_sizes

# At this relative step, the errors of rounding and of truncation are about equal.
_STEP = float(np.finfo(float).eps) ** (1 / 3)
# A function that is rounded, or is computed in float32, may not change over a step. It is then lengthened.
_FACTORS = (1, 1e2, 1e4)


def central_differences(problem: FunctionBase, x: Vector, value: Callable[[], float]) -> Vector:
    """Return the gradient to second order, mostly from two values for each entry. `value` returns f(x).

    Beside a bound, or beside a point where f is not finite, both values are taken on the other side.
    """
    z, gradient = x.copy(), np.zeros(x.size)
    below, above = (x - problem.lower).tolist(), (problem.upper - x).tolist()

    def moved(i: int, step: float) -> float:
        if not -below[i] <= step <= above[i]:
            return math.nan
        z[i] = x[i] + step
        found, z[i] = problem.call_fun(z)[0], x[i]
        return found

    def slope(i: int, step: float) -> float | None:
        """Return None if the function does not change."""
        ahead, behind = moved(i, step), moved(i, -step)
        if math.isfinite(ahead) and math.isfinite(behind):
            return None if ahead == behind == value() else (ahead - behind) / (2 * step)
        near, way = (ahead, step) if math.isfinite(ahead) else (behind, -step)
        far = moved(i, 2 * way)
        return None if near == far == value() else (4 * (near - value()) - (far - value())) / (2 * way)

    for i, size in enumerate(local_sizes(problem, x).tolist()):
        for factor in _FACTORS:
            step = float(x[i] + factor * _STEP * size - x[i])  # It has no rounding error.
            if step and (below[i] or above[i]) and (found := slope(i, step)) is not None:
                gradient[i] = found
                break
    return gradient
