"""Proximal Newton steps on a composite problem. A step counts only if the true objective falls."""

import math
from typing import NamedTuple

import numpy as np

from rcd_dist.base.memory import has_room_for_optional
from rcd_dist.kernels.composite.proximal import Terms, joint_prox
from rcd_dist.kernels.composite.quadratic import Z, conjugate_gradients
from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import NO_INDICES, NO_VECTOR, Indices, Vector
from rcd_dist.kernels.runtime.deadline import ENTRIES_PER_CALL
from rcd_dist.problems.composite.base import CompositeBase
from rcd_dist.problems.composite.models import model_on
from rcd_dist.problems.composite.newton.active_set import ActiveSet, Budget
from rcd_dist.problems.composite.newton.hessian import Hessian
from rcd_dist.problems.composite.penalised import ignore_overflow
from rcd_dist.problems.composite.point import CompositePoint
from rcd_dist.problems.composite.rounding import gradient_rounding, objective_rounding
from rcd_dist.problems.composite.smooth_base import EPSILON

# A search may spend this many multiplications or, if that is more, some passes over the data: the least
# number plus one for each iteration of the run, up to the most.
_LEAST_BUDGET = 2e9
_LEAST_PASSES, _MOST_PASSES = 60, 4000
# A search from a perturbed start ends once the gradient is this fraction of what the perturbation added.
_SHARE_OF_PERTURBATION = 1e-7
_VECTORS = 48  # A search holds at most this many vectors of length n.
_LEAST_ADDED = 1024  # The working set always has room for this many coordinates besides the free ones.
_MOST_HALVINGS = 40
_NEGLIGIBLE = 1e-8  # a relative size at which a decrease of the objective, or x itself, counts as 0
_NEAR_ZERO = 100  # An objective counts as 0 within this multiple of its rounding error.
_LARGE_DECREASE = 1e-3  # After this relative decrease, the minimisation of an inexact model may stop early.
# Progress is slow if this many steps add less than this fraction to the decrease.
_STEPS_PER_TEST, _SLOW_SHARE = 10, 0.01
_DIFFERENCE_STEP = 1e-4
# Beyond this size, the active-set method cannot hold a conjugate basis of a box QP, and is only slower than
# plain conjugate gradients. A step of those has this cost for each coordinate.
_LARGE_QP, _CG_COST = 512, 10
# They shrink the residual by these factors. Negative curvature has a small share in a random perturbation.
_CG_GAIN, _CG_GAIN_FROM_PERTURBED, _NEGLIGIBLE_IN_LARGE_QP = 1e-2, 1e-4, 1e-6


class NewtonStep(NamedTuple):
    """The point that a step reached, its objective, and whether the step had negative curvature."""

    point: CompositePoint
    objective: float
    has_negative_curvature: bool


