"""What every smooth part f offers to the solvers and to the checks of their results."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import ClassVar, Protocol

import numpy as np
import scipy.sparse

from rcd_dist.errors import InputError
from rcd_dist.kernels.composite.smooth import (
    RIDGE,
    Model,
    compute_gradient,
    compute_image,
    regulariser_value,
)
from rcd_dist.kernels.linalg.vectors import dot, dot_of_differences
from rcd_dist.kernels.runtime.arrays import NO_VECTOR, Indices, Offsets, Vector
from rcd_dist.problems.inputs.label_order import (
    LabelOrder,
)
from rcd_dist.problems.inputs.sparse import read_only, to_scipy
from rcd_dist.problems.product_count import ProductCount
from rcd_dist.problems.summation import vector_mean, vector_sum

# The paper needs every L_i > 0. Where f is linear in a block, any value is valid, and a small one gives long
# steps. Such a block gets this fraction of the smallest positive constant.
_LINEAR_BLOCK_FRACTION = 1e-6
EPSILON = 4 * float(np.finfo(float).eps)  # the relative error of a few operations


class State(Protocol):
    """A point x with the two vectors that `Smooth.images` returns for it."""

    x: Vector
    image: Vector
    slopes: Vector

    def gradient(self) -> Vector: ...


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
    has_matrix: ClassVar[bool] = True  # False if f is a user's code, which is known only by its values
    is_quadratic: ClassVar[bool] = False  # f is ½x'Qx + c'x, and the matrix is Q.
    is_sum_of_squares: ClassVar[bool] = False  # The loss is half the squared norm of the image.
    has_convex_loss: ClassVar[bool] = False  # A regulariser may make f nonconvex all the same.
    is_bounded_below: ClassVar[bool] = False
    can_be_separated: ClassVar[bool] = False  # If its classes are separable, f has no minimiser.
    products_per_gradient: ClassVar[int] = 1  # besides the one for the image
    hessian_rounding: ClassVar[float] = EPSILON**2  # the error of v'Hv, relative to Σ Lᵢvᵢ²
    is_convex = False  # True only if f is known to be convex
    is_private = False  # True in a copy that belongs to one run
    watcher: ProductCount | None = None  # as in `BaseProblem`
    label_order: LabelOrder | None = None  # of the entries of x, if an input has labels for them

    @abstractmethod
    def value(self, x: Vector, image: Vector) -> float:
        """Return f(x), given the image of x from `images`."""

    @abstractmethod
    def _bounds(self, starts: Offsets | None) -> tuple[Vector, Vector]:
        """Return the constants L of `lipschitz` and P of `pair_lipschitz`, with 0 where f is linear."""

    @property
    def has_constant_hessian(self) -> bool:
        return (self.is_quadratic or self.is_sum_of_squares) and self.model.regulariser <= RIDGE

    def gradient(self, point: State) -> Vector:
        compute_gradient(self.model, point.x, point.image, point.slopes, out := np.empty(self.n))
        return out

    def gradient_change(self, start: State, end: State) -> float:
        """Return (∇f(z) - ∇f(x))'(z - x), from x = `start` to z = `end`."""
        return dot_of_differences(end.gradient(), start.gradient(), end.x, start.x)

    def slopes_at(self, image: Vector) -> Vector:
        """Return the slopes that belong to an image."""
        return image

    def second_derivatives(self, point: State) -> Vector:
        """Return the weights w for which a loss's Hessian is M' diag(w) M. Any other f has none."""
        return NO_VECTOR

    def hessian_product(self, working_set: Indices, weights: Vector, v: Vector) -> tuple[Vector, float]:
        """Return Hv and v'Hv on the working set, without any regulariser. Only an f with a matrix has this.

        `weights` are the `second_derivatives`.
        """
        raise NotImplementedError

    @abstractmethod
    def value_error_scale(self, point: State, objective: float, lipschitz: Vector) -> float:
        """Return the size of the terms of f, besides the linear one, whose rounding errors its value has."""

    def gradient_error_scales(self, point: State, x: Vector, lipschitz: Vector) -> Vector:
        """Return the size of the terms of each entry of the gradient, on the way from `point` to x."""
        roots = np.sqrt(lipschitz)
        return roots * float(np.abs(roots * x).max())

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
        single, paired = self._bounds(starts)
        bounds = paired if for_pairs else single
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
        if self.watcher:
            self.watcher.is_bypassed = True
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
        slopes = image if self.is_quadratic or self.is_sum_of_squares else np.empty_like(image)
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

    def _error_scale_of_squares(self, x: Vector, slope: float) -> float:
        """Return `value_error_scale` for an f that changes by `slope` for a unit of x's length."""
        length = math.sqrt(dot(x, x * self.diagonal))
        return length * (slope + EPSILON * length)

    def _linear_value(self, x: Vector) -> float:
        c = self.model.linear
        return dot(c, x) if c.size > 1 else float(c[0] * vector_sum(x)) if c[0] else 0.0
