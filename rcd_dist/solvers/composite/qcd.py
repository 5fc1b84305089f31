"""The q-random coordinate method of Ghaffari-Hadigheh, Sinjorgo and Sotirov, for any constraint a'x = b."""

import math
from collections.abc import Iterator

import numpy as np

from rcd_dist.kernels.composite.knapsack import NUMBERS_PER_RAMP
from rcd_dist.kernels.composite.qcd import subset_steps
from rcd_dist.kernels.random.subsets import empty_marks
from rcd_dist.kernels.runtime.arrays import Indices
from rcd_dist.problems.composite.point import CompositePoint
from rcd_dist.solvers.components.coordinate_parameters import QcdParameters, TwoCdParameters
from rcd_dist.solvers.components.sampling import draw_subsets
from rcd_dist.solvers.components.schedules import is_residual_due
from rcd_dist.solvers.composite.coordinate_descent import CompositeCoordinateDescent
from rcd_dist.solvers.needs import Needs


class CompositeQcd(CompositeCoordinateDescent):
    needs = Needs("composite", "linear_constraint")
    checkpoint_state = CompositeCoordinateDescent.checkpoint_state
    vectors = (6, 6)

    def __init__(self, start: CompositePoint, settings: QcdParameters, random: np.random.Generator) -> None:
        super().__init__(start, TwoCdParameters.parse({}), random)
        self._q = q = min(settings.q, start.problem.n)
        marks, zeros = empty_marks(start.problem.n), np.zeros(start.image.size)
        self._scratch = marks, zeros, np.empty((3, q)), np.empty((2 * q, NUMBERS_PER_RAMP))

    def _draw(self) -> Iterator[Indices]:
        return draw_subsets(self.problem.n, self._q, self.random)

    def step_on(self, rows: Indices) -> None:
        entries = subset_steps(*self._kernel_arguments(), rows, self.problem.lipschitz, *self._scratch)
        self.problem.product_count.add_entries(entries)

    def residual_hint(self) -> float:
        return 0.0 if is_residual_due(self.iterations) else math.inf