def budget_after(problem: CompositeBase, iterations: int, least: float = _LEAST_BUDGET) -> Budget:
    """Return the budget for a search after this many iterations. `least` can lower its fixed minimum.

    The budget is 0 if the search does not fit the memory, as a run's projected memory does not include it.
    """
    if not has_room_for_optional(8 * _VECTORS * (problem.n + problem.smooth.image_length // 4), 0):
        return Budget(0.0)
    passes = min(_LEAST_PASSES + iterations, _MOST_PASSES)
    return Budget(max(min(least, _LEAST_BUDGET), passes * (2.0 * problem.nnz + 100 * problem.n)))


def _is_large_qp(problem: CompositeBase) -> bool:
    """Return whether this is a large box QP that may be convex."""
    return bool(problem.structure.is_box_qp and problem.n > _LARGE_QP and problem.smooth.diagonal.min() > 0)


def descend(point: CompositePoint, objective: float, budget: Budget) -> NewtonStep:
    """Take Newton steps until the decrease is negligible or the budget is spent, and return the last."""
    negligible = _NEGLIGIBLE_IN_LARGE_QP if _is_large_qp(point.problem) else _NEGLIGIBLE
    last, has_negative_curvature = NewtonStep(point, objective, False), False
    while budget.left > 0 and (step := newton_step(last.point, last.objective, budget)):
        gain, last = last.objective - step.objective, step
        has_negative_curvature |= step.has_negative_curvature
        if gain <= negligible * abs(step.objective) or is_zero(step, point, objective):
            break
    return last._replace(has_negative_curvature=has_negative_curvature)


def is_zero(step: NewtonStep, start: CompositePoint, objective: float) -> bool:
    """Return whether `step` has reached the objective 0, up to rounding. `objective` is that of `start`."""
    # If the solution is x = 0, the rounding error shrinks along with x, so use that of the start instead.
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
    """Minimise the quadratic model at `point`, then backtrack. Return None if the objective does not fall.

    The minimisation begins at `start` if given, and takes at most `most_steps` conjugate gradient steps.
    """
    problem, x, gradient = point.problem, point.x, point.gradient()
    budget.spend(4.0 * problem.nnz, problem.n)
    start = x if start is None else start
    if _is_large_qp(problem) and (z := _convex_minimum(point, gradient, start, budget)) is not None:
        return _backtrack(point, objective, z, False, budget)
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
    is_exact = problem.smooth.has_constant_hessian
    _minimise(model, budget, most_steps, math.inf if is_exact else _LARGE_DECREASE * abs(objective))
    d, z = model.z - x[working_set], x.copy()
    z[working_set] = model.z
    is_concave = dot(d, model.gradient - gradient) < -hessian.rounding(d)
    del model
    return _backtrack(point, objective, z, is_concave, budget)


def _convex_minimum(point: CompositePoint, at_point: Vector, start: Vector, budget: Budget) -> Vector | None:
    """Minimise a box QP from `start` by compiled conjugate gradients. Return None if it proves not convex.

    `at_point` is the gradient at `point`.
    """
    problem, is_perturbed = point.problem, start is not point.x
    model, cost = model_on(problem, start), problem.nnz + _CG_COST * problem.n
    gradient = CompositePoint(problem, start).gradient() if is_perturbed else at_point.copy()
    product, gain = np.empty(problem.n), _CG_GAIN_FROM_PERTURBED if is_perturbed else _CG_GAIN
    goal = gain**2 * conjugate_gradients(model, gradient, product, 0.0, 0.0, 0)[1]
    squares = 0.0
    while budget.left > 0:
        most_steps = int(min(budget.left, ENTRIES_PER_CALL) / cost) + 1
        state = model, gradient, product, squares
        squares, length, steps, entries = conjugate_gradients(*state, goal, most_steps)
        budget.spend(steps * cost, problem.n)
        problem.product_count.add_entries(entries)
        if squares < 0:
            return None
        if not (length > goal and steps):
            break
    z, d = model.row(Z).copy(), model.row(Z) - point.x
    return z if dot(d, gradient - at_point) >= -EPSILON * dot(d, d * problem.lipschitz) else None


def terms_on(problem: CompositeBase, working_set: Indices) -> Terms:
    """Return the l1 weights, the bounds and a, with one entry for each coordinate of the working set."""
    l1, lower, upper, a = (
        np.broadcast_to(v, problem.n)[working_set] if v.size else v for v in problem.terms[:4]
    )
    return Terms(l1, lower, upper, a)


def _working_set(point: CompositePoint, gradient: Vector, start: Vector) -> Indices:
    """Return the coordinates that a Newton step may move.

    These are the free ones, those in which `start` differs from x, and the others. If the others are many,
    only those that a proximal gradient step moves furthest are included.
    """
    problem, x = point.problem, point.x
    is_included = problem.penalty.is_free(x) | (start != x)
    others = np.flatnonzero(~is_included)
    if others.size > (room := max(_LEAST_ADDED, problem.n - others.size)):
        scores = (problem.lipschitz * (point.model_minimum(gradient, problem.lipschitz) - x) ** 2)[others]
        others = others[scores > 0][np.argsort(-scores[scores > 0], kind="stable")[:room]]
    is_included[others] = True
    return np.flatnonzero(is_included).astype(np.uint32)


def _minimise(model: ActiveSet, budget: Budget, most_steps: float, enough: float) -> None:
    """Take active-set steps until the model is minimised, or the budget or `most_steps` is used up.

    Also stop once the decrease exceeds `enough` and is slowing down, as a new model then gains more.
    """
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
    """Halve the step from `point` to z until the objective falls by more than rounding, or return None."""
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
    """Return h' and h'' of a `CustomPenalty` at x, estimated from its prox. At a kink, h'' is infinite.

    If prox(v) = x with the step t, then h'(x) = (v - x) / t, and the prox has the slope 1 / (1 + t h''(x)).
    Newton's method finds that v.
    """
    steps, infinity = 1 / problem.lipschitz, np.full(1, np.inf)
    terms = problem.terms._replace(lower=-infinity, upper=infinity, a=NO_VECTOR)

    def prox(v: Vector) -> Vector:
        joint_prox(terms, NO_INDICES, v, steps, 0.0, out := np.empty(x.size), np.empty((0, 0)))
        return out

    v, width = x.copy(), _DIFFERENCE_STEP * np.where(x != 0, np.abs(x), np.sqrt(steps) * _DIFFERENCE_STEP)
    for _ in range(8):
        slope = np.clip((prox(v + width) - prox(v - width)) / (2 * width), 0.0, 1.0)
        v += (x - prox(v)) / np.where(slope > 0, slope, 1.0)
    inverse = np.divide(1, slope, out=np.full(x.size, np.inf), where=slope > 0)
    return (v - x) / steps, (inverse - 1) / steps
