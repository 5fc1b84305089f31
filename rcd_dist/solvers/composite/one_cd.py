"""Algorithm (1-CD) of Patrascu and Necoara."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from rcd_dist.kernels.composite.one_cd import block_steps, scalar_steps
from rcd_dist.kernels.runtime.arrays import Indices
from rcd_dist.kernels.runtime.relay import take_steps
from rcd_dist.problems.composite.point import CompositePoint
from rcd_dist.solvers.components.coordinate_parameters import OneCdParameters
from rcd_dist.solvers.components.sampling import AliasTable, draw_singles
from rcd_dist.solvers.composite.coordinate_descent import CompositeCoordinateDescent
from rcd_dist.solvers.needs import Needs

# The squared steps of an iteration add up to about M1², which estimates the residual. They were taken
# before the iteration ended, so the estimate runs high, and is divided by this margin.
_SAMPLE_MARGIN = 2


class CompositeOneCd(CompositeCoordinateDescent):
    needs = Needs("composite", "unconstrained")
    checkpoint_state = (*CompositeCoordinateDescent.checkpoint_state, "squares")
    vectors = (5, 5)

    def __init__(self, start: CompositePoint, settings: OneCdParameters, random: np.random.Generator) -> None:
        super().__init__(start, settings, random)
        self._is_local, self.squares = settings.step == "local", 0.0
        self._block_lipschitz = None if self._starts is None else start.problem.smooth.lipschitz(self._starts)
        weights = self._weights(settings, for_pairs=False)
        self._sampler = None if weights is None else AliasTable(weights)

    def _draw(self) -> Iterator[Indices]:
        return draw_singles(self._count, self._sampling, self._sampler, self.random)

    def step_on(self, rows: Indices) -> None:
        shared, L = self._kernel_arguments(), self._block_lipschitz
        if self._starts is None or L is None:
            steps = partial(
                scalar_steps, *shared, rows, self.point.problem.lipschitz, self._is_local, self.rules
            )
            _, squares, entries = take_steps(steps, rows.size, self._span(1))
        else:
            squares, entries = block_steps(*shared, rows, L, self._starts, np.empty(self._largest_block))
        self.squares += squares
        self.problem.product_count.add_entries(entries)

    def residual_hint(self) -> float:
        return math.sqrt(self.squares) / self.point.problem.residual_scale / _SAMPLE_MARGIN
