"""The parts of a composite problem."""

from __future__ import annotations

import copy
import functools
import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from rcd_dist.base.memory import has_room_for_optional
from rcd_dist.kernels.composite.knapsack import NUMBERS_PER_RAMP
from rcd_dist.kernels.composite.proximal import Terms, close_gap
from rcd_dist.kernels.composite.smooth import RIDGE
from rcd_dist.kernels.linalg.simplex import project_on_simplex
from rcd_dist.kernels.linalg.vectors import add_scaled
from rcd_dist.kernels.runtime.arrays import NO_INDICES, Indices, Vector
from rcd_dist.problems.base import Evaluation, Family
from rcd_dist.problems.composite.penalised import PenalisedProblem
from rcd_dist.problems.composite.penalty import Penalty
from rcd_dist.problems.composite.polytope import polytope
from rcd_dist.problems.composite.smooth import Quadratic
from rcd_dist.problems.composite.smooth_base import Smooth
from rcd_dist.problems.inputs.layouts import Layout, LayoutKind, most_layout_bytes
from rcd_dist.problems.inputs.sparse import csr_bytes
from rcd_dist.problems.summation import vector_sum
from rcd_dist.problems.tags import NO_TAGS, Tags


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
    has_no_bounds: bool | None = None
    has_no_penalty: bool | None = None  # besides the bounds
    has_concave_penalty: bool | None = None  # MCP or SCAD, with no bounds or constraint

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
        no_bounds=structure.has_no_bounds,
        no_penalty=structure.has_no_penalty,
    )
    return own | structure.declared


class CompositeBase(PenalisedProblem):
    """The data and feasible set of a `Composite`: everything that is needed to evaluate a point.

    It is a class of its own so that `CompositePoint` need not import `Composite`, which imports it.
    """

    structure: CompositeStructure
    reference_gradient: Vector
    residual_scale: float  # the s that the residual is relative to; see `Composite._scale_at`

    def __init__(self, smooth: Smooth, penalty: Penalty, constraint: tuple[ArrayLike, float] | None) -> None:
        super().__init__(smooth.n, penalty, constraint, smooth.label_order)
        self.smooth, self.nnz = smooth, smooth.model.columns.data.size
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
            has_no_bounds=not penalty.has_bounds,
            has_no_penalty=not penalty.has_weights,
            has_concave_penalty=self.has_concave_penalty,
        )
        self.usual_start = "zero" if smooth.is_convex else "random"
        self.lipschitz = smooth.lipschitz()

    def _natural_size(self) -> float:
        return self.residual_scale / math.sqrt(self.lipschitz.max())

    def entries_per_product(self) -> int | None:
        return self.nnz if self.smooth.has_matrix else None

    @functools.cached_property
    def has_concave_penalty(self) -> bool:
        """Whether the regulariser and the penalty add up to MCP or SCAD, with no bounds or constraint."""
        model = self.smooth.model
        is_plain = model.regulariser > RIDGE and self.is_separable and not self.penalty.has_bounds
        return is_plain and np.array_equal(model.strengths, self.l1)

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

    @functools.cached_property
    def pair_lipschitz(self) -> Vector:
        """The vector P for which Pᵢ + Pⱼ is a Lipschitz constant of the gradient on coordinates i and j."""
        return self.smooth.pair_lipschitz()
