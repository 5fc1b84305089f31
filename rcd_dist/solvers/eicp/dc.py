"""The difference-of-convex algorithm: x becomes the projection of x - gradient / mu on the simplex."""

import math

import numpy as np
from pydantic import Field

from rcd_dist.kernels.eicp.simplex import project_on_simplex
from rcd_dist.problems.base import Evaluation, Measures
from rcd_dist.problems.eicp.point import EiCPPoint, QuotientOnLine
from rcd_dist.solvers.backtracking import MOST_BACKTRACKS, RELAX, TIGHTEN
from rcd_dist.solvers.base import Solver, ThreadedParameters


class DcParameters(ThreadedParameters):
    mu_per_n: float | None = Field(
        None, gt=0, description="fixes mu = mu_per_n * n, with no safeguard; by default mu adapts"
    )


class Dc(Solver):
    """The DC algorithm, with a fixed mu or with backtracking."""

    name = "dc"
    parameters = DcParameters
    accepts = ("eicp",)
    checkpoint_state = ("point", "mu")
    vectors = (4, 7)
    matrix_layout = "bands"

    def __init__(self, start: EiCPPoint, settings: ThreadedParameters, random: np.random.Generator) -> None:
        super().__init__(start, settings, random)
        mu_per_n = settings.mu_per_n if isinstance(settings, DcParameters) else None  # `pgd` has none.
        self.point, self.mu = start, (mu_per_n or 2.0) * self.problem.n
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
            curvature = _curvature(self.point.line_to(self._trial)) if self._try_step() else math.inf
            if curvature <= self.mu:
                self._accept_trial()
                if curvature:
                    self.mu *= RELAX
                return
            self.mu *= TIGHTEN

    def objective(self) -> float:
        return self.point.objective()

    def residual_hint(self) -> float:
        return self.point.residual()

    def _held(self) -> tuple[Evaluation, Measures]:
        return self.point, self.point.measures()


def _curvature(line: QuotientOnLine) -> float:
    """Return the least mu whose quadratic model lies above the objective at the line's end.

    It is computed from the relative changes of x'Ax and x'Bx, because near a solution the objective's own
    change is lost in rounding.
    """
    of_b = 2 * line.v1 + line.v2
    of_a = of_b + 2 * line.c0 + line.c1
    if min(of_a, of_b) <= -1:
        return math.inf
    above_tangent = (math.log1p(of_b) - of_b) - (math.log1p(of_a) - of_a) - line.c1
    return 2 * above_tangent / line.length_squared if line.length_squared else 0.0
