"""The Hessian of a composite problem's smooth part at a point, on some of the coordinates."""

import math

import numpy as np

from rcd_dist.kernels.composite.newton import centred_squares
from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import Indices, Vector
from rcd_dist.problems.composite.point import CompositePoint, weighted_norm
from rcd_dist.problems.summation import vector_sum

_LEAST_VARIANCE = 1e-20  # a floor for the preconditioner, relative to L_i: a constant column has variance 0


class Hessian:
    """The Hessian H on the coordinates in `working_set`, as an operator. The matrix is never formed.

    `preconditioner` is a positive diagonal, and `cost` estimates the multiplications in one product.
    `weights`, if given, replaces the loss's second derivatives at the entries of Mx.
    """

    def __init__(self, point: CompositePoint, working_set: Indices, weights: Vector | None = None) -> None:
        problem, model = point.problem, point.problem.smooth.model
        self._point, self._smooth, self.working_set = point, problem.smooth, working_set
        self._lipschitz = self.preconditioner = problem.lipschitz[working_set]
        if not self._smooth.has_matrix:
            self._gradient, self.cost = point.gradient(), 100.0 * problem.n
            return
        self._entries = problem.column_entries(working_set)
        self.cost = 2.0 * (float(self._entries) + point.image.size)
        self._weights = self._smooth.second_derivatives(point) if weights is None else weights
        self._ridge = (
            problem.smooth.regulariser_derivatives(point.x)[1][working_set] if model.regulariser else 0.0
        )
        if model.targets.size:
            # Precondition by the columns' variances, not their norms: in a column such as calendar years,
            # the large mean would hide the variation.
            sizes, variances = np.abs(self._weights), np.empty(working_set.size)
            centred_squares(model.columns, working_set, sizes, float(vector_sum(sizes)) or 1.0, variances)
            problem.product_count.add_entries(self._entries)
            is_empty = problem.smooth.diagonal[working_set] == 0
            least = np.where(is_empty, 1.0, _LEAST_VARIANCE) * self._lipschitz
            self.preconditioner = np.maximum(variances + np.maximum(self._ridge, 0.0), least)

    def times(self, v: Vector) -> tuple[Vector, float]:
        """Return Hv and v'Hv."""
        if not self._smooth.has_matrix:
            product = self._finite_difference(v)
            return product, dot(v, product)
        self._point.problem.product_count.add_entries(
            self._entries * (1 + self._smooth.products_per_gradient)
        )
        product, curvature = self._smooth.hessian_product(self.working_set, self._weights, v)
        if self._smooth.model.regulariser:
            product, curvature = product + self._ridge * v, curvature + dot(v, self._ridge * v)
        return product, curvature

    def rounding(self, v: Vector) -> float:
        """Return the size below which v'Hv cannot be told from 0."""
        return self._smooth.hessian_rounding * dot(v, v * self._lipschitz)

    def _finite_difference(self, v: Vector) -> Vector:
        """Approximate Hv by a forward difference of the gradient, for a custom f."""
        problem, x = self._point.problem, self._point.x.copy()
        size = weighted_norm(x, problem.lipschitz) or problem.residual_scale
        step = self._smooth.hessian_rounding * size / (weighted_norm(v, self._lipschitz) or math.inf) or 1.0
        x[self.working_set] += step * v
        product: Vector = (CompositePoint(problem, x).gradient() - self._gradient)[self.working_set] / step
        return product
