"""The check of a run's last point, which estimates the objective's error and words any warning."""

import math

import numpy as np

from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.base import Assessment
from rcd_dist.problems.composite.accuracy.concave import local_error
from rcd_dist.problems.composite.accuracy.derivatives import assess_user_functions
from rcd_dist.problems.composite.accuracy.duality import duality_gap, has_dual, is_weakly_dominant
from rcd_dist.problems.composite.accuracy.saddles import leave_saddle
from rcd_dist.problems.composite.accuracy.separation import is_separated
from rcd_dist.problems.composite.newton.active_set import Budget
from rcd_dist.problems.composite.newton.descent import (
    NewtonStep,
    budget_after,
    descend,
    is_zero,
    newton_step,
)
from rcd_dist.problems.composite.penalised import ignore_overflow
from rcd_dist.problems.composite.point import CompositePoint
from rcd_dist.problems.composite.rounding import hidden_residual, objective_rounding
from rcd_dist.problems.summation import vector_mean

# The relative accuracy that is required of the objective is `tol`, clipped to this range.
_FINEST, _COARSEST = 1e-4, 1e-2
_SHORT_SEARCHES = (4, 12, 36)  # the conjugate gradient steps in each attempt at a smaller duality gap
_SMALL_PROBLEM = 10**5  # Up to this many entries, even an unconverged run gets the full test for separation.
_CLEAR_DECREASE = 100  # times the rounding error of the objective
_LEAST_HIDDEN_RESIDUAL = 1e-6  # Below this, a residual that rounding may have lowered is still believed.
_SEPARABLE = "separable, wholly or in part, so the loss keeps falling as the weights grow; set alpha > 0"


@ignore_overflow
def assess_objective(
    point: CompositePoint, gradient: Vector, objective: float, iterations: int, tol: float | None
) -> Assessment:
    """Return the objective's error at `point` as far as it is known, with any warning and any better point.

    `tol` is the tolerance that the run has met. If it is None, the point gets only the cheap tests.
    `iterations` is the run's length, which sets how much work the check may do.
    """
    if not math.isfinite(objective):
        return Assessment()
    problem = point.problem
    if tol is not None and hidden_residual(point, gradient) > max(tol, _LEAST_HIDDEN_RESIDUAL):
        return _assess_too_large(point)
    if (found := assess_user_functions(point, gradient, tol or 0.0)).doubt:
        return found
    gap = duality_gap(point, gradient, objective)
    may_search = tol is not None or problem.nnz <= _SMALL_PROBLEM
    # Free memory may change, so all parts of the check go by one answer.
    work = budget_after(problem, iterations).left if may_search else 0.0
    separation = is_separated(point, Budget(work)) if problem.smooth.can_be_separated else False
    if separation:
        return Assessment(doubt=f"there is no minimiser: the classes are {_SEPARABLE}")
    if tol is None:
        return Assessment(gap)
    found = _check_converged(point, gradient, objective, gap, work, min(max(tol, _FINEST), _COARSEST))
    if separation is None and not found.doubt:
        if not work:
            doubt = "it is not checked that there is a minimiser, as there is no memory for the search"
            return Assessment(found.objective_error, doubt, skipped="memory")
        return found._replace(doubt=f"there may be no minimiser: the classes seem {_SEPARABLE}")
    return found


def _assess_too_large(point: CompositePoint) -> Assessment:
    problem = point.problem
    cause = f"x has an entry of size {np.abs(point.x).max():.2g}, so that rounding hides the gradient"
    advice = "centre and scale the data, or use another start"
    if problem.smooth.is_bounded_below or problem.structure.is_polytope:
        return Assessment(doubt=f"{cause}; {advice}", status="small_change")
    return Assessment(doubt=f"{cause}; the objective is unbounded below, or else {advice}", status="diverged")


def _check_converged(
    point: CompositePoint, gradient: Vector, objective: float, gap: float, work: float, accuracy: float
) -> Assessment:
    """Prove by a duality gap that the objective has this relative accuracy, or else look for a lower one.

    `work` is the budget of each search, which is 0 if there is no memory for one.
    """
    problem, rounding = point.problem, objective_rounding(point, objective)

    def is_proof(gap: float) -> bool:
        return gap + rounding <= accuracy * (abs(objective) - gap)

    if is_proof(gap):
        return Assessment(gap)
    if not work:
        doubt = "the objective is not checked, as there is no memory for the search"
        return Assessment(gap, doubt, skipped="memory")
    if (
        problem.has_concave_penalty
        and (error := local_error(point, gradient, work)) <= accuracy / 2 * objective
    ):
        return Assessment(error)
    best, budget = NewtonStep(point, objective, False), Budget(work)
    for steps in _SHORT_SEARCHES if has_dual(problem) else ():
        # The gap shrinks with the gradient, so a few steps often give a far better dual point.
        if step := newton_step(best.point, best.objective, budget, most_steps=steps):
            best = step
            gap = objective - best.objective + duality_gap(best.point, best.point.gradient(), best.objective)
            if is_proof(gap):
                return Assessment(gap)

    best = descend(best.point, best.objective, budget)
    if not (problem.smooth.is_convex or best.has_negative_curvature or is_weakly_dominant(problem)):
        best = leave_saddle(best.point, best.objective, Budget(work)) or best
    return _assess_decrease(point, objective, best, accuracy)


def _assess_decrease(
    point: CompositePoint, objective: float, best: NewtonStep, accuracy: float
) -> Assessment:
    """Judge `point` by how far its objective lies above that of `best`, the best point that was found."""
    error, x = objective - best.objective, best.point.x
    # On a flat face, rounding in the constraint can pass for a decrease along negative curvature.
    if best.has_negative_curvature and error > _CLEAR_DECREASE * objective_rounding(point, objective):
        doubt = (
            "this is no local minimum: a feasible direction of negative curvature leads to the objective "
            f"{best.objective:.7g}; use 'auto', or another start"
        )
        return Assessment(error, doubt, x)
    # The decrease is only a lower bound on the true error, so it must stay within half the accuracy.
    if error <= accuracy / 2 * abs(best.objective):
        return Assessment(error)
    problem, model = point.problem, point.problem.smooth.model
    # If the optimum is 0, a relative error is undefined. Use a small fraction of the problem's scale instead.
    if is_zero(best, point, objective):
        is_regression = problem.smooth.is_sum_of_squares and model.targets.size and np.ptp(model.targets)
        scale = _variance(model.targets) if is_regression else problem.residual_scale**2
        if error <= accuracy / 2 * _FINEST * scale:
            return Assessment(error, better=x if is_regression else None)
    doubt = (
        f"the residual is below tol, but the objective is too high by at least {error:.3g}: Newton steps "
        f"reach {best.objective:.7g}; use 'auto', lower tol, or centre and scale the data"
    )
    return Assessment(error, doubt, x)


def _variance(values: Vector) -> float:
    return vector_mean((values - vector_mean(values)) ** 2)
