"""The difference-of-convex algorithm: x <- the projection on the simplex of x - gradient / mu."""

import math

import numpy as np
from pydantic import Field

from rcd_dist.kernels.eicp.simplex import project_on_simplex
from rcd_dist.problems.eicp.point import EiCPPoint, QuotientOnLine
from rcd_dist.solvers.base import FullGradientSolver, Threaded

RELAX, TIGHTEN = 0.9, 2.0
MOST_BACKTRACKS = 200


class DcParameters(Threaded):
    mu_per_n: float | None = Field(
        None, gt=0, description="fixes mu = mu_per_n * n, with no safeguard; absent, mu adapts"
    )


class Dc(FullGradientSolver):
    """The DC algorithm, with a fixed mu or with backtracking."""

    name = "dc"
    parameters = DcParameters
    vectors = (4, 7)

    def __init__(self, start: EiCPPoint, parameters: DcParameters, random: np.random.Generator) -> None:
        self.point = start
        self._adaptive = parameters.mu_per_n is None
        self._mu = (parameters.mu_per_n or 2.0) * start.problem.n
        self._trial = start.copy()

    def advance(self) -> None:
        if self._adaptive:
            self._backtrack()
        elif self._try_step():
            self.point, self._trial = self._trial, self.point
            worsening = self.point.objective() - self._trial.objective()
            self.diverged = not worsening <= 0 and not worsening <= self._trial.objective_rounding()
        else:
            self.diverged = True

    def _try_step(self) -> bool:
        """Put the step in the trial point. False if it overflows."""
        trial = self._trial
        self.point.gradient_step(1 / self._mu, out=trial.x)
        if not project_on_simplex(trial.x, trial.Ax):
            return False
        trial.refresh()
        return True

    def _backtrack(self) -> None:
        for _ in range(MOST_BACKTRACKS):
            curvature = _curvature(self.point.line_to(self._trial)) if self._try_step() else math.inf
            if curvature <= self._mu:
                self.point, self._trial = self._trial, self.point
                if curvature:
                    self._mu *= RELAX
                return
            self._mu *= TIGHTEN


def _curvature(line: QuotientOnLine) -> float:
    """The least mu whose quadratic model lies above the objective at the line's end.

    It comes from the changes of the two forms, because near a solution the objective's own change is
    below its rounding.
    """
    of_b = 2 * line.v1 + line.v2
    of_a = of_b + 2 * line.c0 + line.c1
    if min(of_a, of_b) <= -1:
        return math.inf
    above_tangent = (math.log1p(of_b) - of_b) - (math.log1p(of_a) - of_a) - line.c1
    return 2 * above_tangent / line.length_squared if line.length_squared else 0.0
