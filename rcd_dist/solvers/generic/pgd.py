"""Proximal gradient descent with backtracking, for a problem that has no Lipschitz constants."""

from typing import ClassVar

import numpy as np

from rcd_dist.base.parameters import Parameters
from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.base import Evaluation
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.components.backtracking import MOST_BACKTRACKS, RELAX, SHORT_STEP, TIGHTEN
from rcd_dist.solvers.needs import Needs

_ROUNDING = 1e-14  # of the objective, relative to its size


class GenericPgd(Solver):
    needs = Needs("objective", "gradient", "prox")
    checkpoint_state: ClassVar[tuple[str, ...]] = ("gradient", "objective_value", "mu")

    def __init__(self, start: Evaluation, settings: Parameters, random: np.random.Generator) -> None:
        super().__init__(start, settings, random)
        self.objective_value, self.gradient = start.objective(), start.gradient()
        # The first trial moves x by about its own size, whatever the objective's scale.
        self.mu = float(np.abs(self.gradient).max() / max(np.abs(self.x).max(), 1.0)) or 1.0

    def advance(self) -> None:
        self.diverged = not self._step_from(self.x, self.gradient)

    @np.errstate(all="ignore")  # A trial may overflow, or leave the objective's domain. It is then rejected.
    def _step_from(self, y: Vector, gradient_at_y: Vector) -> bool:
        """Move to a proximal gradient step from y. Return False if none is found that is as good as x."""
        for _ in range(MOST_BACKTRACKS if np.isfinite(gradient_at_y).all() else 0):
            trial = self.problem.at(self.problem.prox(y - gradient_at_y / self.mu, 1 / self.mu))
            step, objective = trial.x - y, trial.objective()
            is_short = np.abs(trial.x - self.x).max() <= SHORT_STEP * np.abs(self.x).max()
            is_lower = objective <= self.objective_value + _ROUNDING * abs(self.objective_value)
            if is_lower or (is_short and np.isfinite(objective)):
                gradient = trial.gradient()
                if dot(gradient - gradient_at_y, step) <= self.mu * dot(step, step):
                    self.x, self.gradient, self.objective_value = trial.x.copy(), gradient, objective
                    self.mu = max(RELAX * self.mu, np.finfo(float).tiny)
                    return True
            elif y is not self.x:
                break
            self.mu *= TIGHTEN
        return False

    def objective(self) -> float:
        return self.objective_value

    def residual_hint(self) -> float:
        return self.problem.least_residual(self.x, self.gradient)  # type: ignore[no-any-return]
