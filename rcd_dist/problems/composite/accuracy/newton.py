"""Proximal Newton steps on a composite problem. A step counts only if the true objective falls."""

import math
from typing import NamedTuple

import numpy as np

from rcd_dist.base.memory import has_room_beside
from rcd_dist.kernels.composite.proximal import Terms, joint_prox
from rcd_dist.kernels.composite.smooth import QUADRATIC, SQUARES
from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import NO_INDICES, NO_VECTOR, Indices, Vector
from rcd_dist.problems.composite.accuracy.active_set import ActiveSet, Budget
from rcd_dist.problems.composite.accuracy.hessian import Hessian
from rcd_dist.problems.composite.accuracy.rounding import gradient_rounding, objective_rounding
from rcd_dist.problems.composite.base import CompositeBase, ignore_overflow
from rcd_dist.problems.composite.point import CompositePoint

# A search may cost so many multiplications, or else a pass over the data for each iteration done.
_LEAST_BUDGET = 2e9
_LEAST_PASSES, _MOST_PASSES = 60, 4000
_SHARE_OF_PERTURBATION = 1e-7  # of its gradient, at which a search from a perturbed start has returned
_VECTORS = 48  # of length n that a search holds at most
_LEAST_ADDED = 1024
_MOST_HALVINGS = 40
_NEGLIGIBLE = 1e-8  # of the objective
_NEAR_ZERO = 100  # times the rounding
_LARGE = 1e-3  # of the objective
_STEPS_PER_TEST, _SLOW_SHARE = 10, 0.01
_DIFFERENCE_STEP = 1e-4


class NewtonStep(NamedTuple):
    point: CompositePoint
    objective: float
    has_negative_curvature: bool


