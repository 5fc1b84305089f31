"""Proximal gradient descent with backtracking: the full-gradient baseline."""

import math

import numpy as np

from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.problems.base import Evaluation, Measures
from rcd_dist.problems.composite.penalised import ignore_overflow
from rcd_dist.problems.composite.point import CompositePoint, weighted_norm
from rcd_dist.solvers.base import Solver, ThreadedParameters
from rcd_dist.solvers.components.backtracking import LEAST_SHARE, MOST_BACKTRACKS, RELAX, SHORT_STEP, TIGHTEN
from rcd_dist.solvers.needs import Needs


class CompositePgd(Solver):
    needs = Needs("composite")
    checkpoint_state = ("point", "gradient", "objective_value", "mu")
    matrix_layout = "bands"

    def __init__(
        self, start: CompositePoint, settings: ThreadedParameters, random: np.random.Generator
    ) -> None:
        super().__init__(start, settings, random)
        self.point, self.gradient, self.objective_value = start, start.gradient(), start.objective()
        self.mu = float(start.problem.lipschitz.max())
        self._least_mu = LEAST_SHARE * float(start.problem.lipschitz.min())

    @ignore_overflow
    def advance(self) -> None:
        problem, x = self.point.problem, self.point.x
        for _ in range(MOST_BACKTRACKS):
            trial = CompositePoint(problem, problem.prox(x - self.gradient / self.mu, 1 / self.mu))
            step, gradient, objective = trial.x - x, trial.gradient(), trial.objective()
            # For a quadratic f, this means that the model lies above f. Comparing values of f would cancel.
            is_flat_enough = dot(gradient - self.gradient, step) <= self.mu * dot(step, step)
            is_short = weighted_norm(step, problem.lipschitz) <= SHORT_STEP * problem.residual_scale
            if is_flat_enough and (objective <= self.objective_value or is_short):
                self.point, self.x, self.gradient, self.objective_value = trial, trial.x, gradient, objective
                self.mu = max(RELAX * self.mu, self._least_mu)
                return
            self.mu *= TIGHTEN
        self.diverged = True

    def objective(self) -> float:
        return self.objective_value

    def residual_hint(self) -> float:
        return self.point.residual_at(self.gradient)

    def cached_evaluation(self) -> tuple[Evaluation, Measures]:
        return self.point, Measures(
            self.objective_value, math.nan, self.residual_hint(), math.nan, self.gradient
        )
