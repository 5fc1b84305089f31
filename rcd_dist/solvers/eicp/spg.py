"""The spectral projected gradient method with an exact line search."""

import numpy as np

from rcd_dist.kernels.eicp.simplex import project_on_simplex
from rcd_dist.kernels.linalg.vectors import add_scaled
from rcd_dist.kernels.runtime.threads import map_chunks
from rcd_dist.problems.eicp.point import EiCPPoint, QuotientOnLine, VectorWithProducts
from rcd_dist.solvers.base import FullGradientSolver, Threaded

# The gradient's curvature goes as 1 / x'x, so lengths are measured in x'x.
_SHORTEST, _LONGEST = 1e-30, 1e10


class Spg(FullGradientSolver):
    """Spectral projected gradient with an exact line search, the usual baseline."""

    name = "spg"
    vectors = (4, 7)

    def __init__(self, start: EiCPPoint, parameters: Threaded, random: np.random.Generator) -> None:
        self.point = start
        self._direction = VectorWithProducts(start.problem)
        self._length = 1 / start.problem.n

    def advance(self) -> None:
        point, direction = self.point, self._direction
        point.gradient_step(self._length, out=direction.x)
        if not project_on_simplex(direction.x, direction.Ax):
            self.diverged = True
            return
        map_chunks(add_scaled, direction.x, -1.0, point.x, direction.x)
        direction.multiply()
        line = point.line(direction)
        step = line.best_step(1.0)
        point.move(step, direction)
        self._length = min(max(self._spectral_length(line, step), _SHORTEST), _LONGEST)

    def _spectral_length(self, line: QuotientOnLine, t: float) -> float:
        """Barzilai and Borwein's s's / s'y, from the objective's slope at both ends of the step."""
        if t == 0:  # Rounding hid the descent, or x is stationary: start over from the first length.
            return 1 / self.point.problem.n
        of_b = 1 + t * (2 * line.v1 + t * line.v2)
        of_a = of_b + t * (2 * line.c0 + t * line.c1)
        if min(of_a, of_b) <= 0:
            return self._length
        c2 = line.c1 * line.v1 - line.c0 * line.v2
        slope_change = 2 * line.c0 - 2 * (line.c0 + t * (line.c1 + t * c2)) / (of_a * of_b)
        return t * line.length_squared / slope_change if slope_change > 0 else _LONGEST
