"""Minimise f(x) + h(x), with or without one constraint a'x = b: problems (1) and (16)."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from rcd_dist.errors import InputError
from rcd_dist.kernels.composite.knapsack import RAMP
from rcd_dist.kernels.composite.proximal import Terms, joint_prox
from rcd_dist.kernels.runtime.arrays import NO_INDICES, Vector
from rcd_dist.problems.base import Family, Problem
from rcd_dist.problems.composite.constraint import feasible_constraint
from rcd_dist.problems.composite.penalty import Penalty
from rcd_dist.problems.composite.point import CompositePoint, ignore_overflow, weighted_norm
from rcd_dist.problems.composite.smooth import Smooth
from rcd_dist.problems.composite.starts import named_start
from rcd_dist.problems.inputs.sparse import csr_bytes

# Where the penalty or the constraint all but cancels the gradient, the step is mostly rounding.
_LEAST_SHARE_OF_GRADIENT = 1e-4
_ROUNDING = 1e-12


class CompositeStructure(NamedTuple):
    family: Family
    n: int
    nnz: int
    image_length: int

    @property
    def nbytes(self) -> int:
        return csr_bytes(self.n, self.nnz)

    def working_bytes(self, vectors: tuple[int, int]) -> int:
        evaluation = 8 + 2 * RAMP * (self.family == "constrained")
        return 8 * (self.n * (vectors[0] + evaluation) + 6 * self.image_length)


class Composite(Problem):
    """Minimise smooth(x) + penalty(x), subject to a'x = b if `constraint` is (a, b).

    a is a vector with any signs and zeros, or a number for every entry. An infeasible problem is refused.
    """

    structure: CompositeStructure

    def __init__(
        self, smooth: Smooth, penalty: Penalty | None = None, constraint: tuple[Any, float] | None = None
    ) -> None:
        if not isinstance(smooth, Smooth) or not isinstance(penalty, Penalty | None):
            raise InputError(
                "Composite takes a smooth part, such as Quadratic(Q) or a CustomSmooth, and then a Penalty."
            )
        self.smooth, self.penalty = smooth, penalty or Penalty()
        self.n, self.nnz = smooth.n, smooth.model.columns.data.size
        self.penalty.check(self.n)
        self.l1, self.lower, self.upper = self.penalty.terms[:3]
        self.a, self.b, self._unit_of_b = feasible_constraint(constraint, self.penalty, self.n)
        self.terms: Terms = self.penalty.terms._replace(a=self.a)
        family: Family = "constrained" if self.a.size else "unconstrained"
        self.structure = CompositeStructure(family, self.n, self.nnz, smooth.image_length)
        self.usual_start = "zero" if smooth.is_convex else "random"
        self.lipschitz = smooth.lipschitz()
        self.reference = self.project(np.zeros(self.n))
        self.residual_scale = self._scale_at(self.reference) or self._scale_nearby()

    def __repr__(self) -> str:
        return f"Composite({type(self.smooth).__name__}, n={self.n}, {self.structure.family})"

    def at(self, x: Any) -> CompositePoint:
        return CompositePoint(self, self._own_kind_of_vector(x))

    def prox(self, v: Any, step: Any = 1.0) -> Vector:
        """`step` may also be a vector, with one for each coordinate."""
        steps = np.array([step], np.float64) if np.ndim(step) == 0 else self._own_kind_of_vector(step)
        if not steps.min() > 0:
            raise InputError(f"a prox needs a positive step, not {steps.min():g}.")
        return self._prox(self.terms, self._own_kind_of_vector(v), steps)

    def project(self, v: Vector) -> Vector:
        """The nearest feasible point."""
        return self._prox(Terms(np.zeros(1), self.lower, self.upper, self.a), v, np.ones(1))

    @ignore_overflow
    def violation(self, x: Vector, tolerance: float) -> str:
        excess = np.maximum(self.lower - x, x - self.upper)
        size = float(np.abs(x).max()) + self.residual_scale / math.sqrt(self.lipschitz.max())
        if excess.max() > tolerance * size:
            return f"entry {excess.argmax() + 1}, counting from 1, is {excess.max():.3g} outside its bounds"
        if gap := self._constraint_gap(x, tolerance, size):
            return f"a'x differs from b by {gap * self._unit_of_b:.3g}"
        return ""

    @ignore_overflow
    def made_feasible(self, x: Vector) -> Vector:
        is_within = ((self.lower <= x) & (x <= self.upper)).all()
        is_feasible = is_within and not self._constraint_gap(x, _ROUNDING, 0.0)
        return x if is_feasible else self.project(self._own_kind_of_vector(x))

    def _constraint_gap(self, x: Vector, tolerance: float, size: float) -> float:
        """|a'x - b|, or 0 if that is within this share of its terms and of `size`."""
        if not self.a.size:
            return 0.0
        terms = self.a * x
        gap = abs(float(terms.sum()) - self.b)
        return 0.0 if gap <= tolerance * (np.abs(terms).sum() + size) else gap

    @functools.cached_property
    def pair_lipschitz(self) -> Vector:
        return self.smooth.pair_lipschitz()

    def _prox(self, terms: Terms, v: Vector, steps: Vector) -> Vector:
        out, ramps = np.empty(self.n), np.empty((2 * self.n if self.a.size else 0, RAMP))
        joint_prox(terms, NO_INDICES, v, steps, self.b, out, ramps)
        return out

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
