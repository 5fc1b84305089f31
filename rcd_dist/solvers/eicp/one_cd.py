"""1-CD on the EiCP. The quotient ignores the scale of x, so one entry can change alone, within x >= 0."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from rcd_dist.kernels.eicp.one_cd import orthant_steps
from rcd_dist.kernels.eicp.rayleigh_quotient import SHRINK_LIMIT
from rcd_dist.kernels.runtime.arrays import Indices, Vector
from rcd_dist.kernels.runtime.relay import Progress, take_steps
from rcd_dist.problems.base import Structure
from rcd_dist.problems.eicp.point import EiCPPoint
from rcd_dist.problems.summation import vector_sum
from rcd_dist.solvers.components.coordinate_parameters import OneCdParameters
from rcd_dist.solvers.components.sampling import AliasTable, draw_singles
from rcd_dist.solvers.eicp.coordinate_descent import EiCPCoordinateDescent


class EiCPOneCd(EiCPCoordinateDescent):
    checkpoint_state = EiCPCoordinateDescent.checkpoint_state
    vectors = (3, 5)

    @classmethod
    def objection(cls, structure: Structure, settings: Any) -> str | None:
        reason: str | None = settings.objection(structure)
        return "its step on the EiCP is exact, and takes no `step`" if settings.step else reason

    def __init__(self, start: EiCPPoint, settings: OneCdParameters, random: np.random.Generator) -> None:
        super().__init__(start, settings, random)
        self._sampling = settings.sampling
        self._sampler = AliasTable(settings.probabilities.values) if settings.probabilities else None

    def _draw(self) -> Iterator[Indices]:
        return draw_singles(self.problem.n, self._sampling, self._sampler, self.random)

    def _steps(self, rows: Indices, per_s: float) -> Progress:
        A, B = self.problem.kernel_matrices
        rest = self.x, rows, self.problem.shift, per_s, self.forms, SHRINK_LIMIT, self.rules
        return take_steps(partial(orthant_steps, A, B, *rest), rows.size, self._span(1))

    def solution(self) -> Vector:
        return self.x / float(vector_sum(self.x))
