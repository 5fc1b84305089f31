"""The spectral projected gradient method.

It uses only names that `rcd_dist.plugin` exports, so a copy of this file is a start for a solver of your own.
"""

from typing import Any

import numpy as np

from rcd_dist.problems.eicp.point import EiCPPoint
from rcd_dist.solvers.base import Solver, ThreadedParameters
from rcd_dist.solvers.needs import Needs

_SHORTEST, _LONGEST = 1e-30, 1e10  # bounds on the step length


class Spg(Solver):
    """Spectral projected gradient with an exact line search, the usual baseline.

    An iteration takes d = P(x - step_length * gradient) - x, where P projects on the simplex, and moves to
    the best point between x and x + d. The next step length is that of Barzilai and Borwein.
    """

    name = "spg"
    parameters = ThreadedParameters
    needs = Needs("symmetric_pencil")
    checkpoint_state = ("point", "step_length")
    vectors = (4, 7)
    matrix_layout = "bands"

    def __init__(self, start: EiCPPoint, settings: ThreadedParameters, random: np.random.Generator) -> None:
        super().__init__(start, settings, random)
        self.point = start  # It shares its x with self.x, and updates it in place.
        self.step_length = 1 / self.problem.n
        self._direction = start.new_direction()

    def advance(self) -> None:
        if not self.point.projected_gradient_step(self.step_length, self._direction):
            self.diverged = True
            return
        line = self.point.line(self._direction)
        t = line.best_step(1.0)
        self.point.move(t, self._direction)
        if t == 0:  # x is stationary, or rounding hides the descent. Try the first length again.
            self.step_length = 1 / self.problem.n
        elif (slope_change := line.slope_change(t)) is not None:
            # This is s's / s'y, where s = t d is the step and y is the change of the gradient.
            length = t * line.length_squared / slope_change if slope_change > 0 else _LONGEST
            self.step_length = min(max(length, _SHORTEST), _LONGEST)

    def objective(self) -> float:
        return self.point.objective()

    def residual_hint(self) -> float:
        return self.point.residual()

    def cached_evaluation(self) -> tuple[EiCPPoint, Any]:
        """Let the trace use Ax. The driver asks only built-in solvers, so a copy can do without this."""
        return self.point, self.point.measures()
