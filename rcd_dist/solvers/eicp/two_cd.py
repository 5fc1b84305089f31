"""Algorithm (2-CD) of Patrascu and Necoara, on the EiCP."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rcd_dist.kernels.eicp.two_cd import StepTerms, pair_steps
from rcd_dist.kernels.eicp.two_cd_importance import CANDIDATES, importance_steps, importance_weights
from rcd_dist.kernels.runtime.arrays import Indices
from rcd_dist.kernels.step_rules import PAPER, RULES
from rcd_dist.problems.base import Family
from rcd_dist.problems.eicp.point import EiCPPoint
from rcd_dist.problems.inputs.layouts import LayoutKind
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.composite.two_cd import CompositeTwoCd
from rcd_dist.solvers.coordinate_parameters import TwoCdParameters
from rcd_dist.solvers.eicp.coordinate_descent import SHRINK_LIMIT, EiCPCoordinates
from rcd_dist.solvers.sampling import draw_pairs, draw_pairs_with, draw_systematically

_WEIGHINGS = 2  # in an iteration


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
    def for_settings(cls, settings: TwoCdParameters) -> type[Solver]:
        return _ByImportance if settings.sampling == "importance" else cls

    @classmethod
    def layout_with(cls, settings: TwoCdParameters) -> LayoutKind | None:
        return "slots" if settings.sampling in ("uniform", "shuffle") else None

    @classmethod
    def objection(cls, structure: Any, settings: TwoCdParameters) -> str | None:
        if structure.family == "eicp" and settings.sampling in ("lipschitz", "given", "active"):
            return f'sampling = "{settings.sampling}" is for composite problems'
        return super().objection(structure, settings) or settings.misfit(structure)

    def __init__(self, start: EiCPPoint, parameters: TwoCdParameters, random: np.random.Generator) -> None:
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
        if self._sampling == "almost_cyclic":
            return draw_pairs_with(int(self._x.argmax()), self._problem.n, self._random)
        return draw_pairs(self._problem.n, self._sampling, self._random)

    def _terms(self, per_s: float) -> StepTerms:
        return self._rule, self._problem.shift, *self._per_least_diagonals, per_s

    def _steps(self, rows: Indices, per_s: float) -> tuple[int, float]:
        problem, has_pivot = self._problem, self._sampling == "almost_cyclic"
        rest = rows, has_pivot, self._terms(per_s), self._forms, SHRINK_LIMIT
        return pair_steps(problem.A, problem.slots, problem.B, self._x, *rest)


class _ByImportance(TwoCd):
    vectors = (8, 10)

    def __init__(self, start: EiCPPoint, parameters: TwoCdParameters, random: np.random.Generator) -> None:
        super().__init__(start, parameters, random)
        self._diagonal_a, self._diagonal_b = start.problem.diagonals()

    def _take_forms(self, point: EiCPPoint) -> None:
        super()._take_forms(point)
        self._point = point

    def _draw(self) -> Iterator[Indices]:
        """Each batch has the candidates for the first places in one column, and for the second in another."""
        problem, weights = self._problem, np.empty((2, self._problem.n))
        for turn in range(_WEIGHINGS):
            count = CANDIDATES * ((problem.n // 2 + turn) // _WEIGHINGS)
            point, nu = self._point, self._eigenvalue()
            per_nu = float(self._forms[1] / self._forms[0])
            if count and importance_weights(point.x, point.Ax, point.Bx, problem.scale, nu, per_nu, *weights):
                yield draw_systematically(weights, count, self._random).T

    def _steps(self, rows: Indices, per_s: float) -> tuple[int, float]:
        problem, point = self._problem, self._point
        kept = point.x, point.Ax, point.Bx, self._diagonal_a, self._diagonal_b
        rest = rows[:, 0], rows[:, 1], self._terms(per_s), self._forms, SHRINK_LIMIT
        return importance_steps(problem.A, problem.B, *kept, *rest), 0.0

    def residual_hint(self) -> float:
        self._point.eigenvalue = self._eigenvalue()
        return self._point.residual()
