"""The difference-of-convex algorithm: x becomes the projection of x - gradient / mu on the simplex."""

import math

import numpy as np
from pydantic import Field

from rcd_dist.kernels.linalg.simplex import project_on_simplex
from rcd_dist.problems.eicp.point import EiCPPoint
from rcd_dist.solvers.base import ThreadedParameters
from rcd_dist.solvers.components.backtracking import MOST_BACKTRACKS, RELAX, TIGHTEN
from rcd_dist.solvers.eicp.point_solver import PointSolver


class DcParameters(ThreadedParameters):
    mu_per_n: float | None = Field(
        None, gt=0, description="fixes mu = mu_per_n * n, with no safeguard; by default mu adapts"
    )


class Dc(PointSolver):
    """The DC algorithm, with a fixed mu or with backtracking."""

    name = "dc"
    parameters = DcParameters
    checkpoint_state = ("point", "mu")

    def __init__(self, start: EiCPPoint, settings: ThreadedParameters, random: np.random.Generator) -> None:
        super().__init__(start, settings, random)
        mu_per_n = settings.mu_per_n if isinstance(settings, DcParameters) else None  # `pgd` has none.
        self.mu = (mu_per_n or 2.0) * self.problem.n
        self._trial, self._is_adaptive = start.copy(), mu_per_n is None

    def advance(self) -> None:
        if self._is_adaptive:
            self._backtrack()
        elif self._try_step():
            before = self._accept_trial()
            worsening = self.point.objective() - before.objective()
            self.diverged = not worsening <= 0 and not worsening <= before.objective_rounding()
        else:
            self.diverged = True

    def _try_step(self) -> bool:
        """Put the next iterate in the trial point. Return False if the step overflows."""
        trial = self._trial
        self.point.gradient_step(1 / self.mu, out=trial.x)
        if not project_on_simplex(trial.x, trial.Ax):
            return False
        trial.refresh()
        return True

    def _accept_trial(self) -> EiCPPoint:
        """Move to the trial point, and return the old one, whose arrays the next trial will use."""
        self.point, self._trial = self._trial, self.point
        self.x = self.point.x
        return self._trial

    def _backtrack(self) -> None:
        for _ in range(MOST_BACKTRACKS):
            curvature = self.point.line_to(self._trial).curvature() if self._try_step() else math.inf
            if curvature <= self.mu:
                self._accept_trial()
                if curvature:
                    self.mu *= RELAX
                return
            self.mu *= TIGHTEN
