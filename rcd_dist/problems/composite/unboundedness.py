"""Proof that a quadratic problem is unbounded: a feasible ray along which the objective falls for ever.

Waiting for an overflow would not do, as a run that follows a flat ray only drifts.
"""

import math

import numpy as np

from rcd_dist.kernels.composite.smooth import QUADRATIC
from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.composite.base import CompositeBase, ignore_overflow
from rcd_dist.problems.composite.point import CompositePoint, weighted_norm

_ROUNDING = 1e-14
_CLEAR_SLOPE = 1e-5  # well above the root of the rounding, which is how flat a bounded valley can look
_NEARLY_FLAT = 0.02


def may_be_unbounded(problem: CompositeBase) -> bool:
    if problem.smooth.model.form != QUADRATIC or problem.terms.is_custom:
        return False
    rises, falls = problem.upper == math.inf, problem.lower == -math.inf
    a = problem.a if problem.a.size else np.zeros(1)
    # Under a constraint, a ray leaves it alone or has entries that cancel in it.
    adds, takes = (rises & (a > 0)) | (falls & (a < 0)), (rises & (a < 0)) | (falls & (a > 0))
    return bool(((rises | falls) & (a == 0)).any() or (adds.any() and takes.any()))


@ignore_overflow
def finds_ray(problem: CompositeBase, x: Vector, most_products: int) -> bool:
    """Tries the axes, and the way that the run has come, straightened by conjugate gradients."""
    search = _Search(problem, x)
    return search.along_an_axis() or search.near(x - problem.reference, most_products)


class _Search:
    def __init__(self, problem: CompositeBase, x: Vector) -> None:
        self._problem, self._x, self._gradient = problem, x, CompositePoint(problem, x).gradient()
        self._a = np.broadcast_to(problem.a if problem.a.size else 0.0, problem.n)
        self._rises, self._falls = problem.upper == math.inf, problem.lower == -math.inf

    def along_an_axis(self) -> bool:
        problem, g, curvature = self._problem, self._gradient, self._problem.smooth.diagonal
        noise = (
            100
            * _ROUNDING
            * (np.abs(problem.smooth.model.linear) + problem.lipschitz * np.abs(self._x).sum())
        )
        pull = problem.l1 + noise
        slides = (curvature == 0) & ((self._rises & (-g > pull)) | (self._falls & (g > pull)))
        return bool(((self._a == 0) & (slides | ((curvature < 0) & (self._rises | self._falls)))).any())

    def near(self, way: Vector, most_products: int) -> bool:
        d = self._allowed(way)
        if self._is_ray(d):
            return True
        support = d != 0
        rest = -self._within(self._product(d), support)
        if not -dot(d, rest) < _NEARLY_FLAT * self._size(d):
            return False
        direction, squares = rest, dot(rest, rest)
        enough = _ROUNDING**2 * squares
        for _ in range(most_products):
            image = self._within(self._product(direction), support)
            if not (curvature := dot(direction, image)) > 0:
                return any(self._is_ray(self._allowed(option)) for option in (d, direction, -direction))
            d, rest = d + squares / curvature * direction, rest - squares / curvature * image
            before, squares = squares, dot(rest, rest)
            if not squares > enough or abs(dot(d, rest)) < _ROUNDING**1.5 * self._size(d):
                break
            direction = rest + squares / before * direction
        return self._is_ray(self._allowed(d))

    def _product(self, d: Vector) -> Vector:
        return self._problem.smooth.images(d)[0]

    def _size(self, d: Vector) -> float:
        return dot(d, d * self._problem.lipschitz)

    def _within(self, d: Vector, support: Vector | np.typing.NDArray[np.bool_]) -> Vector:
        """The nearest vector on `support` with a'd = 0."""
        d, a = d * support, self._a * support
        d -= dot(a, d) / (dot(a, a) or 1.0) * a
        return d

    def _allowed(self, d: Vector) -> Vector:
        for is_last in (False, False, True):
            d = np.where(np.where(d > 0, self._rises, self._falls), d, 0.0)
            d = d if is_last else self._within(d, d != 0)
        return d

    def _is_ray(self, d: Vector) -> bool:
        problem, size, terms = self._problem, self._size(d), self._a * d
        if not 0 < size < math.inf or abs(terms.sum()) > _ROUNDING * np.abs(terms).sum():
            return False
        curvature = dot(d, self._product(d))
        if curvature < -1e4 * _ROUNDING * dot(d, d * problem.pair_lipschitz):
            return True
        slope = dot(self._gradient, d) + float((problem.l1 * np.abs(d)).sum())
        steepest = weighted_norm(self._gradient * (d != 0) / problem.lipschitz, problem.lipschitz)
        clear = _CLEAR_SLOPE * max(steepest, problem.residual_scale) * math.sqrt(size)
        return curvature <= _ROUNDING * size and slope < -clear
