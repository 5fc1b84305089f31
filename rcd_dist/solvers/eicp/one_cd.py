"""1-CD on the EiCP, over the orthant."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rcd_dist.kernels.eicp.one_cd import orthant_steps
from rcd_dist.kernels.runtime.arrays import Indices, Vector
from rcd_dist.problems.base import Family
from rcd_dist.problems.eicp.point import EiCPPoint
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.composite.one_cd import CompositeOneCd
from rcd_dist.solvers.coordinate_parameters import OneCdParameters
from rcd_dist.solvers.eicp.coordinate_descent import SHRINK_LIMIT, EiCPCoordinates
from rcd_dist.solvers.sampling import AliasTable, draw_singles


class OneCd(EiCPCoordinates):
    """Random coordinate descent, for the EiCP and with no constraint; an iteration is n steps."""

    name = "1cd"
    parameters = OneCdParameters
    accepts = ("eicp", "unconstrained")
    vectors = (3, 5)

    @classmethod
    def for_family(cls, family: Family) -> type[Solver]:
        return CompositeOneCd if family == "unconstrained" else cls

    @classmethod
    def objection(cls, structure: Any, settings: OneCdParameters) -> str | None:
        if structure.family == "eicp" and settings.step:
            return "its step on the EiCP is exact, and takes no `step`"
        return super().objection(structure, settings) or settings.misfit(structure)

    def __init__(self, start: EiCPPoint, parameters: OneCdParameters, random: np.random.Generator) -> None:
        super().__init__(start, random)
        self._sampling = parameters.sampling
        self._urn = AliasTable(parameters.probabilities.values) if parameters.probabilities else None

    def _draw(self) -> Iterator[Indices]:
        return draw_singles(self._problem.n, self._sampling, self._urn, self._random)

    def _steps(self, rows: Indices, per_s: float) -> tuple[int, float]:
        problem = self._problem
        return orthant_steps(
            problem.A, problem.B, self._x, rows, problem.shift, per_s, self._forms, SHRINK_LIMIT
        )

    def solution(self) -> Vector:
        return self._x / float(self._x.sum())
