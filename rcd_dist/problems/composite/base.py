"""The parts of a composite problem, and its feasible set."""

from __future__ import annotations

import copy
import functools
import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from rcd_dist.base.memory import has_room_for_optional
from rcd_dist.errors import InputError
from rcd_dist.kernels.composite.knapsack import NUMBERS_PER_RAMP
from rcd_dist.kernels.composite.proximal import Terms, close_gap, joint_prox
from rcd_dist.kernels.linalg.simplex import project_on_simplex
from rcd_dist.kernels.linalg.vectors import add_scaled
from rcd_dist.kernels.runtime.arrays import NO_INDICES, Indices, Vector
from rcd_dist.problems.base import BaseProblem, Evaluation, Family
from rcd_dist.problems.composite.constraint import feasible_constraint
from rcd_dist.problems.composite.penalty import Penalty
from rcd_dist.problems.composite.polytope import polytope
from rcd_dist.problems.composite.smooth import Quadratic
from rcd_dist.problems.composite.smooth_base import Smooth
from rcd_dist.problems.inputs.label_order import common_order, vector_order
from rcd_dist.problems.inputs.layouts import Layout, LayoutKind, most_layout_bytes
from rcd_dist.problems.inputs.sparse import csr_bytes
from rcd_dist.problems.summation import vector_sum
from rcd_dist.problems.tags import NO_TAGS, Tags

_ROUNDING = 1e-12  # A point still counts as feasible with this relative error in a'x = b.
# A run that diverges says so in its status, so NumPy need not warn.
ignore_overflow = np.errstate(over="ignore", invalid="ignore")


class CompositeStructure(NamedTuple):
    """The `Structure` of a composite problem. `image_length` is the length of Mx; see `Smooth`.

    A flag is None if only the built problem can tell.
    """

    family: Family
    n: int
    nnz: int
    image_length: int
    is_box_qp: bool | None = None  # a quadratic with the built-in penalty, and no constraint
    is_quadratic: bool | None = None
    is_polytope: bool | None = None  # The feasible set is bounded, and the penalty is 0 on it.
    is_convex: bool | None = None  # False unless the problem is known to be convex
    declared: Tags = NO_TAGS

    @property
    def tags(self) -> Tags:
        return _tags(self)

    def with_tags(self, tags: Tags) -> CompositeStructure:
        return self._replace(declared=self.declared | tags)

    @property
    def nbytes(self) -> int:
        return csr_bytes(self.n, self.nnz)

    def working_bytes(self, vectors: tuple[int, int]) -> int:
        evaluation = 8 + 2 * NUMBERS_PER_RAMP if self.family == "constrained" else 8
        return 8 * (self.n * (vectors[0] + evaluation) + 6 * self.image_length)

    def most_layout_bytes(self, kind: LayoutKind) -> int:
        may_have_bands = self.is_quadratic is not False and kind == "bands"
        return most_layout_bytes(kind, self.n, self.nnz) if may_have_bands else 0


@functools.lru_cache(64)  # A plan asks several times for each run.
def _tags(structure: CompositeStructure) -> Tags:
    has_constraint = structure.family == "constrained"
    own = Tags(
        composite=True,
        objective=True,
        gradient=True,
        prox=True,
        unconstrained=not has_constraint,
        linear_constraint=has_constraint,
        box_qp=False if has_constraint else structure.is_box_qp,
        quadratic=structure.is_quadratic,
        polytope=structure.is_polytope,
        convex=structure.is_convex,
    )
    return own | structure.declared


