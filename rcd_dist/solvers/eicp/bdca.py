"""Niu's boosted DC algorithm: a DC step, and then an exact line search beyond its end."""

import math

import numpy as np

from rcd_dist.kernels.eicp.directions import longest_feasible
from rcd_dist.kernels.runtime.threads import map_chunks
from rcd_dist.problems.eicp.point import EiCPPoint, QuotientOnLine
from rcd_dist.solvers.components.backtracking import MOST_BACKTRACKS, RELAX, TIGHTEN
from rcd_dist.solvers.eicp.dc import DcParameters
from rcd_dist.solvers.eicp.point_solver import PointSolver

_OVERSHOOT_FACTOR = 1 + 1e-15  # Rounding must not leave an entry just above 0 that a step takes to its bound.
_LONGEST = 1e6  # Beyond this, d would be mostly its rounding error.


class Bdca(PointSolver):
    """The boosted DC algorithm, which searches on along each DC step.

    The DC step goes from x to z = x + d. If it takes no entry to 0, and the objective still falls at z, the
    iteration ends at the best feasible point x + t d with t >= 1.
    """

    name = "bdca"
    parameters = DcParameters
    checkpoint_state = ("point", "mu")

    def __init__(self, start: EiCPPoint, settings: DcParameters, random: np.random.Generator) -> None:
        super().__init__(start, settings, random)
        self.mu = (settings.mu_per_n or 2.0) * self.problem.n
        self._direction, self._is_adaptive = start.new_direction(), settings.mu_per_n is None

    def advance(self) -> None:
        point, before = self.point, self.point.objective()
        if (line := self._dc_step()) is None:
            self.diverged = True
            return
        parts = map_chunks(longest_feasible, point.x, self._direction.x)
        longest, t = min(_LONGEST, *(part[0] for part in parts)), 1.0
        if longest > 1 and (change := line.slope_change(1.0)) is not None and line.slope + change < 0:
            t = max(line.best_step(longest, shortest=1.0), 1.0)
        is_at_bound = 1 < t == longest
        # A long step would magnify the rounding error in the sum of x.
        total = math.fsum(of_x + t * of_d for _, of_x, of_d in parts)
        point.move(_OVERSHOOT_FACTOR * t if is_at_bound else t, self._direction, scale=1 / total)
        if is_at_bound:
            np.maximum(point.x, 0.0, out=point.x)
        if not (self._is_adaptive or (worsening := point.objective() - before) <= 0):
            self.diverged = not (worsening < math.inf and worsening <= point.objective_rounding())

    def _dc_step(self) -> QuotientOnLine | None:
        """Set the direction to the step of `dc`, and return its line. Return None if there is no step."""
        for _ in range(MOST_BACKTRACKS if self._is_adaptive else 1):
            if self.point.projected_gradient_step(1 / self.mu, self._direction):
                line = self.point.line(self._direction)
                if not self._is_adaptive or (curvature := line.curvature()) <= self.mu:
                    self.mu *= RELAX if self._is_adaptive and curvature else 1.0
                    return line
            self.mu *= TIGHTEN
        return None
