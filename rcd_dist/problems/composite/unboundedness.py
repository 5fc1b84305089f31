"""A search for proof that a quadratic problem is unbounded: a feasible ray on which it falls for ever.

Waiting for an overflow would not do, as a run that follows a ray of zero curvature moves too slowly.
"""

import math

import numpy as np

from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.composite.base import CompositeBase
from rcd_dist.problems.composite.penalised import ignore_overflow
from rcd_dist.problems.composite.point import CompositePoint, weighted_norm
from rcd_dist.problems.summation import vector_sum

_ROUNDING = 1e-14
# The least relative slope that counts as descent along a flat ray. It is well above √_ROUNDING, the slope
# that a bounded problem can have along a direction whose curvature is lost in rounding.
_CLEAR_SLOPE = 1e-5
_NEARLY_FLAT = 0.02  # A direction is refined only if d'Qd is below this fraction of ‖d‖_L².


def may_be_unbounded(problem: CompositeBase) -> bool:
    """Return whether the problem is a quadratic with no custom penalty, whose feasible set contains a ray."""
    if not problem.smooth.is_quadratic or problem.terms.is_custom:
        return False
    no_upper, no_lower = problem.upper == math.inf, problem.lower == -math.inf
    a = problem.a if problem.a.size else np.zeros(1)
    # A ray d needs a'd = 0. So it moves a coordinate with a_i = 0, or one that raises a'x together with one
    # that lowers it.
    can_raise, can_lower = (
        (no_upper & (a > 0)) | (no_lower & (a < 0)),
        (no_upper & (a < 0)) | (no_lower & (a > 0)),
    )
    return bool(((no_upper | no_lower) & (a == 0)).any() or (can_raise.any() and can_lower.any()))


@ignore_overflow
def finds_ray(problem: CompositeBase, x: Vector, most_products: int) -> bool:
    """Return whether a feasible ray from x is found along which the objective falls without bound.

    The candidates are the coordinate axes, and the direction from the feasible point nearest to 0 to x,
    refined by at most `most_products` conjugate gradient steps.
    """
    search = _RaySearch(problem, x)
    return search.along_an_axis() or search.near(x - problem.reference, most_products)


class _RaySearch:
    def __init__(self, problem: CompositeBase, x: Vector) -> None:
        self._problem, self._x, self._gradient = problem, x, CompositePoint(problem, x).gradient()
        self._a = np.broadcast_to(problem.a if problem.a.size else 0.0, problem.n)
        self._no_upper, self._no_lower = problem.upper == math.inf, problem.lower == -math.inf

    def along_an_axis(self) -> bool:
        """Return whether the objective falls without bound as a single coordinate moves."""
        problem, g, curvature = self._problem, self._gradient, self._problem.smooth.diagonal
        noise = (
            100
            * _ROUNDING
            * (np.abs(problem.smooth.model.linear) + problem.lipschitz * vector_sum(np.abs(self._x)))
        )
        threshold = problem.l1 + noise
        falls_linearly = (curvature == 0) & (
            (self._no_upper & (-g > threshold)) | (self._no_lower & (g > threshold))
        )
        return bool(
            ((self._a == 0) & (falls_linearly | ((curvature < 0) & (self._no_upper | self._no_lower)))).any()
        )

    def near(self, way: Vector, most_products: int) -> bool:
        """Return whether a ray of unbounded descent is found near the direction `way`.

        Conjugate gradients minimise d'Qd from that direction. This removes its components of positive
        curvature, and leaves a direction of zero curvature or meets one of negative curvature.
        """
        d = self._made_feasible(way)
        if self._is_ray(d):
            return True
        support = d != 0
        residual = -self._project(self._product(d), support)
        if not -dot(d, residual) < _NEARLY_FLAT * self._norm_squared(d):
            return False
        direction, squares = residual, dot(residual, residual)
        tolerance = _ROUNDING**2 * squares
        for _ in range(most_products):
            image = self._project(self._product(direction), support)
            if not (curvature := dot(direction, image)) > 0:
                return any(self._is_ray(self._made_feasible(option)) for option in (d, direction, -direction))
            d, residual = d + squares / curvature * direction, residual - squares / curvature * image
            previous_squares, squares = squares, dot(residual, residual)
            if not squares > tolerance or abs(dot(d, residual)) < _ROUNDING**1.5 * self._norm_squared(d):
                break
            direction = residual + squares / previous_squares * direction
        return self._is_ray(self._made_feasible(d))

    def _product(self, d: Vector) -> Vector:
        """Return Qd."""
        return self._problem.smooth.images(d)[0]

    def _norm_squared(self, d: Vector) -> float:
        return dot(d, d * self._problem.lipschitz)

    def _project(self, d: Vector, support: Vector | np.typing.NDArray[np.bool_]) -> Vector:
        """Return the vector nearest to d that is 0 outside `support` and has a'd = 0."""
        d, a = d * support, self._a * support
        d -= dot(a, d) / (dot(a, a) or 1.0) * a
        return d

    def _made_feasible(self, d: Vector) -> Vector:
        """Return d without the entries that head for a finite bound, and projected towards a'd = 0.

        The two corrections disturb each other, so a'd = 0 may still fail. `_is_ray` tests it.
        """
        for is_last in (False, False, True):
            d = np.where(np.where(d > 0, self._no_upper, self._no_lower), d, 0.0)
            d = d if is_last else self._project(d, d != 0)
        return d

    def _is_ray(self, d: Vector) -> bool:
        """Return whether a'd = 0, and d has negative curvature, or none and a clearly negative slope."""
        problem, size, terms = self._problem, self._norm_squared(d), self._a * d
        if not 0 < size < math.inf or abs(vector_sum(terms)) > _ROUNDING * vector_sum(np.abs(terms)):
            return False
        curvature = dot(d, self._product(d))
        if curvature < -1e4 * _ROUNDING * dot(d, d * problem.pair_lipschitz):
            return True
        # The gradient at a huge x is mostly rounding error, so the ray may also start at the reference point.
        starts = (self._x, self._gradient), (problem.reference, problem.reference_gradient)
        return curvature <= _ROUNDING * size and any(self._falls_clearly(*own, d, size) for own in starts)

    def _falls_clearly(self, x: Vector, gradient: Vector, d: Vector, size: float) -> bool:
        problem = self._problem
        slope = dot(gradient, d) + float(vector_sum(problem.l1 * np.abs(d)))
        steepest = weighted_norm(gradient * (d != 0) / problem.lipschitz, problem.lipschitz)
        rounding = _ROUNDING * weighted_norm(x, problem.lipschitz)
        return slope < -(_CLEAR_SLOPE * max(steepest, problem.residual_scale) + rounding) * math.sqrt(size)