class CompositeBase(BaseProblem):
    """The data and feasible set of a `Composite`: everything that is needed to evaluate a point.

    It is a class of its own so that `CompositePoint` need not import `Composite`, which imports it.
    """

    structure: CompositeStructure
    reference_gradient: Vector
    residual_scale: float  # the s that the residual is relative to; see `Composite._scale_at`

    def __init__(self, smooth: Smooth, penalty: Penalty, constraint: tuple[ArrayLike, float] | None) -> None:
        self.smooth, self.penalty = smooth, penalty
        self.n, self.nnz = smooth.n, smooth.model.columns.data.size
        self.penalty.check(self.n)
        self.l1, self.lower, self.upper = self.penalty.terms[:3]
        self.a, self.b, self._constraint_scale = feasible_constraint(constraint, self.penalty, self.n)
        order_of_a = vector_order("a", constraint[0]) if constraint else None
        self.label_order = common_order(smooth.label_order, *penalty.label_orders, order_of_a)
        self.terms: Terms = self.penalty.terms._replace(a=self.a)
        family: Family = "constrained" if self.a.size else "unconstrained"
        self.is_separable = not (self.a.size or self.terms.is_custom)  # with the built-in penalty
        self.structure = CompositeStructure(
            family,
            self.n,
            self.nnz,
            smooth.image_length,
            is_box_qp=smooth.is_quadratic and self.is_separable,
            is_quadratic=smooth.is_quadratic,
            is_polytope=polytope(self.terms, self.b, self.n) is not None,
            is_convex=smooth.is_convex,
        )
        self.usual_start = "zero" if smooth.is_convex else "random"
        self.lipschitz = smooth.lipschitz()
        self.reference = self.project(np.zeros(self.n))  # the feasible point nearest to 0

    def entries_per_product(self) -> int | None:
        return self.nnz if self.smooth.has_matrix else None

    @functools.cached_property
    def is_simplex(self) -> bool:
        """Whether the feasible set is {x ≥ 0, Σx = 1}."""
        is_plain = self.a.size and self.b and (self.a == self.b).all()
        return bool(is_plain and not self.lower.any() and self.upper.min() >= 1)

    def with_layout(self, kind: LayoutKind, reserved_bytes: int) -> tuple[Self, list[Layout]]:
        if kind != "bands" or not isinstance(smooth := self.smooth, Quadratic):
            return self, []
        has_room = has_room_for_optional(smooth.multiplier.layouts.bytes_to_make(kind), reserved_bytes)
        if not (has_room and (layout := smooth.multiplier.layouts.get(kind))):
            return self, []
        faster, smooth = copy.copy(self), copy.copy(smooth)
        faster.smooth, smooth.bands = smooth, layout.arrays
        return faster, [layout]

    def gradient_at_start(self, start: Evaluation) -> Vector:
        """Return the gradient at a run's start. That at `reference` is known from the residual's scale."""
        if not np.array_equal(start.x, self.reference):
            return start.gradient()
        self.product_count.add(1)
        return self.reference_gradient.copy()

    def column_entries(self, columns: Indices) -> int:
        """Return the number of matrix entries in these columns."""
        indptr = self.smooth.model.columns.indptr
        return int((indptr[columns + 1] - indptr[columns]).sum())

    def prox(self, v: ArrayLike, step: ArrayLike = 1.0) -> Vector:
        """Apply the proximal operator of the penalty, within the feasible set.

        The result is the z that satisfies the bounds and any constraint aᵀz = b, and minimises::

            Σ (zᵢ - vᵢ)² / (2·stepᵢ) + h(z).

        Parameters
        ----------
        v : array_like, shape (n,)
            The point at which to apply the operator. It is not changed.
        step : float or array_like of shape (n,), default 1.0
            A positive step size, or one for each coordinate.

        Returns
        -------
        numpy.ndarray, shape (n,)
            The minimiser z.

        Raises
        ------
        InputError
            If a step is not positive, or an argument has the wrong shape.

        Examples
        --------
        For an l1 penalty this is soft thresholding, here by 0.5.

        >>> import numpy as np
        >>> import rcd_dist
        >>> problem = rcd_dist.Composite(rcd_dist.Quadratic(np.eye(3)), rcd_dist.Penalty(l1=1))
        >>> problem.prox([2, 0.25, -1], step=0.5).tolist()
        [1.5, 0.0, -0.5]
        """
        steps = np.array([step], np.float64) if np.ndim(step) == 0 else self.as_point(step)
        if not steps.min() > 0:
            raise InputError(f"a prox needs a positive step, not {steps.min():g}.")
        return self._prox(self.terms, self.as_point(v), steps)

    def gradient_step(self, x: Vector, gradient: Vector, length: float) -> Vector:
        """Return prox(x - length * gradient, length). This is quicker on a box and on the simplex."""
        add_scaled(x, -length, gradient, v := np.empty(self.n))
        if self.structure.is_polytope and not self.a.size:
            return np.minimum(np.maximum(v, self.lower, out=v), self.upper, out=v)
        if self.structure.is_polytope and self.is_simplex:
            return v if project_on_simplex(v, np.empty(self.n)) else np.full(self.n, math.nan)
        return self._prox(self.terms, v, np.full(1, length))

    def on_hyperplane(self, x: Vector) -> Vector:
        """Remove rounding errors from a'x = b, in place. Unlike `project`, it moves no entry off a bound."""
        if self.a.size:
            gap = self.b - float(vector_sum(self.a * x))
            close_gap(Terms(*self.terms[:4]), NO_INDICES, np.ones(1), gap, x)
        return x

    def project(self, v: Vector) -> Vector:
        """Return the feasible point nearest to v."""
        return self._prox(Terms(np.zeros(1), self.lower, self.upper, self.a), v, np.ones(1))

    @ignore_overflow
    def violation(self, x: Vector, tolerance: float) -> str:
        excess = np.maximum(self.lower - x, x - self.upper)
        size = float(np.abs(x).max()) + self.residual_scale / math.sqrt(self.lipschitz.max())
        if excess.max() > tolerance * size:
            return f"entry {excess.argmax() + 1}, counting from 1, is {excess.max():.3g} outside its bounds"
        if gap := self._constraint_gap(x, tolerance, size):
            return f"a'x differs from b by {gap * self._constraint_scale:.3g}"
        return ""

    @ignore_overflow
    def made_feasible(self, x: Vector) -> Vector:
        is_within = ((self.lower <= x) & (x <= self.upper)).all()
        is_feasible = is_within and not self._constraint_gap(x, _ROUNDING, 0.0)
        return x if is_feasible else self.project(self.as_point(x))

    def _constraint_gap(self, x: Vector, tolerance: float, size: float) -> float:
        """Return |a'x - b|, or 0 if that is at most tolerance * (Σ |a_i x_i| + size)."""
        if not self.a.size:
            return 0.0
        terms = self.a * x
        gap = abs(float(vector_sum(terms)) - self.b)
        return 0.0 if gap <= tolerance * (vector_sum(np.abs(terms)) + size) else gap

    @functools.cached_property
    def pair_lipschitz(self) -> Vector:
        """The vector P for which Pᵢ + Pⱼ is a Lipschitz constant of the gradient on coordinates i and j."""
        return self.smooth.pair_lipschitz()

    def _prox(self, terms: Terms, v: Vector, steps: Vector) -> Vector:
        out, ramps = np.empty(self.n), np.empty((2 * self.n if self.a.size else 0, NUMBERS_PER_RAMP))
        joint_prox(terms, NO_INDICES, v, steps, self.b, out, ramps)
        return out
