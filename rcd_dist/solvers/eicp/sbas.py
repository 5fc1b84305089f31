"""The spectral block active set method. It works on x >= 0, so it needs no projection."""

import numpy as np
from pydantic import Field

from rcd_dist.kernels.eicp.directions import active_set_direction
from rcd_dist.kernels.runtime.threads import sum_chunks
from rcd_dist.problems.eicp.point import EiCPPoint
from rcd_dist.solvers.base import ThreadedParameters
from rcd_dist.solvers.eicp.point_solver import PointSolver

_SHORTEST, _LONGEST = 1e-30, 1e10  # bounds on the step length
_LEAST_SUM = 1e-12  # If x + t d sums to less, d was -x, and only rounding chose t.


class SbasParameters(ThreadedParameters):
    beta: float = Field(1e-5, ge=0, description="an entry heads for 0 if it is at most beta times its slope")


class Sbas(PointSolver):
    """The spectral block active set method, with an exact line search.

    With the gradient g, the direction d is -x where x <= beta g, and -min(x, step_length * g) elsewhere. An
    iteration moves to the best point between x and x + d, and scales that to the simplex.
    """

    name = "sbas"
    parameters = SbasParameters
    checkpoint_state = ("point", "step_length")

    def __init__(self, start: EiCPPoint, settings: SbasParameters, random: np.random.Generator) -> None:
        super().__init__(start, settings, random)
        self.step_length, self._beta, self._direction = 1.0, settings.beta, start.new_direction()

    def advance(self) -> None:
        point, direction, factor = self.point, self._direction, 2 / self.point.alpha
        terms = point.eigenvalue, factor * self._beta, factor * self.step_length
        of_x, of_d, xx, xd = sum_chunks(
            active_set_direction, point.x, point.Ax, point.Bx, *terms, direction.x
        )
        direction.multiply()
        t = (line := point.line(direction)).best_step(1.0)
        if t == 0 or of_x + t * of_d < _LEAST_SUM:
            self.step_length = 1.0
            return
        point.move(t, direction, scale := 1 / (of_x + t * of_d))
        if (change := line.slope_change(t)) is not None:
            # These are s's and s'y for the step s and the gradient's change y. They need no vector, because
            # the gradient is orthogonal to x, and scaling x divides it by the same factor.
            ss = (scale - 1) * ((scale - 1) * xx + 2 * scale * t * xd) + (
                scale * t
            ) ** 2 * line.length_squared
            sy = t * (change / scale + line.slope * (1 / scale - scale))
            self.step_length = min(max(ss / sy, _SHORTEST), _LONGEST) if min(ss, sy) > 0 else _LONGEST
