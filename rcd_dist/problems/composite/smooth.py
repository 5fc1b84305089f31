"""The smooth parts f that come with the package."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from rcd_dist.errors import InputError, at
from rcd_dist.kernels.composite.curvature import block_norms, gram_bounds, max_loss_curvature
from rcd_dist.kernels.composite.newton import column_dots
from rcd_dist.kernels.composite.smooth import (
    LOGISTIC,
    QUADRATIC,
    RIDGE,
    ROBUST,
    SQUARES,
    Model,
    compute_slopes,
    logistic_curvatures,
    loss_sum,
    regulariser_value,
)
from rcd_dist.kernels.linalg.columns import add_columns, scale_columns, squared_norms
from rcd_dist.kernels.linalg.csr import diagonal_of, has_only_ones
from rcd_dist.kernels.linalg.vectors import dot, dot_of_differences
from rcd_dist.kernels.runtime.arrays import NO_VECTOR, Indices, Offsets, Vector
from rcd_dist.problems.composite.smooth_base import EPSILON, Smooth, State
from rcd_dist.problems.inputs.data_sets import ColumnMatrix, columns_of, labelled_columns
from rcd_dist.problems.inputs.label_order import (
    axis_order,
    common_order,
    square_order,
    vector_order,
)
from rcd_dist.problems.inputs.layouts import ProductLayout
from rcd_dist.problems.inputs.sparse import MatrixLike
from rcd_dist.problems.inputs.symmetric import Symmetrize, symmetric_matrix
from rcd_dist.problems.inputs.vectors import finite_or_constant, finite_vector
from rcd_dist.problems.summation import vector_mean, vector_sum

_SAMPLED_ENTRIES, _DENSE_SHARE = 251, 0.4
_MOST_REWEIGHTINGS = 1000


class Quadratic(Smooth):
    """A quadratic function, as the smooth part of a `Composite`.

    The function is::

        f(x) = ½ xᵀQx + cᵀx.

    Parameters
    ----------
    Q : array_like or SciPy sparse array or matrix, shape (n, n)
        A real symmetric matrix, which may be indefinite. It is copied.
    c : float or array_like of shape (n,), default 0.0
        The linear term. One number stands for all entries.
    symmetrize : {"mean", "max"}, optional
        Replace the entries (i, j) and (j, i) of `Q` by their mean or their maximum. By default, `Q` must be
        symmetric up to rounding.
    constant : float, default 0.0
        A number that is added to f.

    Raises
    ------
    InputError
        If `Q` is not square and symmetric, if `c` has the wrong length, or if an entry is not finite.

    Examples
    --------
    The minimiser solves Qx = -c.

    >>> import rcd_dist
    >>> smooth = rcd_dist.Quadratic([[2, 1], [1, 2]], c=[-4, -5])
    >>> rcd_dist.solve(rcd_dist.Composite(smooth)).x.round(3).tolist()
    [1.0, 2.0]
    """

    is_quadratic = True
    products_per_gradient = 0
    constant = 0.0  # Older pickles have none.
    hessian_rounding = EPSILON
    bands: ProductLayout | None = None  # a faster copy of Q, set by `Composite.with_layout`

    def __init__(
        self,
        Q: MatrixLike,
        c: ArrayLike = 0.0,
        *,
        symmetrize: Symmetrize | None = None,
        constant: float = 0.0,
    ) -> None:
        with at("constant"):
            self.constant = float(finite_vector(constant, 1)[0])
        with at("Q"):
            matrix = symmetric_matrix(Q, symmetrize)
        self.n = self.image_length = matrix.facts.n
        with at("c"):
            linear = finite_or_constant(c, self.n)
        self.label_order = common_order(square_order("Q", Q, matrix.labels), vector_order("c", c))
        self.model = Model(
            QUADRATIC, matrix.csr, linear=linear, has_only_ones=matrix.statistics.has_only_ones
        )
        self.diagonal = np.empty(self.n)
        diagonal_of(matrix.csr, self.diagonal)
        self.multiplier = matrix.multiplier

    def images(self, x: Vector) -> tuple[Vector, Vector]:
        # Going by columns skips the zeros of x. Otherwise going by rows is quicker, with the same bits.
        sample = x[:: x.size // _SAMPLED_ENTRIES + 1]
        if np.count_nonzero(sample) < _DENSE_SHARE * sample.size:
            return super().images(x)
        self.multiplier.multiply(x, image := np.empty(self.n), self.bands)
        return image, image

    def value(self, x: Vector, image: Vector) -> float:
        return 0.5 * dot(x, image) + self._linear_value(x) + self.constant

    def gradient(self, point: State) -> Vector:
        return np.add(point.image, self.model.linear, out=np.empty(self.n))

    def gradient_change(self, start: State, end: State) -> float:
        return dot_of_differences(end.image, start.image, end.x, start.x)

    def hessian_product(self, working_set: Indices, weights: Vector, v: Vector) -> tuple[Vector, float]:
        add_columns(self.model.columns, working_set, v, image := np.zeros(self.n))
        return image[working_set], dot(v, image[working_set])

    def value_error_scale(self, point: State, objective: float, lipschitz: Vector) -> float:
        return dot(point.x, point.x * self._without_empty_columns(lipschitz))

    def gradient_error_scales(self, point: State, x: Vector, lipschitz: Vector) -> Vector:
        return super().gradient_error_scales(point, x, self._without_empty_columns(lipschitz))

    def _without_empty_columns(self, lipschitz: Vector) -> Vector:
        """Return the Lᵢ with 0 for each empty column, whose Lᵢ is arbitrary."""
        if self.diagonal.all():
            return lipschitz
        return np.where(np.diff(self.model.columns.indptr) > 0, lipschitz, 0.0)

    def lipschitz(self, starts: Offsets | None = None) -> Vector:
        if starts is None and self.diagonal.all():  # This saves a pass over Q.
            return np.abs(self.diagonal)
        return super().lipschitz(starts)

    def _bounds(self, starts: Offsets | None) -> tuple[Vector, Vector]:
        starts = np.arange(self.n + 1, dtype=np.uint64) if starts is None else starts
        # For each block i, these will be ‖Q_ii‖∞ and the largest ‖Q_ij‖∞ with j ≠ i.
        diagonal_norms, off_diagonal_norms = np.empty((2, starts.size - 1))
        block_of = np.repeat(
            np.arange(diagonal_norms.size, dtype=np.uint64), np.diff(starts).astype(np.int64)
        )
        block_norms(self.model.columns, starts, block_of, diagonal_norms, off_diagonal_norms)
        return np.where(
            diagonal_norms > 0, diagonal_norms, off_diagonal_norms
        ), diagonal_norms + off_diagonal_norms / 2


class Loss(Smooth):
    """Base class of the smooth parts that sum a loss over the entries of Mx."""

    has_convex_loss = True
    is_bounded_below = True
    is_convex = True
    derived_alpha = math.nan  # the weight of the penalty, if it was given as `alpha_ratio`

    def _set_model(
        self, form: int, M: ColumnMatrix, targets: Vector, weight: float, width: float = 1.0
    ) -> None:
        """Make f `weight` times the sum of the loss `form`. `width` is the c of the robust loss."""
        self.image_length, self.n = M.shape
        self.label_order = M.column_order
        self.model = Model(
            form, M.transpose, targets, np.zeros(1), weight, width, has_only_ones(M.transpose.data)
        )
        self._max_curvature = weight * max_loss_curvature(form, width)
        if (norms := M.squared_norms) is None:
            squared_norms(M.transpose, norms := np.empty(self.n))
        self.diagonal = self._max_curvature * norms

    def add_regulariser(self, regulariser: int, strengths: Vector, gamma: float = 0.0) -> None:
        """Add a ridge, or the concave part of MCP or SCAD. Only a ridge raises the bound on the curvature."""
        self.model = self.model._replace(regulariser=regulariser, strengths=strengths, gamma=gamma)
        if regulariser == RIDGE:
            self.diagonal = self.diagonal + strengths
        else:
            self.is_convex = False

    def value(self, x: Vector, image: Vector) -> float:
        model = self.model
        value = model.weight * self._total(image) + self._linear_value(x)
        return value + regulariser_value(model, x, NO_VECTOR, NO_VECTOR) if model.regulariser else value

    def _total(self, image: Vector) -> float:
        return loss_sum(self.model, image)

    def gradient_change(self, start: State, end: State) -> float:
        change = self.model.weight * dot_of_differences(end.slopes, start.slopes, end.image, start.image)
        if not self.model.regulariser:
            return change
        at_end, at_start = (self.regulariser_derivatives(own.x)[0] for own in (end, start))
        return change + dot_of_differences(at_end, at_start, end.x, start.x)

    def slopes_at(self, image: Vector) -> Vector:
        compute_slopes(self.model, image, slopes := np.empty_like(image))
        return slopes

    def hessian_product(self, working_set: Indices, weights: Vector, v: Vector) -> tuple[Vector, float]:
        add_columns(self.model.columns, working_set, v, image := np.zeros(self.image_length))
        weighted, product = weights * image, np.empty(v.size)
        column_dots(self.model.columns, working_set, weighted, product)
        # With collinear columns, this sum over the rows loses half as many digits as dot(v, product).
        return product, dot(image, weighted)

    def fenchel_gap(self, point: State, loss: float, shrinkage: float) -> float:
        """Bound the Fenchel-Young gap of a convex loss, at 1 - `shrinkage` times its slopes."""
        raise NotImplementedError

    def intercept_alone(self) -> float:
        """Return the intercept that minimises the loss at w = 0, at least locally."""
        return float(vector_mean(self.model.targets))

    def value_error_scale(self, point: State, objective: float, lipschitz: Vector) -> float:
        # The errors in the m entries of Mx are independent, so they partly cancel: hence the division by √m.
        return self._error_scale_of_squares(point.x, self._slopes_norm(point) / math.sqrt(point.image.size))

    def gradient_error_scales(self, point: State, x: Vector, lipschitz: Vector) -> Vector:
        return np.sqrt(lipschitz) * self._slopes_norm(point)

    def _slopes_norm(self, point: State) -> float:
        """Return S for which the terms of entry i of the gradient have sizes that sum to at most S √Lᵢ."""
        model = self.model
        return math.sqrt(
            model.weight * dot(point.slopes, point.slopes) / max_loss_curvature(model.form, model.width)
        )

    def _bounds(self, starts: Offsets | None) -> tuple[Vector, Vector]:
        bounds = self.diagonal
        if starts is not None:
            bounds = np.empty(starts.size - 1)
            gram_bounds(self.model.columns, starts, np.zeros(self.image_length), bounds)
            bounds *= self._max_curvature
            bounds += self.model.strengths.max() if self.model.regulariser == RIDGE else 0.0
        return bounds, bounds


class SquaredLoss(Loss):
    """Base class of the losses that are half the squared norm of the image."""

    is_sum_of_squares = True

    def _total(self, image: Vector) -> float:
        return 0.5 * dot(image, image)

    def slopes_at(self, image: Vector) -> Vector:
        return image

    def second_derivatives(self, point: State) -> Vector:
        return np.full(point.image.size, self.model.weight)

    def fenchel_gap(self, point: State, loss: float, shrinkage: float) -> float:
        return shrinkage**2 * loss


class LeastSquares(SquaredLoss):
    """The least-squares loss, as the smooth part of a `Composite`.

    For m examples, and with no intercept, the loss is::

        f(w) = ‖y - Xw‖² / (2m).

    Parameters
    ----------
    X : array_like or SciPy sparse array or matrix, shape (m, n)
        The features, with one row for each example. They are copied.
    y : array_like, shape (m,)
        The targets.

    Raises
    ------
    InputError
        If the shapes do not match, or an entry is not finite.

    Examples
    --------
    A column of ones gives an intercept. These points lie on the line y = 1 + 2t.

    >>> import rcd_dist
    >>> smooth = rcd_dist.LeastSquares([[1, 0], [1, 1], [1, 2]], [1, 3, 5])
    >>> rcd_dist.solve(rcd_dist.Composite(smooth)).x.round(3).tolist()
    [1.0, 2.0]
    """

    def __init__(self, X: MatrixLike, y: ArrayLike) -> None:
        X, y = _checked_data(X, y)
        self._set_model(SQUARES, X, y, 1 / y.size)


class LogisticLoss(Loss):
    """The logistic loss, as the smooth part of a `Composite`.

    For m examples xᵢ with the labels yᵢ = ±1, and with no intercept, the loss is::

        f(w) = (1/m) Σ ln(1 + exp(-yᵢ·xᵢᵀw)).

    Parameters
    ----------
    X : array_like or SciPy sparse array or matrix, shape (m, n)
        The features, with one row for each example. They are copied.
    y : array_like, shape (m,)
        The labels, with exactly two different values. The larger counts as +1, and the smaller as -1.

    Raises
    ------
    InputError
        If `y` does not have exactly two different values, the shapes do not match, or an entry is not finite.

    Examples
    --------
    At w = 0 every example contributes ln 2.

    >>> import rcd_dist
    >>> smooth = rcd_dist.LogisticLoss([[1, 2], [3, 4]], [0, 1])
    >>> round(rcd_dist.Composite(smooth).at([0, 0]).objective(), 3)
    0.693
    """

    can_be_separated = True

    def __init__(self, X: MatrixLike, y: ArrayLike) -> None:
        X, y = _checked_data(X, y)
        self._set_model(LOGISTIC, X, _signs(y), 1 / y.size)

    def second_derivatives(self, point: State) -> Vector:
        logistic_curvatures(self.model, point.image, point.slopes, weights := np.empty(point.image.size))
        return weights

    def fenchel_gap(self, point: State, loss: float, shrinkage: float) -> float:
        # The gap is a Kullback-Leibler divergence. It is convex, and below the chi-squared divergence.
        probabilities = np.abs(point.slopes)
        with np.errstate(divide="ignore"):
            odds = self.model.weight * float(vector_sum(probabilities / (1 - probabilities)))
        return shrinkage * min(loss, shrinkage * odds)

    def intercept_alone(self) -> float:
        y = self.model.targets
        return math.log(np.count_nonzero(y > 0) / np.count_nonzero(y < 0))


class RobustLoss(Loss):
    """The Cauchy loss for regression with outliers, as the smooth part of a `Composite`.

    For m examples xᵢ, and with no intercept, the loss is::

        f(w) = (1/m) Σ ln(1 + (yᵢ - xᵢᵀw)² / c²).

    It is not convex, so the result of a run can depend on its start.

    Parameters
    ----------
    X : array_like or SciPy sparse array or matrix, shape (m, n)
        The features, with one row for each example. They are copied.
    y : array_like, shape (m,)
        The targets.
    c : float, default 1.0
        The positive size of a typical error. Errors much larger than this have little influence.

    Raises
    ------
    InputError
        If the shapes do not match, an entry is not finite, or `c` is not positive.

    Examples
    --------
    An error of size c contributes ln 2.

    >>> import rcd_dist
    >>> smooth = rcd_dist.RobustLoss([[1], [1]], [3, -3], c=3)
    >>> round(rcd_dist.Composite(smooth).at([0]).objective(), 3)
    0.693
    """

    has_convex_loss = False
    is_convex = False

    def __init__(self, X: MatrixLike, y: ArrayLike, c: float = 1.0) -> None:
        X, y = _checked_data(X, y)
        with at("c"):
            width = float(finite_vector(c, 1)[0])
            if not 1e-150 < width < 1e150:
                raise InputError(f"it is {width:g}. Give a positive size, that of a usual error.")
        self._set_model(ROBUST, X, y, 1 / y.size, width)

    def second_derivatives(self, point: State) -> Vector:
        squares = (point.image / self.model.width) ** 2
        return 2 * self.model.weight / self.model.width**2 * (1 - squares) / (1 + squares) ** 2

    def intercept_alone(self) -> float:
        y, width = self.model.targets, self.model.width
        intercept = float(np.median(y))
        for _ in range(_MOST_REWEIGHTINGS):
            weights = 1 / (1 + ((y - intercept) / width) ** 2)
            step = float(vector_sum(weights * (y - intercept)) / (vector_sum(weights) or 1.0))
            intercept += step
            if abs(step) <= 1e-14 * (width + abs(intercept)):
                break
        return intercept


class SvmDualLoss(SquaredLoss):
    """The dual objective of an SVM, f(z) = ½‖Σ z_i y_i x_i‖² - Σ z_i. `signs` holds the labels y as ±1."""

    def __init__(self, X: MatrixLike, y: ArrayLike) -> None:
        with at("X"):
            examples = columns_of(X, transposed=True)
        with at("y"):
            labels = finite_vector(y, examples.shape[1])
        self.signs = _signs(labels)
        scale_columns(examples.transpose, self.signs)
        self._set_model(SQUARES, examples, NO_VECTOR, 1.0)
        self.model = self.model._replace(linear=np.full(1, -1.0))
        self.label_order = common_order(axis_order("X", X, 0), vector_order("y", y))


def require_two_labels(count: int) -> None:
    if count != 2:
        raise InputError(
            f"classification needs two different labels, not {count:,}. "
            "Give each row one of two labels, or choose `lasso` or `robust`."
        )


def _signs(labels: Vector) -> Vector:
    require_two_labels(np.unique(labels).size)
    return np.where(labels == labels.max(), 1.0, -1.0)


def _checked_data(X: MatrixLike, y: ArrayLike) -> tuple[ColumnMatrix, Vector]:
    with at("X"):
        columns = labelled_columns(X)
    common_order(columns.row_order, vector_order("y", y))
    with at("y"):
        return columns, finite_vector(y, columns.shape[0])
