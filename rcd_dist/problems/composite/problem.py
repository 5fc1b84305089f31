"""Minimise f(x) + h(x), with or without one constraint a'x = b: problems (1) and (16)."""

from typing import Any

import numpy as np

from rcd_dist.errors import InputError
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.base import Assessment, Measures
from rcd_dist.problems.composite import unboundedness
from rcd_dist.problems.composite.accuracy.assessment import assess_objective
from rcd_dist.problems.composite.base import CompositeBase
from rcd_dist.problems.composite.optimality import measures_at
from rcd_dist.problems.composite.penalty import Penalty
from rcd_dist.problems.composite.point import CompositePoint, weighted_norm
from rcd_dist.problems.composite.smooth import Smooth
from rcd_dist.problems.composite.starts import named_start

# Where the penalty or the constraint all but cancels the gradient, the step is mostly rounding.
_LEAST_SHARE_OF_GRADIENT = 1e-4


class Composite(CompositeBase):
    """Minimise smooth(x) + penalty(x), subject to a'x = b if `constraint` is (a, b).

    a is a vector with any signs and zeros, or a number for every entry. An infeasible problem is refused.
    """

    extra_measures = ("m1", "m2", "m3")

    def __init__(
        self, smooth: Smooth, penalty: Penalty | None = None, constraint: tuple[Any, float] | None = None
    ) -> None:
        if not isinstance(smooth, Smooth) or not isinstance(penalty, Penalty | None):
            raise InputError(
                "Composite takes a smooth part, such as Quadratic(Q) or a CustomSmooth, and then a Penalty."
            )
        super().__init__(smooth, penalty or Penalty(), constraint)
        self.residual_scale = self._scale_at(self.reference) or self._scale_nearby()

    def __repr__(self) -> str:
        return f"Composite({type(self.smooth).__name__}, n={self.n}, {self.structure.family})"

    def at(self, x: Any) -> CompositePoint:
        return CompositePoint(self, x)

    def assess(
        self, point: CompositePoint, measures: Measures, iterations: int, tol: float | None
    ) -> Assessment:
        return assess_objective(point, measures.gradient, measures.objective, iterations, tol)

    def extra_measures_at(self, point: CompositePoint, measures: Measures) -> dict[str, float]:
        return measures_at(point, measures.gradient)

    def may_be_unbounded(self) -> bool:
        return unboundedness.may_be_unbounded(self)

    def finds_ray(self, x: Vector, most_products: int) -> bool:
        return unboundedness.finds_ray(self, x, most_products)

    def _named_start(self, start: str, random: np.random.Generator) -> Vector:
        return named_start(self, start, random)

    def _given_start(self, x: Vector) -> Vector:
        return self.project(x)

    def _scale_nearby(self) -> float:
        """For a problem that is stationary at 0, which then tells no scale."""
        v = np.random.default_rng(0).uniform(-1, 1, self.n)
        return self._scale_at(self.project(v)) or self._scale_at(self.project(-v)) or 1.0

    def _scale_at(self, x: Vector) -> float:
        L, gradient = self.lipschitz, self.at(x).gradient()
        if not np.isfinite(gradient).all():
            return 0.0
        z = self.prox(x - gradient / L, 1 / L)
        is_free = (z != x) & (self.lower < z) & (z < self.upper)
        floor = _LEAST_SHARE_OF_GRADIENT * weighted_norm(gradient * is_free / L, L)
        scale = max(weighted_norm(x, L) + weighted_norm(z - x, L), floor)
        if scale and not 1e-150 < scale < 1e150:
            raise InputError(
                "the objective's size is outside 1e-300 to 1e300. Multiply the data by a constant."
            )
        return scale
