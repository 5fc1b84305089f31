"""The penalty and the feasible set, which composite problems and plain functions share."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from rcd_dist.errors import InputError
from rcd_dist.kernels.composite.knapsack import NUMBERS_PER_RAMP
from rcd_dist.kernels.composite.proximal import Terms, joint_prox
from rcd_dist.kernels.runtime.arrays import NO_INDICES, Vector
from rcd_dist.problems.base import BaseProblem
from rcd_dist.problems.composite.constraint import feasible_constraint
from rcd_dist.problems.composite.penalty import Penalty
from rcd_dist.problems.inputs.label_order import LabelOrder, common_order, vector_order
from rcd_dist.problems.summation import vector_sum

_ROUNDING = 1e-12  # A point still counts as feasible with this relative error in a'x = b.
# A run that diverges says so in its status, so NumPy need not warn.
ignore_overflow = np.errstate(over="ignore", invalid="ignore")


class PenalisedProblem(BaseProblem):
    """A problem with a separable penalty, which includes any bounds, and at most one constraint a'x = b."""

    def __init__(
        self, n: int, penalty: Penalty, constraint: tuple[ArrayLike, float] | None, order: LabelOrder | None
    ) -> None:
        self.n, self.penalty = n, penalty
        self.penalty.check(self.n)
        self.l1, self.lower, self.upper = self.penalty.terms[:3]
        self.a, self.b, self._constraint_scale = feasible_constraint(constraint, self.penalty, self.n)
        order_of_a = vector_order("a", constraint[0]) if constraint else None
        self.label_order = common_order(order, *penalty.label_orders, order_of_a)
        self.terms: Terms = self.penalty.terms._replace(a=self.a)
        self.reference = self.project(np.zeros(self.n))  # the feasible point nearest to 0

    @abstractmethod
    def _natural_size(self) -> float:
        """Return a usual size of the entries of x, beside which a violation of a constraint is small."""

    def _given_start(self, x: Vector) -> Vector:
        return self.project(x)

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

    def project(self, v: Vector) -> Vector:
        """Return the feasible point nearest to v."""
        return self._prox(Terms(np.zeros(1), self.lower, self.upper, self.a), v, np.ones(1))

    @ignore_overflow
    def violation(self, x: Vector, tolerance: float) -> str:
        excess = np.maximum(self.lower - x, x - self.upper)
        size = float(np.abs(x).max()) + self._natural_size()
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

    def _prox(self, terms: Terms, v: Vector, steps: Vector) -> Vector:
        out, ramps = np.empty(self.n), np.empty((2 * self.n if self.a.size else 0, NUMBERS_PER_RAMP))
        joint_prox(terms, NO_INDICES, v, steps, self.b, out, ramps)
        return out
