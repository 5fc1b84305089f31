"""The residual of a plain function: the length of a proximal gradient step, relative to the size of x.

With the sizes u of the entries of x, the step lengths are u² / s. The scale s is in the units of f, and is
measured from its gradients. So a multiple of the objective has the same residual.
"""

import math

import numpy as np

from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.functions.base import FunctionBase

_PROBE = 0.1  # The curvature is measured over a step of this share of the sizes.
_SHORT = 1e-6  # A step this short is stopped only by the bounds that x is at.


def sizes_at(problem: FunctionBase, x: Vector) -> Vector:
    """Return the size of each entry of x. It is at least 1, unless its bounds are nearer to each other."""
    widths = problem.upper - problem.lower
    sizes: Vector = np.minimum(np.maximum(np.abs(x), 1), np.where(widths > 0, widths, 1))
    return sizes


@np.errstate(all="ignore")
def step_length(problem: FunctionBase, x: Vector, gradient: Vector, scale: float) -> float:
    """Return the largest entry of the step for this scale, relative to its size."""
    sizes = sizes_at(problem, x)
    lengths = np.clip(sizes / scale * sizes, np.finfo(float).tiny, np.finfo(float).max)
    z = problem.prox(x - lengths * gradient, lengths)
    # In z - x, rounding would hide a step that is far shorter than x.
    free_step = np.abs(lengths * (gradient + problem.l1 * np.sign(z)))
    if problem.a.size:
        free_step = np.maximum(np.abs(z - x), np.minimum(free_step, np.spacing(np.abs(x))))
    length = float((np.where(problem.penalty.is_free(z), free_step, np.abs(z - x)) / sizes).max())
    return math.inf if math.isnan(length) else length


@np.errstate(all="ignore")
def curvature_near(problem: FunctionBase, x: Vector, gradient: Vector, sign: float = 1.0) -> float:
    """Return how fast the gradient changes along a fixed direction, or 0 if that cannot be measured."""
    sizes = sizes_at(problem, x)
    step = sign * _PROBE * sizes * np.random.default_rng(0).choice([-1.0, 1.0], x.size)
    is_within = (problem.lower <= x + step) & (x + step <= problem.upper)
    z = np.clip(np.where(is_within, x + step, x - step), problem.lower, problem.upper)
    try:
        change = problem.at(z).gradient() - gradient
    except Exception:  # No solver has asked for this point, which may lie outside the function's domain.
        return 0.0
    curvature = float(np.abs(np.where(z != x, sizes * change, 0.0)).max()) / _PROBE
    return curvature if math.isfinite(curvature) else 0.0


@np.errstate(all="ignore")
def scale_at(problem: FunctionBase, x: Vector) -> float:
    """Return the steepest feasible slope at x. If x is nearly stationary, return that of a point nearby."""
    gradient = problem.at(x).gradient()
    if not np.isfinite(gradient).all():
        return math.inf
    steepest = float((sizes_at(problem, x) * (np.abs(gradient) + problem.l1)).max())
    slope = step_length(problem, x, gradient, steepest / _SHORT) * steepest / _SHORT if steepest else 0.0
    # The lesser of the two sides counts, as an exponential may be huge on one.
    curvatures = filter(None, (curvature_near(problem, x, gradient, sign) for sign in (1.0, -1.0)))
    return max(slope, _PROBE * min(curvatures, default=0.0)) or steepest or math.inf
