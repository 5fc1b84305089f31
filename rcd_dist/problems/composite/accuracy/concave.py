"""A quick test that a stationary point of MCP or SCAD is a local minimum.

Near such a point the objective is a quadratic in the nonzero weights, and the zeros stay at 0.
"""

import math
from typing import Any

import numpy as np

from rcd_dist.kernels.composite.quadratic import (
    DIAGONAL,
    L2,
    LINEAR,
    LOWER,
    UPPER,
    QuadraticModel,
    Z,
    conjugate_gradients,
)
from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.composite.accuracy.saddles import perturbation_sizes
from rcd_dist.problems.composite.models import empty_table, entries_at
from rcd_dist.problems.composite.point import CompositePoint

# Conjugate gradients shrink the gradient by the first factor, and a random vector by the second. They cannot
# shrink its share along a direction of negative curvature without finding that curvature.
_GAIN, _GAIN_FROM_RANDOM = 1e-2, 1e-5


def local_error(point: CompositePoint, gradient: Vector, work: float) -> float:
    """Return how far the objective lies above the local minimum, or NaN if this test cannot tell.

    `work` limits the multiplications of each search.
    """
    problem, smooth = point.problem, point.problem.smooth
    # A zero whose multiplier is about 0 counts as free to move both ways, which makes the test stricter.
    may_move = (point.x != 0) | (np.abs(gradient) + perturbation_sizes(problem) > problem.l1)
    free = np.flatnonzero(may_move).astype(np.uint32)
    curvatures, cost = smooth.regulariser_derivatives(point.x)[1][free], 2 * problem.column_entries(free)

    def decrease(slopes: Vector, gain: float) -> float:
        model = QuadraticModel(
            smooth.model.columns, free, np.full(1, smooth.model.weight), empty_table(free.size)
        )
        rows: dict[int, Any] = {
            LINEAR: slopes,
            L2: curvatures,
            DIAGONAL: problem.lipschitz[free],
            LOWER: -np.inf,
            UPPER: np.inf,
        }
        for name, values in rows.items():
            model.row(name)[:] = values
        goal = gain**2 * dot(slopes, slopes / model.row(DIAGONAL))
        most_steps = int(min(4 * free.size, work / (cost + point.image.size)))
        image, product = np.zeros((2, point.image.size))
        _, length, _, entries = conjugate_gradients(model, image, product, 0.0, goal, most_steps)
        problem.product_count.add_entries(entries)
        return -dot(slopes, model.row(Z)) / 2 + 0.0 if length <= goal else math.nan

    random = np.random.default_rng(0).uniform(-1, 1, free.size) * np.sqrt(problem.lipschitz[free])
    if curvatures.any() and math.isnan(decrease(random, _GAIN_FROM_RANDOM)):
        return math.nan
    x, slopes, l1 = point.x[free], gradient[free], entries_at(problem.l1, free)
    return decrease(slopes + np.where(x != 0, l1 * np.sign(x), -np.clip(slopes, -l1, l1)), _GAIN)
