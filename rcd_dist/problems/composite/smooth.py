"""The smooth parts f that come with the package."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from rcd_dist.errors import InputError, at
from rcd_dist.kernels.composite.curvature import block_norms, gram_bounds, max_loss_curvature
from rcd_dist.kernels.composite.smooth import (
    LOGISTIC,
    QUADRATIC,
    RIDGE,
    ROBUST,
    SQUARES,
    Model,
    compute_image,
    loss_sum,
    regulariser_value,
)
from rcd_dist.kernels.linalg.columns import scale_columns, squared_norms
from rcd_dist.kernels.linalg.csr import diagonal_of, has_only_ones
from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import NO_VECTOR, Offsets, Vector
from rcd_dist.problems.inputs.data_sets import ColumnMatrix, columns_of, labelled_columns
from rcd_dist.problems.inputs.label_order import (
    LabelOrder,
    axis_order,
    common_order,
    square_order,
    vector_order,
)
from rcd_dist.problems.inputs.layouts import ProductLayout
from rcd_dist.problems.inputs.sparse import MatrixLike, read_only, to_scipy
from rcd_dist.problems.inputs.symmetric import Symmetrize, symmetric_matrix
from rcd_dist.problems.inputs.vectors import finite_or_constant, finite_vector
from rcd_dist.problems.summation import vector_mean, vector_sum

# The paper needs every L_i > 0. Where f is linear in a block, any value is valid, and a small one gives long
# steps. Such a block gets this fraction of the smallest positive constant.
_LINEAR_BLOCK_FRACTION = 1e-6
_SAMPLED_ENTRIES, _DENSE_SHARE = 251, 0.4


class Smooth(ABC):
    """Base class of the smooth parts f of a composite problem.

    A built-in f depends on x through a linear term and a product Mx, where M is Q or the data matrix. That
    product, less any regression targets, is called the image of x. `model` describes f to the kernels.

    Some methods work on blocks of coordinates. Their argument `starts` holds the first coordinate of each
    block, followed by n. If it is None, each coordinate is a block.
    """

    n: int
    model: Model
    image_length: int
    diagonal: Vector  # the diagonal of the Hessian, or of a matrix that bounds the Hessian
    is_convex = False  # True only if f is known to be convex
    is_private = False  # True in a copy that belongs to one run
    label_order: LabelOrder | None = None  # of the entries of x, if an input has labels for them

    @abstractmethod
    def value(self, x: Vector, image: Vector) -> float:
        """Return f(x), given the image of x from `images`."""

    @abstractmethod
    def _bounds(self, starts: Offsets | None) -> tuple[Vector, Vector]:
        """Return the constants L of `lipschitz` and P of `pair_lipschitz`, with 0 where f is linear."""

    @property
    def has_constant_hessian(self) -> bool:
        return self.model.form <= SQUARES and self.model.regulariser <= RIDGE

    def regulariser_derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        """Return the first and second derivatives of the regulariser's terms, for a loss that has one."""
        slopes, curvatures = np.empty((2, self.n))
        regulariser_value(self.model, x, slopes, curvatures)
        return slopes, curvatures

    def lipschitz(self, starts: Offsets | None = None) -> Vector:
        """Return a positive Lipschitz constant Lᵢ of the gradient on each block (paper, Assumption 1)."""
        return self._made_positive(self._bounds(starts)[0])

    def pair_lipschitz(self, starts: Offsets | None = None) -> Vector:
        """Return a positive P for which Pᵢ + Pⱼ is a Lipschitz constant on blocks i and j (Assumption 3)."""
        return self._made_positive(self._bounds(starts)[1])

    def sampling_weights(self, starts: Offsets | None, for_pairs: bool) -> Vector:
        """Return weights for sampling the blocks in proportion to L, or to P if `for_pairs` is true.

        A block in which f is linear gets the mean weight, as it would otherwise never be drawn.
        """
        bounds = self._bounds(starts)[for_pairs]
        return np.where(bounds > 0, bounds, vector_mean(bounds) or 1.0)

    def to_scipy(self) -> tuple[scipy.sparse.csc_array, Vector]:
        """Return the matrix and the vector that define f.

        They share their entries with the problem, and so are read-only, except in the private copy of the
        problem that a plug-in solver gets.

        Returns
        -------
        matrix : scipy.sparse.csc_array
            Q for a quadratic, and X for a loss. For `svm_dual`, the matrix whose columns are yᵢxᵢ.
        vector : numpy.ndarray
            c for a quadratic, and y for a loss; the labels of a logistic loss come as -1 and +1. For
            `svm_dual`, the linear term, whose entries are all -1.

        Examples
        --------
        >>> import rcd_dist
        >>> Q, c = rcd_dist.Quadratic([[2, 1], [1, 2]], c=-1).to_scipy()
        >>> Q.toarray().tolist(), c.tolist()
        ([[2.0, 1.0], [1.0, 2.0]], [-1.0, -1.0])
        """
        model = self.model
        columns = model.columns if self.is_private else read_only(model.columns)
        matrix = to_scipy(columns, (self.n, self.image_length)).T
        if self.is_private and model.targets.size:
            return matrix, model.targets
        vector = model.targets if model.targets.size else model.linear
        return matrix, np.broadcast_to(vector, model.targets.size or self.n)

    def images(self, x: Vector) -> tuple[Vector, Vector]:
        """Return the image of x, and the loss's derivative at each of its entries (the slopes).

        For a quadratic and for least squares, both are the same array. See kernels/composite/smooth.py.
        """
        image = np.empty(self.image_length)
        slopes = image if self.model.form <= SQUARES else np.empty_like(image)
        compute_image(self.model, x, image, slopes)
        return image, slopes

    def _made_positive(self, bounds: Vector) -> Vector:
        """Return the constants with each 0 replaced by a positive value."""
        if not np.isfinite(bounds).all():
            raise InputError("the squares of the matrix's entries overflow. Multiply it by a constant.")
        if bounds.all():
            return bounds
        if not bounds.any():
            return np.full(bounds.size, np.abs(self.model.linear).max(initial=0.0) or 1.0)
        return np.where(bounds > 0, bounds, _LINEAR_BLOCK_FRACTION * bounds[bounds > 0].min())

    def _linear_value(self, x: Vector) -> float:
        c = self.model.linear
        return dot(c, x) if c.size > 1 else float(c[0] * vector_sum(x)) if c[0] else 0.0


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

    bands: ProductLayout | None = None  # a faster copy of Q, set by `Composite.with_layout`

    def __init__(self, Q: MatrixLike, c: ArrayLike = 0.0, *, symmetrize: Symmetrize | None = None) -> None:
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
        return 0.5 * dot(x, image) + self._linear_value(x)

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

    is_convex = True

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
        total = 0.5 * dot(image, image) if model.form == SQUARES else loss_sum(model, image)
        value = model.weight * total + self._linear_value(x)
        return value + regulariser_value(model, x, NO_VECTOR, NO_VECTOR) if model.regulariser else value

    def _bounds(self, starts: Offsets | None) -> tuple[Vector, Vector]:
        bounds = self.diagonal
        if starts is not None:
            bounds = np.empty(starts.size - 1)
            gram_bounds(self.model.columns, starts, np.zeros(self.image_length), bounds)
            bounds *= self._max_curvature
            bounds += self.model.strengths.max() if self.model.regulariser == RIDGE else 0.0
        return bounds, bounds


class LeastSquares(Loss):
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

    def __init__(self, X: MatrixLike, y: ArrayLike) -> None:
        X, y = _checked_data(X, y)
        self._set_model(LOGISTIC, X, _signs(y), 1 / y.size)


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

    is_convex = False

    def __init__(self, X: MatrixLike, y: ArrayLike, c: float = 1.0) -> None:
        X, y = _checked_data(X, y)
        with at("c"):
            width = float(finite_vector(c, 1)[0])
            if not 1e-150 < width < 1e150:
                raise InputError(f"it is {width:g}. Give a positive size, that of a usual error.")
        self._set_model(ROBUST, X, y, 1 / y.size, width)


class SvmDualLoss(Loss):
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
