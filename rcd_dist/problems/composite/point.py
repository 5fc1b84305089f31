"""A point of a composite problem, with the cached products that make a coordinate step cheap."""

import math

import numpy as np
from numpy.typing import ArrayLike

from rcd_dist.kernels.composite.proximal import step_sums
from rcd_dist.kernels.linalg.vectors import add_difference, dot
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.base import Measures
from rcd_dist.problems.composite.base import CompositeBase
from rcd_dist.problems.composite.penalised import ignore_overflow

_ROUNDING = 1e-15


def weighted_norm(d: Vector, L: Vector) -> float:
    """Return ‖d‖_L, the square root of Σ L_i d_i²."""
    return math.sqrt(dot(d, d * L))


class CompositePoint:
    """A point x with its `image` and `slopes`, which `Smooth.images` describes.

    A contiguous float64 x is used without a copy. After changing it, call `refresh`, unless the change was
    made by the kernel `move`, which updates the image and the slopes itself.
    """

    checkpoint_state = ("x", "image", "slopes")

    def __init__(
        self, problem: CompositeBase, x: ArrayLike, images: tuple[Vector, Vector] | None = None
    ) -> None:
        self.problem, self.x = problem, problem.as_point(x)
        if images:
            self.image, self.slopes = images
        else:
            self.refresh()

    @ignore_overflow
    def refresh(self) -> None:
        self.problem.product_count.add(1)
        self.image, self.slopes = self.problem.smooth.images(self.x)

    @ignore_overflow
    def objective(self) -> float:
        return self.problem.smooth.value(self.x, self.image) + self.problem.penalty.value(self.x)

    @ignore_overflow
    def smooth_value(self) -> float:
        return self.problem.smooth.value(self.x, self.image)

    @ignore_overflow
    def gradient(self) -> Vector:
        """Return the gradient of the smooth part."""
        self.problem.product_count.add(self.problem.smooth.products_per_gradient)
        return self.problem.smooth.gradient(self)

    def moved(self, t: float, head: "CompositePoint", tail: "CompositePoint") -> "CompositePoint":
        """Return the point x + t (head.x - tail.x). With a matrix, its image needs no product."""
        smooth, x, image = self.problem.smooth, np.empty(self.x.size), np.empty(self.image.size)
        add_difference(self.x, t, head.x, tail.x, x)
        if not smooth.has_matrix:
            return CompositePoint(self.problem, x)
        add_difference(self.image, t, head.image, tail.image, image)
        return CompositePoint(self.problem, x, (image, smooth.slopes_at(image)))

    def gradient_change(self, end: "CompositePoint") -> float:
        """Return (∇f(z) - ∇f(x))'(z - x) for the point z = `end`."""
        return self.problem.smooth.gradient_change(self, end)

    @ignore_overflow
    def model_minimum(self, gradient: Vector, L: Vector) -> Vector:
        """Return x + d, for the feasible step d that minimises gradient'd + ‖d‖_L² / 2 + h(x + d).

        This is the proximal gradient step d_L(x): the paper's (7), or (21) under a constraint.
        """
        return self.problem.prox(self.x - gradient / L, 1 / L)

    def residual(self) -> float:
        return self.residual_at(self.gradient())

    def residual_at(self, gradient: Vector) -> float:
        """Return the residual, given the gradient."""
        problem = self.problem
        if not problem.is_separable:
            return self.residual_from(gradient, self.model_minimum(gradient, problem.lipschitz))
        squares, gain, size = step_sums(problem.terms, self.x, gradient, problem.lipschitz)
        return self._scaled(math.sqrt(squares), gain - _ROUNDING * size)

    @ignore_overflow
    def residual_from(self, gradient: Vector, minimum: Vector) -> float:
        """Return the residual, given the gradient and the `model_minimum` x + d for the problem's own L.

        It is max(‖d‖_L / s, (h(x) - h(x + d) - gradient'd) / s²), where s is `residual_scale`. The first
        term alone would overlook a coordinate that has a tiny L_i and whose step is cut short by a bound.
        """
        problem, step = self.problem, minimum - self.x
        penalty = problem.penalty.value(self.x)
        rounding = _ROUNDING * (abs(penalty) + dot(np.abs(gradient * self.x), np.abs(np.sign(step))))
        gain = penalty - problem.penalty.value(minimum) - dot(gradient, step) - rounding
        return self._scaled(weighted_norm(step, problem.lipschitz), gain)

    def _scaled(self, length: float, gain: float) -> float:
        scale = self.problem.residual_scale
        return math.inf if math.isnan(length + gain) else max(length / scale, gain / scale / scale)

    def measures(self) -> Measures:
        gradient = self.gradient()
        return Measures(self.objective(), math.nan, self.residual_at(gradient), math.nan, gradient)
