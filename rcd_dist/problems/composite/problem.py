"""Minimise f(x) + h(x), without or with one constraint a'x = b: problems (1) and (16) of the paper."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from rcd_dist.errors import InputError
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.base import Assessment, Measures
from rcd_dist.problems.composite import unboundedness
from rcd_dist.problems.composite.accuracy.assessment import assess_objective
from rcd_dist.problems.composite.base import CompositeBase
from rcd_dist.problems.composite.optimality import measures_at
from rcd_dist.problems.composite.penalty import Penalty
from rcd_dist.problems.composite.point import CompositePoint, weighted_norm
from rcd_dist.problems.composite.rounding import objective_rounding
from rcd_dist.problems.composite.smooth_base import Smooth
from rcd_dist.problems.composite.starts import named_start

# The residual's scale is at least this fraction of the gradient's norm. If the penalty or the constraint
# nearly cancels the gradient, the proximal step is mostly rounding error, and would be useless as a scale.
_LEAST_SHARE_OF_GRADIENT = 1e-4
_SUSPECT_DEPTH = (
    1e8  # Only a QP with about this condition number, or very wide bounds, has a minimum so far below 0.
)


class Composite(CompositeBase):
    """A smooth function plus a separable penalty, with at most one linear constraint.

    The problem is::

        minimise f(x) + h(x),   optionally subject to aᵀx = b.

    f need not be convex. h is convex, and includes any bounds on x.

    Parameters
    ----------
    smooth : Quadratic, LeastSquares, LogisticLoss, RobustLoss or CustomSmooth
        The smooth part f, which also sets the length n of x.
    penalty : Penalty or CustomPenalty, optional
        The penalty h. By default h = 0, and there are no bounds.
    constraint : tuple of (array_like, float), optional
        The pair (a, b). a is a vector of length n, which may have any signs and zeros, or one number for
        all entries. By default there is no constraint.

    Attributes
    ----------
    n : int
        The length of x.
    smooth : Smooth
        The smooth part. Its `to_scipy` method returns its matrix and vector.
    penalty : Penalty
        The penalty.
    lipschitz : numpy.ndarray, shape (n,)
        For each coordinate i, a positive Lipschitz constant Lᵢ of ∂f/∂xᵢ as a function of xᵢ.
    l1, lower, upper : numpy.ndarray
        The penalty's weights and bounds. A vector of one entry stands for n equal entries.
    a : numpy.ndarray
        The constraint's coefficients, scaled by a power of 2. A vector of one entry stands for n equal
        entries, and an empty one for no constraint.
    b : float
        The constraint's right side, scaled by the same power of 2.

    Raises
    ------
    InputError
        If the lengths of the parts do not match, or no point is feasible.

    See Also
    --------
    lasso, elastic_net, mcp, scad, logistic, robust, svm_dual : Shortcuts for problems on data.
    box_qp, simplex_qp, max_clique, densest_subgraph : Shortcuts for quadratic problems.

    Examples
    --------
    Find the point nearest to 0 with x₁ + x₂ + x₃ = 3 and x₁ ≤ 0.5.

    >>> import numpy as np
    >>> import rcd_dist
    >>> penalty = rcd_dist.Penalty(upper=[0.5, np.inf, np.inf])
    >>> problem = rcd_dist.Composite(rcd_dist.Quadratic(np.eye(3)), penalty, constraint=(1, 3))
    >>> rcd_dist.solve(problem).x.round(3).tolist()
    [0.5, 1.25, 1.25]
    """

    extra_measures = ("m1", "m2", "m3")

    def __init__(
        self,
        smooth: Smooth,
        penalty: Penalty | None = None,
        constraint: tuple[ArrayLike, float] | None = None,
    ) -> None:
        if not isinstance(smooth, Smooth) or not isinstance(penalty, Penalty | None):
            raise InputError(
                "Composite takes a smooth part, such as Quadratic(Q) or a CustomSmooth, and then a Penalty."
            )
        super().__init__(smooth, penalty or Penalty(), constraint)
        self.reference_gradient = self.at(self.reference).gradient()
        self.residual_scale = self._scale_at(self.reference, self.reference_gradient) or self._scale_nearby()

    def __repr__(self) -> str:
        return f"Composite({type(self.smooth).__name__}, n={self.n}, {self.structure.family})"

    def at(self, x: ArrayLike) -> CompositePoint:
        """Evaluate the problem at a point.

        Parameters
        ----------
        x : array_like, shape (n,)
            The point. It may be used without a copy, so do not change it while you use the result.

        Returns
        -------
        CompositePoint
            An object with three methods, which take no arguments. `objective` returns f(x) + h(x), which is
            infinite outside the bounds; it does not test aᵀx = b. `gradient` returns the gradient of f
            alone. `residual` returns the number that a run compares with `tol`, which is 0 exactly at the
            stationary points.

        Raises
        ------
        InputError
            If `x` has the wrong shape.

        Examples
        --------
        >>> import rcd_dist
        >>> point = rcd_dist.box_qp([[2, 0], [0, 4]], c=-1).at([1, 1])
        >>> point.objective(), point.gradient().tolist()
        (1.0, [1.0, 3.0])
        """
        return CompositePoint(self, x)

    def assess(
        self, point: CompositePoint, measures: Measures, iterations: int, tol: float | None
    ) -> Assessment:
        return assess_objective(point, measures.gradient, measures.objective, iterations, tol)

    def objective_rounding(self, point: CompositePoint) -> float:
        return objective_rounding(point, point.objective())

    def extra_measures_at(self, point: CompositePoint, measures: Measures) -> dict[str, float]:
        return measures_at(point, measures.gradient)

    def may_be_unbounded(self) -> bool:
        return unboundedness.may_be_unbounded(self)

    def is_far_below_scale(self, objective: float) -> bool:
        return objective < -_SUSPECT_DEPTH * self.residual_scale**2

    def finds_ray(self, x: Vector, most_products: int) -> bool:
        return unboundedness.finds_ray(self, x, most_products)

    def _named_start(self, start: str, random: np.random.Generator) -> Vector:
        return named_start(self, start, random)

    def _scale_nearby(self) -> float:
        """Return the residual's scale from a fixed point near 0, for a problem that gives no scale at 0."""
        v = np.random.default_rng(0).uniform(-1, 1, self.n)
        return self._scale_at(self.project(v)) or self._scale_at(self.project(-v)) or 1.0

    def _scale_at(self, x: Vector, gradient: Vector | None = None) -> float:
        """Return the residual's scale ‖x‖_L + ‖d‖_L, where d is the proximal gradient step from x.

        Return 0 if x gives no scale: if it is 0 and stationary, or if the gradient there is not finite.
        """
        L, gradient = self.lipschitz, self.at(x).gradient() if gradient is None else gradient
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