def budget_after(problem: CompositeBase, iterations: int, least: float = _LEAST_BUDGET) -> Budget:
    """Nothing, where there is no memory for a search. A run's projection does not include it."""
    if not has_room_beside(8 * _VECTORS * (problem.n + problem.smooth.image_length // 4), 0):
        return Budget(0.0)
    passes = min(_LEAST_PASSES + iterations, _MOST_PASSES)
    return Budget(max(min(least, _LEAST_BUDGET), passes * (2.0 * problem.nnz + 100 * problem.n)))


def descend(point: CompositePoint, objective: float, budget: Budget) -> NewtonStep:
    """Take Newton steps until they gain next to nothing, or the budget is spent."""
    last, has_negative_curvature = NewtonStep(point, objective, False), False
    while budget.left > 0 and (step := newton_step(last.point, last.objective, budget)):
        gain, last = last.objective - step.objective, step
        has_negative_curvature |= step.has_negative_curvature
        if gain <= _NEGLIGIBLE * abs(step.objective) or is_zero(step, point, objective):
            break
    return last._replace(has_negative_curvature=has_negative_curvature)


def is_zero(step: NewtonStep, start: CompositePoint, objective: float) -> bool:
    """Whether the steps from `start` have brought the objective to 0, as far as rounding tells."""
    # Where the solution is x = 0, the rounding shrinks with every step, so the start's counts too.
    is_origin = np.abs(step.point.x).max() <= _NEGLIGIBLE * np.abs(start.x).max()
    rounding = objective_rounding(*((start, objective) if is_origin else step[:2]))
    return abs(step.objective) <= _NEAR_ZERO * rounding


@ignore_overflow
def newton_step(
    point: CompositePoint,
    objective: float,
    budget: Budget,
    start: Vector | None = None,
    most_steps: float = math.inf,
) -> NewtonStep | None:
    """Minimise the quadratic model at `point`, from `start` if given. None if the objective does not fall."""
    problem, x, gradient = point.problem, point.x, point.gradient()
    budget.spend(4.0 * problem.nnz, problem.n)
    start = x if start is None else start
    working_set, ridge = _working_set(point, gradient, start), np.zeros(1)
    if problem.terms.is_custom:
        slopes, curvatures = _penalty_derivatives(problem, x)
        working_set = working_set[np.isfinite(curvatures[working_set])]
        gradient, ridge = gradient + slopes, curvatures[working_set]
    if not working_set.size:
        return None
    hessian, gradient = Hessian(point, working_set), gradient[working_set]
    model = ActiveSet(
        hessian,
        x[working_set],
        gradient,
        terms_on(problem, working_set),
        ridge=ridge,
        rounding=gradient_rounding(point, start)[working_set],
        reach=max(abs(objective), problem.residual_scale**2),
        budget=budget,
    )
    if start is not x:
        model.start_at(start[working_set], _SHARE_OF_PERTURBATION)
    is_exact = problem.smooth.model.form in (QUADRATIC, SQUARES)
    _minimise(model, budget, most_steps, math.inf if is_exact else _LARGE * abs(objective))
    d, z = model.z - x[working_set], x.copy()
    z[working_set] = model.z
    is_concave = dot(d, model.gradient - gradient) < -hessian.rounding(d)
    del model
    return _backtrack(point, objective, z, is_concave, budget)


def terms_on(problem: CompositeBase, working_set: Indices) -> Terms:
    """The l1 weights, the bounds and a, with one entry for each member."""
    l1, lower, upper, a = (
        np.broadcast_to(v, problem.n)[working_set] if v.size else v for v in problem.terms[:4]
    )
    return Terms(l1, lower, upper, a)


def _working_set(point: CompositePoint, gradient: Vector, start: Vector) -> Indices:
    """The free coordinates, and those of the others that a gradient step moves furthest."""
    problem, x = point.problem, point.x
    is_included = problem.penalty.is_free(x) | (start != x)
    others = np.flatnonzero(~is_included)
    if others.size > (room := max(_LEAST_ADDED, problem.n - others.size)):
        scores = (problem.lipschitz * (point.model_minimum(gradient, problem.lipschitz) - x) ** 2)[others]
        others = others[scores > 0][np.argsort(-scores[scores > 0], kind="stable")[:room]]
    is_included[others] = True
    return np.flatnonzero(is_included).astype(np.uint32)


def _minimise(model: ActiveSet, budget: Budget, most_steps: float, enough: float) -> None:
    """Once the decrease is `enough` and slows down, a new model is worth more than an exact step."""
    steps, earlier = 0, 0.0
    while budget.left > 0 and steps < most_steps and model.step():
        steps += 1
        if steps % _STEPS_PER_TEST == 0:
            if model.decrease > enough and model.decrease - earlier < _SLOW_SHARE * model.decrease:
                return
            earlier = model.decrease


def _backtrack(
    point: CompositePoint, objective: float, z: Vector, is_concave: bool, budget: Budget
) -> NewtonStep | None:
    problem, rounding = point.problem, objective_rounding(point, objective)
    for _ in range(_MOST_HALVINGS if np.isfinite(z).all() else 0):
        budget.spend(problem.nnz, problem.n)
        trial = CompositePoint(problem, problem.made_feasible(z))
        value = trial.objective()
        if objective - value > rounding + objective_rounding(trial, value):
            return NewtonStep(trial, value, is_concave)
        if abs(objective - value) <= rounding:
            break
        z = 0.5 * (z + point.x)
    return None


def _penalty_derivatives(problem: CompositeBase, x: Vector) -> tuple[Vector, Vector]:
    """h' and h'' of a CustomPenalty, from its prox. At a kink, h'' is infinite.

    If prox(v) = x with the step t, then h'(x) = (v - x) / t, and the prox has the slope 1 / (1 + t h''(x)).
    """
    steps, everywhere = 1 / problem.lipschitz, np.full(1, np.inf)
    terms = problem.terms._replace(lower=-everywhere, upper=everywhere, a=NO_VECTOR)

    def prox(v: Vector) -> Vector:
        joint_prox(terms, NO_INDICES, v, steps, 0.0, out := np.empty(x.size), np.empty((0, 0)))
        return out

    v, width = x.copy(), _DIFFERENCE_STEP * np.where(x != 0, np.abs(x), np.sqrt(steps) * _DIFFERENCE_STEP)
    for _ in range(8):
        slope = np.clip((prox(v + width) - prox(v - width)) / (2 * width), 0.0, 1.0)
        v += (x - prox(v)) / np.where(slope > 0, slope, 1.0)
    inverse = np.divide(1, slope, out=np.full(x.size, np.inf), where=slope > 0)
    return (v - x) / steps, (inverse - 1) / steps
