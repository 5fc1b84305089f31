"""The q-random coordinate method of Ghaffari-Hadigheh, Sinjorgo and Sotirov, on the EiCP."""

from collections.abc import Iterator

import numpy as np

from rcd_dist.kernels.eicp.qcd import ROWS, subset_steps
from rcd_dist.kernels.eicp.rayleigh_quotient import SHRINK_LIMIT
from rcd_dist.kernels.random.subsets import empty_marks
from rcd_dist.kernels.runtime.arrays import Indices
from rcd_dist.kernels.runtime.relay import Progress
from rcd_dist.problems.eicp.point import EiCPPoint
from rcd_dist.solvers.components.coordinate_parameters import QcdParameters
from rcd_dist.solvers.components.sampling import draw_subsets
from rcd_dist.solvers.eicp.coordinate_descent import EiCPCoordinateDescent


class EiCPQcd(EiCPCoordinateDescent):
    checkpoint_state = EiCPCoordinateDescent.checkpoint_state
    vectors = (1, 5)

    def __init__(self, start: EiCPPoint, settings: QcdParameters, random: np.random.Generator) -> None:
        super().__init__(start, settings, random)
        self._q, self._marks = min(settings.q, start.problem.n), empty_marks(start.problem.n)
        self._table = np.empty((len(ROWS), self._q))

    def _draw(self) -> Iterator[Indices]:
        return draw_subsets(self.problem.n, self._q, self.random)

    def _steps(self, rows: Indices, per_s: float) -> Progress:
        problem = self.problem
        rest = self._table, self._marks, problem.shift, per_s, self.forms, SHRINK_LIMIT
        return subset_steps(problem.A, problem.B, self.x, rows, *rest)
