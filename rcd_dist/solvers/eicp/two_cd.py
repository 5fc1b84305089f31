"""Algorithm (2-CD) of Patrascu and Necoara, on the EiCP."""

import copy
import math
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from rcd_dist.kernels.eicp.rayleigh_quotient import SHRINK_LIMIT
from rcd_dist.kernels.eicp.two_cd import StepTerms, pair_steps
from rcd_dist.kernels.eicp.two_cd_importance import CANDIDATES, importance_steps, importance_weights
from rcd_dist.kernels.runtime.arrays import Indices
from rcd_dist.kernels.runtime.relay import Progress, take_steps
from rcd_dist.kernels.step_rules import PAPER, RULES
from rcd_dist.problems.base import Evaluation, Measures, Structure
from rcd_dist.problems.eicp.point import EiCPPoint
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.components.coordinate_parameters import TwoCdParameters
from rcd_dist.solvers.components.sampling import (
    draw_pairs,
    draw_pairs_with,
    draw_systematically,
    split_by_entries,
)
from rcd_dist.solvers.eicp.coordinate_descent import EiCPCoordinateDescent

_WEIGHT_UPDATES = 2  # The importance weights are computed this many times in an iteration.


class EiCPTwoCd(EiCPCoordinateDescent):
    checkpoint_state = EiCPCoordinateDescent.checkpoint_state
    vectors = (1, 5)

    @classmethod
    def for_problem(cls, structure: Structure, settings: Any) -> type[Solver]:
        if settings.sampling in ("uniform", "shuffle"):
            return _RandomPairsTwoCd
        return _ImportanceTwoCd if settings.sampling == "importance" else cls

    @classmethod
    def objection(cls, structure: Structure, settings: Any) -> str | None:
        if settings.sampling in ("lipschitz", "given", "active"):
            return f'sampling = "{settings.sampling}" is for composite problems'
        reason: str | None = settings.objection(structure)
        return reason

    def __init__(self, start: EiCPPoint, settings: TwoCdParameters, random: np.random.Generator) -> None:
        super().__init__(start, settings, random)
        self._rule, self._sampling = RULES[settings.step], settings.sampling

    @cached_property
    def _lemma_9_factors(self) -> tuple[float, float]:
        """Return n over the least diagonal entry of A + shift B, and of B, for the paper's step rule."""
        problem = self.problem
        if not problem.has_b:
            return problem.n / (problem.structure.A.least_diagonal + problem.shift), float(problem.n)
        of_a, of_b = problem.diagonals()
        return problem.n / float((of_a + problem.shift * of_b).min()), problem.n / float(of_b.min())

    def _draw(self) -> Iterator[Indices]:
        if self._sampling == "almost_cyclic":
            return draw_pairs_with(int(self.x.argmax()), self.problem.n, self.random)
        return draw_pairs(self.problem.n, self._sampling, self.random)

    def _terms(self, per_s: float) -> StepTerms:
        factors = self._lemma_9_factors if self._rule == PAPER or self.rules else (0.0, 0.0)
        return self._rule, self.problem.shift, *factors, per_s

    def _steps(self, rows: Indices, per_s: float) -> Progress:
        (A, B), has_pivot = self.problem.kernel_matrices, self._sampling == "almost_cyclic"
        rest = self.x, rows, has_pivot, self._terms(per_s), self.forms, SHRINK_LIMIT, self.rules
        steps = partial(pair_steps, A, self.problem.slots, B, *rest)
        return take_steps(steps, rows.size, 0 if has_pivot else self._span(2))


class _RandomPairsTwoCd(EiCPTwoCd):
    """These samplings read the rows in a random order, which the layout in slots makes quicker."""

    checkpoint_state = EiCPTwoCd.checkpoint_state
    matrix_layout = "slots"


class _ImportanceTwoCd(EiCPTwoCd):
    """Keeps Ax and Bx up to date in `point`, so that it can prefer the rows with large residuals."""

    checkpoint_state = (*EiCPTwoCd.checkpoint_state, "point")
    vectors = (8, 10)

    def __init__(self, start: EiCPPoint, settings: TwoCdParameters, random: np.random.Generator) -> None:
        super().__init__(start, settings, random)
        self._diagonal_a, self._diagonal_b = start.problem.diagonals()
        A, B = start.problem.A, start.problem.B
        self._indptr = A.indptr + B.indptr if start.problem.has_b else A.indptr  # A step reads rows of both.

    def _set_forms(self, point: EiCPPoint) -> None:
        super()._set_forms(point)
        self.point = point

    def _draw(self) -> Iterator[Indices]:
        """Yield arrays of two columns: the candidates for each pair's first row, and for its second."""
        problem, weights = self.problem, np.empty((2, self.problem.n))
        for turn in range(_WEIGHT_UPDATES):
            count = CANDIDATES * ((problem.n // 2 + turn) // _WEIGHT_UPDATES)
            point, nu = self.point, self._eigenvalue()
            per_nu = float(self.forms[1] / self.forms[0])
            if count and importance_weights(point.x, point.Ax, point.Bx, problem.scale, nu, per_nu, *weights):
                rows = draw_systematically(weights, count, self.random).T
                yield from split_by_entries(rows, self._indptr, CANDIDATES)

    def _steps(self, rows: Indices, per_s: float) -> Progress:
        problem, point = self.problem, self.point
        kept = point.x, point.Ax, point.Bx, self._diagonal_a, self._diagonal_b
        rest = rows[:, 0], rows[:, 1], self._terms(per_s), self.forms, SHRINK_LIMIT
        used, entries = importance_steps(problem.A, problem.B, *kept, *rest)
        return used, 0.0, entries

    def residual_hint(self) -> float:
        return self.cached_evaluation()[1].residual

    def cached_evaluation(self) -> tuple[Evaluation, Measures]:
        point = copy.copy(self.point)  # The kernel has updated its vectors, but not its eigenvalue.
        point.eigenvalue = self._eigenvalue()
        return point, Measures(self.objective(), point.eigenvalue, point.residual(), math.nan)
