"""Proximal gradient descent with backtracking, for a problem that has no Lipschitz constants."""

import numpy as np

from rcd_dist.base.parameters import Parameters
from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.problems.base import Evaluation
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.components.backtracking import MOST_BACKTRACKS, RELAX, SHORT_STEP, TIGHTEN
from rcd_dist.solvers.needs import Needs

_ROUNDING = 1e-14  # of the objective, relative to its size


class GenericPgd(Solver):
    needs = Needs("objective", "gradient", "prox")
    checkpoint_state = ("gradient", "objective_value", "mu")

    def __init__(self, start: Evaluation, settings: Parameters, random: np.random.Generator) -> None:
        super().__init__(start, settings, random)
        self.gradient, self.objective_value = start.gradient(), start.objective()
        # The first trial moves x by about its own size, whatever the objective's scale.
        self.mu = float(np.abs(self.gradient).max() / max(np.abs(self.x).max(), 1.0)) or 1.0

    @np.errstate(all="ignore")  # A trial may overflow, or leave the objective's domain. It is then rejected.
    def advance(self) -> None:
        for _ in range(MOST_BACKTRACKS):
            trial = self.problem.at(self.problem.prox(self.x - self.gradient / self.mu, 1 / self.mu))
            step, objective = trial.x - self.x, trial.objective()
            is_short = np.abs(step).max() <= SHORT_STEP * np.abs(self.x).max() and np.isfinite(objective)
            if objective <= self.objective_value + _ROUNDING * abs(self.objective_value) or is_short:
                gradient = trial.gradient()
                if dot(gradient - self.gradient, step) <= self.mu * dot(step, step):
                    self.x, self.gradient, self.objective_value = trial.x.copy(), gradient, objective
                    self.mu = max(RELAX * self.mu, np.finfo(float).tiny)
                    return
            self.mu *= TIGHTEN
        self.diverged = True

    def objective(self) -> float:
        return self.objective_value
