"""The residual of a plain function: the length of a proximal gradient step, relative to the size of x.

With sizes u for the entries of x, the step lengths are u² / s. The scale s is in the units of f, and is
measured from its gradients. So a multiple of the objective has the same residual.

The residual is the longer of two such steps. One has the sizes and the slope at x0, and makes the usual test
of a gradient against the first one. The other has the sizes and the curvature at x. It is needed because a
small share of a huge first gradient may still be far from stationary.
"""

import math

import numpy as np

from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.functions.base import FunctionBase, Units

_PROBE = 0.1  # The curvature is measured over a step of this share of the sizes.
_LEAST_SIZE = 1e-4
_SHORT = 1e-6  # A step this short is stopped only by the bounds that x is at.


def sizes_at(problem: FunctionBase, x: Vector, least: Vector | float = 1.0) -> Vector:
    """Return the size of each entry of x. It is at least `least`, unless its bounds are nearer together."""
    widths = problem.upper - problem.lower
    sizes: Vector = np.minimum(np.maximum(np.abs(x), least), np.where(widths > 0, widths, 1))
    return sizes


def local_sizes(problem: FunctionBase, x: Vector) -> Vector:
    """Return sizes that a small entry of x0, such as a rate in a fitted model, can bring below 1."""
    return sizes_at(problem, x, np.where(problem.x0 != 0, np.clip(np.abs(problem.x0), _LEAST_SIZE, 1), 1))


@np.errstate(all="ignore")
def step_length(problem: FunctionBase, x: Vector, gradient: Vector, units: Units) -> float:
    """Return the largest entry of the step in these units, relative to its size. It is 0 with no scale."""
    sizes, scale = units
    if not scale:
        return 0.0
    lengths = np.clip(sizes / scale * sizes, np.finfo(float).tiny, np.finfo(float).max)
    z = problem.prox(x - lengths * gradient, lengths)
    # In z - x, rounding would hide a step that is far shorter than x.
    free_step = np.abs(lengths * (gradient + problem.l1 * np.sign(z)))
    if problem.a.size:
        free_step = np.maximum(np.abs(z - x), np.minimum(free_step, np.spacing(np.abs(x))))
    length = float((np.where(problem.penalty.is_free(z), free_step, np.abs(z - x)) / sizes).max())
    return math.inf if math.isnan(length) else length


@np.errstate(all="ignore")
def curvature_near(
    problem: FunctionBase, x: Vector, gradient: Vector, sizes: Vector, sign: float = 1.0
) -> float:
    """Return how fast the gradient changes along a fixed direction, or 0 if that cannot be measured."""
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
def units_at(problem: FunctionBase, x: Vector) -> Units:
    """Return the sizes at x, and the steepest feasible slope there or, if that is small, nearby."""
    sizes, gradient = sizes_at(problem, x), problem.at(x).gradient()
    if not np.isfinite(gradient).all():
        return Units(sizes, 0.0)
    steepest = float((sizes * (np.abs(gradient) + problem.l1)).max())
    slope = step_length(problem, x, gradient, Units(sizes, steepest / _SHORT)) * steepest / _SHORT
    # The lesser of the two sides counts, as an exponential may be huge on one.
    curvatures = filter(None, (curvature_near(problem, x, gradient, sizes, sign) for sign in (1.0, -1.0)))
    return Units(sizes, max(slope, _PROBE * min(curvatures, default=0.0)) or steepest)


def residual_at(problem: FunctionBase, x: Vector, gradient: Vector) -> float:
    sizes = local_sizes(problem, x)
    first, local = problem.units, Units(sizes, curvature_near(problem, x, gradient, sizes))
    if not (first.scale or local.scale):  # f is linear as far as we can see, so its own slope serves.
        local = units_at(problem, x)
    return max(step_length(problem, x, gradient, units) for units in (first, local))
