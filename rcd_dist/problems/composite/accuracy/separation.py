"""A test of whether a logistic regression has no minimiser.

It has none exactly if its classes are separated (Albert and Anderson, 1984). That means that along some
feasible ray on which the penalty is constant, no margin y_i x_i'w falls and at least one rises.
"""

import numpy as np
import scipy.sparse

from rcd_dist.kernels.composite.newton import column_dots, common_signs
from rcd_dist.kernels.linalg.columns import add_columns
from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import Indices, Vector
from rcd_dist.problems.composite.newton.active_set import ActiveSet, Budget
from rcd_dist.problems.composite.newton.descent import terms_on
from rcd_dist.problems.composite.newton.hessian import Hessian
from rcd_dist.problems.composite.penalised import ignore_overflow
from rcd_dist.problems.composite.point import CompositePoint
from rcd_dist.problems.composite.rounding import gradient_rounding

_LEAST_PROBABILITY = 1e-8
_ROUNDING = 1e-7  # the linear program's tolerance, used here relative to the largest margin
_LP_COST = 2000  # the linear program's estimated cost, in multiplications for each entry of the data


@ignore_overflow
def is_separated(point: CompositePoint, budget: Budget) -> bool | None:
    """Return whether the classes are separated, or None if the budget is too small to decide.

    Cheap tests come first. A linear program settles the cases that they leave open.
    """
    problem = point.problem
    if problem.terms.is_custom:
        return False
    can_diverge = (problem.l1 == 0) & (np.isinf(problem.lower) | np.isinf(problem.upper))
    working_set = np.flatnonzero(np.broadcast_to(can_diverge, problem.n)).astype(np.uint32)
    if not working_set.size:
        return False
    rays = _Rays(point, working_set)
    if rays.has_separating_axis() or rays.separates(point.x[working_set]):
        return True
    can_afford_lp = _LP_COST * rays.entries <= budget.left
    if budget.left > 0 and rays.has_overlap(budget):
        return False
    return rays.separates(rays.best_by_lp()) if can_afford_lp else None


class _Rays:
    """The cone of feasible rays on the coordinates that have no l1 weight and an infinite bound."""

    def __init__(self, point: CompositePoint, working_set: Indices) -> None:
        self._point, self._working_set, self._model = point, working_set, point.problem.smooth.model
        self._cone = terms_on(point.problem, working_set)
        for bound in (self._cone.lower, self._cone.upper):
            bound[np.isfinite(bound)] = 0.0
        self.entries = point.problem.column_entries(working_set)

    def has_separating_axis(self) -> bool:
        """Return whether a single feature separates the classes."""
        cone, signs = self._cone, np.empty(self._working_set.size)
        common_signs(self._model.columns, self._working_set, self._model.targets, signs)
        self._point.problem.product_count.add_entries(self.entries)
        is_ray = ((signs > 0) & (cone.upper > 0)) | ((signs < 0) & (cone.lower < 0))
        return bool((is_ray & (cone.a == 0) if cone.a.size else is_ray).any())

    def separates(self, d: Vector) -> bool:
        """Return whether d, clipped to the cone, keeps the constraint, raises a margin and lowers none."""
        d, a = np.clip(d, self._cone.lower, self._cone.upper), self._cone.a
        if a.size and abs(dot(a, d)) > _ROUNDING * dot(np.abs(a), np.abs(d)):
            return False
        margins = self._margins(d)
        return bool(margins.max() > 0 and margins.min() >= -_ROUNDING * margins.max())

    def _margins(self, d: Vector) -> Vector:
        image = np.zeros(self._model.targets.size)
        add_columns(self._model.columns, self._working_set, d, image)
        self._point.problem.product_count.add_entries(self.entries)
        return image * self._model.targets

    def has_overlap(self, budget: Budget) -> bool:
        """Try to prove that the classes are not separated, and return whether that succeeded.

        The proof is a weight u_i > 0 for each example such that the weighted sum of the margins rises along
        no ray. The sizes of the loss's derivatives are nearly such weights. A Newton step d corrects each to
        u_i (1 - margin i of d), which must stay positive.
        """
        point, working_set, model = self._point, self._working_set, self._model
        u, gradient = (
            model.weight * np.maximum(np.abs(point.slopes), _LEAST_PROBABILITY),
            np.empty(working_set.size),
        )
        column_dots(model.columns, working_set, -u * model.targets, gradient)
        point.problem.product_count.add_entries(self.entries)
        rounding = gradient_rounding(point, point.x)[working_set]
        hessian, origin = Hessian(point, working_set, u), np.zeros(working_set.size)
        newton = ActiveSet(hessian, origin, gradient, self._cone, rounding=rounding, reach=1.0, budget=budget)
        while newton.step():
            if budget.left <= 0:
                return False
        return bool(self._margins(newton.z).max() < 0.5)

    def best_by_lp(self) -> Vector:
        """Return the direction that maximises the sum of the margins, with each between 0 and 1.

        The result is 0 if the linear program finds no separating direction.
        """
        from scipy.optimize import Bounds, LinearConstraint, milp  # slow to import

        cone, problem, diagonal = self._cone, self._point.problem, scipy.sparse.diags_array
        X, labels = problem.smooth.to_scipy()
        scales = 1 / np.sqrt(problem.lipschitz[self._working_set])
        margins = diagonal(labels) @ X[:, self._working_set] @ diagonal(scales)
        constraints = [LinearConstraint(margins, 0, 1)]
        if cone.a.size:
            constraints.append(LinearConstraint(cone.a * scales, 0, 0))
        found = milp(-margins.sum(axis=0), constraints=constraints, bounds=Bounds(cone.lower, cone.upper))
        d: Vector = scales * (found.x if found.success and -found.fun > 0.5 else 0.0)
        return d
