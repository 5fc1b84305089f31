"""Algorithm (2-CD) of Patrascu and Necoara, on the EiCP."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rcd_dist.kernels.arrays import Indices
from rcd_dist.kernels.pair_steps import PAPER, RULES, pair_steps
from rcd_dist.problems.base import Family
from rcd_dist.problems.point import Point
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.coordinate_settings import TwoCdParameters
from rcd_dist.solvers.eicp_coordinates import SHRINK_LIMIT, EiCPCoordinates
from rcd_dist.solvers.sampling import draw_pairs
from rcd_dist.solvers.two_cd_composite import CompositeTwoCd


class TwoCd(EiCPCoordinates):
    """Random 2-coordinate descent, for the EiCP and under a constraint; an iteration is n/2 steps."""

    name = "2cd"
    parameters = TwoCdParameters
    accepts = ("eicp", "constrained")
    vectors = (1, 5)

    @classmethod
    def for_family(cls, family: Family) -> type[Solver]:
        return CompositeTwoCd if family == "constrained" else cls

    @classmethod
    def objection(cls, structure: Any, settings: TwoCdParameters) -> str | None:
        if structure.family == "eicp" and settings.sampling not in ("uniform", "shuffle"):
            return f'sampling = "{settings.sampling}" is for composite problems'
        return super().objection(structure, settings) or settings.misfit(structure)

    def __init__(self, start: Point, parameters: TwoCdParameters, random: np.random.Generator) -> None:
        super().__init__(start, random)
        self._rule, self._sampling = RULES[parameters.step], parameters.sampling
        self._per_least_diagonals = self._lemma_9_factors() if self._rule == PAPER else (0.0, 0.0)

    def _lemma_9_factors(self) -> tuple[float, float]:
        problem = self._problem
        if not problem.has_b:
            return problem.n / (problem.structure.A.least_diagonal + problem.shift), float(problem.n)
        of_a, of_b = problem.diagonals()
        return problem.n / float((of_a + problem.shift * of_b).min()), problem.n / float(of_b.min())

    def _draw(self) -> Iterator[Indices]:
        return draw_pairs(self._problem.n, self._sampling, self._random)

    def _steps(self, rows: Indices, per_s: float) -> tuple[int, float]:
        problem = self._problem
        return pair_steps(
            problem.A,
            problem.B,
            self._x,
            rows,
            self._rule,
            problem.shift,
            *self._per_least_diagonals,
            per_s,
            self._forms,
            SHRINK_LIMIT,
        )
