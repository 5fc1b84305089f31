"""A point of a composite problem, with what makes a step on one coordinate cheap."""

import math

import numpy as np
from numpy.typing import ArrayLike

from rcd_dist.kernels.composite.smooth import compute_gradient
from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.base import Measures
from rcd_dist.problems.composite.base import CompositeBase, ignore_overflow

_ROUNDING = 1e-15


def weighted_norm(d: Vector, L: Vector) -> float:
    return math.sqrt(dot(d, d * L))


class CompositePoint:
    """Takes over x. After changing it, other than through a kernel's `move`, call `refresh`."""

    def __init__(self, problem: CompositeBase, x: ArrayLike) -> None:
        self.problem, self.x = problem, problem.as_point(x)
        self.refresh()

    @ignore_overflow
    def refresh(self) -> None:
        self.image, self.slopes = self.problem.smooth.images(self.x)

    @ignore_overflow
    def objective(self) -> float:
        return self.problem.smooth.value(self.x, self.image) + self.problem.penalty.value(self.x)

    def gradient(self) -> Vector:
        """Of the smooth part."""
        out = np.empty(self.problem.n)
        compute_gradient(self.problem.smooth.model, self.x, self.image, self.slopes, out)
        return out

    @ignore_overflow
    def model_minimum(self, gradient: Vector, L: Vector) -> Vector:
        """x + d_L(x), of (7) or (21)."""
        return self.problem.prox(self.x - gradient / L, 1 / L)

    def residual(self) -> float:
        return self._residual_at(self.gradient())

    def _residual_at(self, gradient: Vector) -> float:
        return self.residual_from(gradient, self.model_minimum(gradient, self.problem.lipschitz))

    @ignore_overflow
    def residual_from(self, gradient: Vector, minimum: Vector) -> float:
        """The step's length alone would overlook a coordinate with a tiny L_i and a bound in its way."""
        problem, step = self.problem, minimum - self.x
        penalty = problem.penalty.value(self.x)
        rounding = _ROUNDING * (abs(penalty) + dot(np.abs(gradient * self.x), np.abs(np.sign(step))))
        gain = penalty - problem.penalty.value(minimum) - dot(gradient, step) - rounding
        length, scale = weighted_norm(step, problem.lipschitz), problem.residual_scale
        return math.inf if math.isnan(length + gain) else max(length / scale, gain / scale / scale)

    def measures(self) -> Measures:
        gradient = self.gradient()
        return Measures(self.objective(), math.nan, self._residual_at(gradient), math.nan, gradient)
