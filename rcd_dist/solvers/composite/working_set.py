"""Coordinate descent, with proximal Newton steps on a working set of coordinates where they are cheap."""

import numpy as np

from rcd_dist.base.parameters import Parameters
from rcd_dist.kernels.composite.smooth import LOGISTIC, SQUARES
from rcd_dist.kernels.composite.working_set import minimise_unconstrained
from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import Indices, Vector
from rcd_dist.problems.base import Structure
from rcd_dist.problems.composite.base import ignore_overflow
from rcd_dist.problems.composite.point import CompositePoint
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.composite.one_cd import CompositeOneCd
from rcd_dist.solvers.composite.quadratic_models import (
    BUDGET_IN_PASSES,
    BUFFER_BYTES,
    MAX_WORKING_SET,
    empty_working_set,
    has_models,
    largest_entries,
    model_cost,
    working_set_hessian,
)
from rcd_dist.solvers.composite.working_set_constrained import ConstrainedWorkingSet
from rcd_dist.solvers.coordinate_parameters import OneCdParameters

_FIRST_WORKING_SET = 64
# The multiplications that a pass takes for each entry of the data, and that solving a model takes for each
# entry of its Hessian.
_PASS_COST, _MODEL_COST = {SQUARES: 2, LOGISTIC: 12}, 20
_ACCURACY = {SQUARES: 1e-5, LOGISTIC: 1e-2}
# Below this residual, a Hessian is used again for as long as a step cuts the residual by this factor.
_SETTLED, _QUICK_ENOUGH = 0.01, 0.2
_MOST_HALVINGS = 20
_MOST_PASSES_OVER_FREE = 16
_ROUNDING = 1e-14


class WorkingSet(CompositeOneCd):
    """Coordinate descent with second-order steps on a working set, for the lasso, logistic loss and SVMs.

    With no constraint, an iteration is a proximal Newton step, or else passes of 1-CD.
    """

    name = "working_set"
    accepts = ("unconstrained", "constrained")
    vectors = (7, 7)
    checkpoint_state = (
        *CompositeOneCd.checkpoint_state,
        *("passes", "objective_value", "residual", "working_set", "gradient", "hessian_indices", "hessian"),
    )

    @classmethod
    def for_problem(cls, structure: Structure, settings: Parameters) -> type[Solver]:
        return ConstrainedWorkingSet if structure.family == "constrained" else cls

    @classmethod
    def working_memory(cls, structure: Structure, settings: Parameters) -> int:
        return structure.working_bytes(cls.vectors) + BUFFER_BYTES

    def __init__(self, start: CompositePoint, settings: Parameters, random: np.random.Generator) -> None:
        super().__init__(start, OneCdParameters(sampling="shuffle", step="local"), random)
        self._has_models, self.passes = has_models(start.problem), 0
        self.objective_value, self.residual = start.objective(), -1.0
        self.hessian_indices, self.hessian = empty_working_set()
        self._choose_working_set()

    def _can_afford(self, working_set: Indices) -> bool:
        problem = self.point.problem
        budget = (BUDGET_IN_PASSES + self.passes) * _PASS_COST[problem.smooth.model.form] * problem.nnz
        return working_set.size <= MAX_WORKING_SET and model_cost(problem, working_set, _MODEL_COST) <= budget

    @ignore_overflow
    def _choose_working_set(self) -> None:
        """Choose the free coordinates, and those that a proximal gradient step moves furthest.

        A coordinate is free if it is at no bound and no kink. The set is empty if its model would cost too
        much. The residual is then left at -1, for unknown, unless it has been computed.
        """
        point, problem, x = self.point, self.point.problem, self.point.x
        before = self.residual
        self.working_set, self.gradient = empty_working_set()
        self.residual = -1.0
        if not self._has_models:
            return
        is_free = problem.penalty.is_free(x)
        if not self._can_afford(free := np.flatnonzero(is_free).astype(np.uint32)):
            return
        gradient = point.gradient()
        minimum = point.model_minimum(gradient, problem.lipschitz)
        self.residual = point.residual_from(gradient, minimum)
        is_settled = self.residual < min(_SETTLED, _QUICK_ENOUGH * before)
        if problem.smooth.model.form != SQUARES and not is_settled:
            self.hessian_indices, self.hessian = empty_working_set()
        scores = np.where(is_free, np.inf, problem.lipschitz * (minimum - x) ** 2)
        # A set with no room for new coordinates would stall, so one that is too large is not cut down.
        working_set = largest_entries(scores, max(2 * free.size, _FIRST_WORKING_SET))
        if self._can_afford(working_set):
            self.working_set, self.gradient = working_set, gradient[working_set]

    def advance(self) -> None:
        if self.working_set.size and self._newton_step():
            self.passes = 0
        else:
            self._pass_over_free_coordinates()
            super().advance()
            self.objective_value, self.passes = self.point.objective(), self.passes + 1
        self._choose_working_set()

    def _pass_over_free_coordinates(self) -> None:
        """Take extra steps on the free coordinates if they are few, as the others then rarely move."""
        free = np.flatnonzero(self.point.problem.penalty.is_free(self.point.x)).astype(np.uint32)
        if self.passes and 0 < 2 * free.size <= self._count:
            for _ in range(min(2 * self._count // free.size, _MOST_PASSES_OVER_FREE)):
                self.random.shuffle(free)
                self.step_on(free)

    @ignore_overflow
    def _newton_step(self) -> bool:
        """Minimise the model on the working set, and backtrack. Return False if that gives no descent."""
        problem, working_set, x = self.point.problem, self.working_set, self.point.x
        z, accuracy = x[working_set], _ACCURACY[problem.smooth.model.form]
        H, scratch = self._model(working_set), np.zeros((3, working_set.size))
        minimise_unconstrained(H, self.gradient.copy(), z, problem.terms, working_set, accuracy, scratch)
        trial, noise = x.copy(), _ROUNDING * abs(self.objective_value)
        trial[working_set] = z
        predicted_gain = (
            problem.penalty.value(x) - problem.penalty.value(trial) - dot(self.gradient, z - x[working_set])
        )
        for _ in range(_MOST_HALVINGS if predicted_gain > -noise and (z != x[working_set]).any() else 0):
            point = CompositePoint(problem, trial)
            if (objective := point.objective()) <= self.objective_value - 0.01 * predicted_gain + noise:
                self.point, self.x, self.objective_value = point, point.x, objective
                return True
            trial, predicted_gain = 0.5 * (trial + x), 0.5 * predicted_gain
        return False

    def _model(self, working_set: Indices) -> Vector:
        """Return the Hessian on the working set, from the one that is kept if that covers the set."""
        if not np.isin(working_set, self.hessian_indices, kind="sort", assume_unique=True).all():
            self.hessian_indices, self.hessian = empty_working_set()  # Free the old Hessian first.
            self.hessian_indices, self.hessian = (
                working_set.copy(),
                working_set_hessian(self.point, working_set),
            )
            return self.hessian
        places = np.searchsorted(self.hessian_indices, working_set)
        return self.hessian[np.ix_(places, places)]

    def objective(self) -> float:
        return self.objective_value

    def residual_hint(self) -> float:
        return super().residual_hint() if self.residual < 0 else self.residual
