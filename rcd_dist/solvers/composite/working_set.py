"""Coordinate descent that, when it can afford to, solves a quadratic model on the coordinates that matter."""

import numpy as np

from rcd_dist.base.parameters import Parameters
from rcd_dist.kernels.composite.smooth import LOGISTIC, SQUARES
from rcd_dist.kernels.composite.working_set import minimise_unconstrained
from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import Indices, Vector
from rcd_dist.problems.base import Family
from rcd_dist.problems.composite.base import ignore_overflow
from rcd_dist.problems.composite.point import CompositePoint
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.composite.one_cd import CompositeOneCd
from rcd_dist.solvers.composite.quadratic_models import (
    BUFFER_BYTES,
    MAX_WORKING_SET,
    PASSES_ON_CREDIT,
    empty_working_set,
    has_models,
    hessian,
    largest,
    model_cost,
)
from rcd_dist.solvers.composite.working_set_constrained import ConstrainedWorkingSet
from rcd_dist.solvers.coordinate_parameters import OneCdParameters

_FIRST_WORKING_SET = 64
# Multiplications: of a pass for each entry of the data, and of solving a model for each of its own.
_PASS_COST, _MODEL_COST = {SQUARES: 2, LOGISTIC: 12}, 20
_ACCURACY = {SQUARES: 1e-5, LOGISTIC: 1e-2}
# Below this residual, a Hessian is used again for as long as a step cuts the residual by this factor.
_SETTLED, _QUICK_ENOUGH = 0.01, 0.2
_MOST_HALVINGS = 20
_MOST_PASSES_OVER_THE_FREE = 16
_ROUNDING = 1e-14


class WorkingSet(CompositeOneCd):
    """Coordinate descent with second-order steps on a working set, for the lasso, logistic loss and SVMs.

    With no constraint, an iteration is a proximal Newton step, or else passes of 1-CD.
    """

    name = "working_set"
    accepts = ("unconstrained", "constrained")
    vectors = (7, 7)
    buffer_bytes = BUFFER_BYTES

    @classmethod
    def for_family(cls, family: Family) -> type[Solver]:
        return ConstrainedWorkingSet if family == "constrained" else cls

    def __init__(self, start: CompositePoint, parameters: Parameters, random: np.random.Generator) -> None:
        super().__init__(start, OneCdParameters(sampling="shuffle", step="local"), random)
        self._has_models, self._passes = has_models(start.problem), 0
        self._objective, self._residual = start.objective(), -1.0
        self._known, self._known_hessian = empty_working_set()
        self._choose_working_set()

    def _can_afford(self, working_set: Indices) -> bool:
        problem = self.point.problem
        budget = (PASSES_ON_CREDIT + self._passes) * _PASS_COST[problem.smooth.model.form] * problem.nnz
        return working_set.size <= MAX_WORKING_SET and model_cost(problem, working_set, _MODEL_COST) <= budget

    @ignore_overflow
    def _choose_working_set(self) -> None:
        """The free ones, and those that want most to be."""
        point, problem, x = self.point, self.point.problem, self.point.x
        before = self._residual
        self._working_set, self._gradient = empty_working_set()
        self._residual = -1.0
        if not self._has_models:
            return
        is_free = problem.penalty.is_free(x)
        if not self._can_afford(free := np.flatnonzero(is_free).astype(np.uint32)):
            return
        gradient = point.gradient()
        minimum = point.model_minimum(gradient, problem.lipschitz)
        self._residual = point.residual_from(gradient, minimum)
        is_settled = self._residual < min(_SETTLED, _QUICK_ENOUGH * before)
        if problem.smooth.model.form != SQUARES and not is_settled:
            self._known, self._known_hessian = empty_working_set()
        scores = np.where(is_free, np.inf, problem.lipschitz * (minimum - x) ** 2)
        # With no room for newcomers the steps would stall, so a set that is too large gets passes instead.
        working_set = largest(scores, max(2 * free.size, _FIRST_WORKING_SET))
        if self._can_afford(working_set):
            self._working_set, self._gradient = working_set, gradient[working_set]

    def advance(self) -> None:
        if self._working_set.size and self._newton_step():
            self._passes = 0
        else:
            self._pass_over_the_free()
            super().advance()
            self._objective, self._passes = self.point.objective(), self._passes + 1
        self._choose_working_set()

    def _pass_over_the_free(self) -> None:
        """Where they are few, the others mostly stay put, and steps on them are wasted."""
        free = np.flatnonzero(self.point.problem.penalty.is_free(self.point.x)).astype(np.uint32)
        if self._passes and 0 < 2 * free.size <= self._count:
            for _ in range(min(2 * self._count // free.size, _MOST_PASSES_OVER_THE_FREE)):
                self._random.shuffle(free)
                self.step_on(free)

    @ignore_overflow
    def _newton_step(self) -> bool:
        """False if it finds no descent."""
        problem, working_set, x = self.point.problem, self._working_set, self.point.x
        z, accuracy = x[working_set], _ACCURACY[problem.smooth.model.form]
        H, scratch = self._model(working_set), np.zeros((3, working_set.size))
        minimise_unconstrained(H, self._gradient.copy(), z, problem.terms, working_set, accuracy, scratch)
        trial, noise = x.copy(), _ROUNDING * abs(self._objective)
        trial[working_set] = z
        promise = (
            problem.penalty.value(x) - problem.penalty.value(trial) - dot(self._gradient, z - x[working_set])
        )
        for _ in range(_MOST_HALVINGS if promise > -noise and (z != x[working_set]).any() else 0):
            point = CompositePoint(problem, trial)
            if (objective := point.objective()) <= self._objective - 0.01 * promise + noise:
                self.point, self._objective = point, objective
                return True
            trial, promise = 0.5 * (trial + x), 0.5 * promise
        return False

    def _model(self, working_set: Indices) -> Vector:
        if not np.isin(working_set, self._known, kind="sort", assume_unique=True).all():
            self._known, self._known_hessian = empty_working_set()  # which makes room
            self._known, self._known_hessian = working_set.copy(), hessian(self.point, working_set)
            return self._known_hessian
        places = np.searchsorted(self._known, working_set)
        return self._known_hessian[np.ix_(places, places)]

    def objective(self) -> float:
        return self._objective

    def residual_hint(self) -> float:
        return super().residual_hint() if self._residual < 0 else self._residual
