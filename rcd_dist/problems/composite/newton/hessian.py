"""The Hessian of a composite problem's smooth part at a point, on some of the coordinates."""

import math

import numpy as np

from rcd_dist.kernels.composite.newton import centred_squares, column_dots
from rcd_dist.kernels.composite.smooth import CUSTOM, LOGISTIC, QUADRATIC, ROBUST
from rcd_dist.kernels.linalg.columns import add_columns
from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import NO_VECTOR, Indices, Vector
from rcd_dist.problems.composite.point import CompositePoint, weighted_norm
from rcd_dist.problems.composite.rounding import EPSILON
from rcd_dist.problems.summation import vector_sum

_LEAST_LOGISTIC_CURVATURE = 1e-12
_LARGE_MARGIN = 20.0  # At a margin below minus this, the logistic loss is practically linear.
_LEAST_VARIANCE = 1e-20  # a floor for the preconditioner, relative to L_i: a constant column has variance 0
_DIFFERENCE_STEP = 1e-7  # relative to the size of x


class Hessian:
    """The Hessian H on the coordinates in `working_set`, as an operator. The matrix is never formed.

    `preconditioner` is a positive diagonal, and `cost` estimates the multiplications in one product.
    `weights`, if given, replaces the loss's second derivatives at the entries of Mx.
    """

    def __init__(self, point: CompositePoint, working_set: Indices, weights: Vector | None = None) -> None:
        problem, model = point.problem, point.problem.smooth.model
        self._point, self._model, self.working_set = point, model, working_set
        self._lipschitz = self.preconditioner = problem.lipschitz[working_set]
        if model.form == CUSTOM:
            self._gradient, self.cost = point.gradient(), 100.0 * problem.n
            return
        self._entries = problem.column_entries(working_set)
        self.cost = 2.0 * (float(self._entries) + point.image.size)
        self._weights = second_derivatives(point) if weights is None else weights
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
        if self._model.form == CUSTOM:
            product = self._finite_difference(v)
            return product, dot(v, product)
        self._point.problem.product_count.add_entries(
            self._entries * (1 if self._model.form == QUADRATIC else 2)
        )
        image = np.zeros(self._point.image.size)
        add_columns(self._model.columns, self.working_set, v, image)
        if self._model.form == QUADRATIC:
            return image[self.working_set], dot(v, image[self.working_set])
        weighted, product = self._weights * image, np.empty(v.size)
        column_dots(self._model.columns, self.working_set, weighted, product)
        # With collinear columns, this sum over the rows loses half as many digits as dot(v, product).
        curvature = dot(image, weighted)
        if self._model.regulariser:
            product, curvature = product + self._ridge * v, curvature + dot(v, self._ridge * v)
        return product, curvature

    def rounding(self, v: Vector) -> float:
        """Return the size below which v'Hv cannot be told from 0."""
        share = {CUSTOM: _DIFFERENCE_STEP, QUADRATIC: EPSILON}.get(self._model.form, EPSILON**2)
        return share * dot(v, v * self._lipschitz)

    def _finite_difference(self, v: Vector) -> Vector:
        """Approximate Hv by a forward difference of the gradient, for a custom f."""
        problem, x = self._point.problem, self._point.x.copy()
        size = weighted_norm(x, problem.lipschitz) or problem.residual_scale
        step = _DIFFERENCE_STEP * size / (weighted_norm(v, self._lipschitz) or math.inf) or 1.0
        x[self.working_set] += step * v
        product: Vector = (CompositePoint(problem, x).gradient() - self._gradient)[self.working_set] / step
        return product


def second_derivatives(point: CompositePoint) -> Vector:
    """Return the weights w for which a loss's Hessian is M' diag(w) M. A quadratic has none."""
    model = point.problem.smooth.model
    if model.form == QUADRATIC:
        return NO_VECTOR
    if model.form == LOGISTIC:
        probabilities, negated_margins = np.abs(point.slopes), -model.targets * point.image
        # For a badly misclassified example the loss is almost linear, so the Newton step would be huge.
        # A curvature of at least 1 / |margin| limits the step to about the size of that margin.
        least = np.where(
            negated_margins > _LARGE_MARGIN,
            1 / np.maximum(negated_margins, _LARGE_MARGIN),
            _LEAST_LOGISTIC_CURVATURE,
        )
        weights: Vector = model.weight * np.maximum(probabilities * (1 - probabilities), least)
        return weights
    if model.form == ROBUST:
        squares = (point.image / model.width) ** 2
        return 2 * model.weight / model.width**2 * (1 - squares) / (1 + squares) ** 2
    return np.full(point.image.size, model.weight)
