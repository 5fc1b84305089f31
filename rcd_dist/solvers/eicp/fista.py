"""FISTA with restarts on the EiCP: the step of `dc`, taken from a point y beyond x."""

import numpy as np

from rcd_dist.kernels.linalg.simplex import project_on_simplex
from rcd_dist.kernels.linalg.vectors import dot_of_differences
from rcd_dist.kernels.runtime.threads import sum_chunks
from rcd_dist.problems.eicp.point import EiCPPoint
from rcd_dist.solvers.base import ThreadedParameters
from rcd_dist.solvers.components.backtracking import MOST_BACKTRACKS, RELAX, TIGHTEN
from rcd_dist.solvers.components.momentum import next_momentum
from rcd_dist.solvers.eicp.point_solver import PointSolver


class EiCPFista(PointSolver):
    """`share` is the momentum coefficient: the next y is point + share * (point - previous)."""

    checkpoint_state = ("point", "previous", "mu", "t", "share")
    vectors = (6, 10)

    def __init__(self, start: EiCPPoint, settings: ThreadedParameters, random: np.random.Generator) -> None:
        super().__init__(start, settings, random)
        self.previous, self._trial = start.copy(), start.copy()
        self.mu, self.t, self.share = 2.0 * self.problem.n, 1.0, 0.0

    def advance(self) -> None:
        point, y, trial = self.point, self.previous, self._trial
        has_momentum = self.share > 0 and y.extrapolate(point, self.share) and self._step_from(y)
        if has_momentum and (rise := trial.objective() - point.objective()) > 0:
            has_momentum = rise <= point.objective_rounding()
        if not has_momentum:
            self.t = 1.0 if self.share else self.t
            if not self._step_from(point):
                self.diverged = True
                return
        if has_momentum and sum_chunks(dot_of_differences, y.x, trial.x, trial.x, point.x) > 0:
            self.t = 1.0  # The momentum points uphill.
        self.t, self.share = next_momentum(self.t)
        self.point, self.previous, self._trial, self.x = trial, point, y, trial.x

    def _step_from(self, y: EiCPPoint) -> bool:
        """Put a projected gradient step from y in the trial point. Return False if there is none."""
        trial = self._trial
        for _ in range(MOST_BACKTRACKS):
            y.gradient_step(1 / self.mu, out=trial.x)
            if project_on_simplex(trial.x, trial.Ax):
                trial.refresh()
                if (curvature := y.line_to(trial).curvature()) <= self.mu:
                    self.mu *= RELAX if curvature else 1.0
                    return True
                if y is not self.point and trial.alpha <= 0:  # Even short steps from this y may be undefined.
                    return False
            self.mu *= TIGHTEN
        return False
