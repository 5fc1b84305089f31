"""Over-relaxed sweeps for the largest eigenvalue, for as long as they beat conjugate gradients."""

import math
from typing import Any

import numpy as np

from rcd_dist.kernels.eicp.sor import relax
from rcd_dist.problems.eicp.point import EiCPPoint
from rcd_dist.solvers.base import Threaded
from rcd_dist.solvers.eicp.perron import PerronCg

_SLOWEST_CONTRACTION = 0.45  # of the residual in a sweep; conjugate gradients do as well
# A sweep that inflates x'x by more has blown up one part of the graph, perhaps at the cost of the best.
_MOST_GROWTH = 4.0
_HINT_MARGIN = 0.75


class Sor(PerronCg):
    """Over-relaxed sweeps, quick on random graphs with similar degrees. Elsewhere it turns into `perron`."""

    name = "sor"

    @classmethod
    def layout_with(cls, settings: Any) -> None:
        """Its sweeps read the rows in order."""

    @classmethod
    def objection(cls, structure: Any, settings: Any) -> str | None:
        if structure.family == "eicp" and (structure.B or not structure.is_perron):
            return "it needs B = I, and A >= 0 off the diagonal"
        return super().objection(structure, settings)

    def __init__(self, start: EiCPPoint, parameters: Threaded, random: np.random.Generator) -> None:
        super().__init__(start, parameters, random)
        self._factor = 1 + 2 / max(start.problem.nnz / start.problem.n, 10)
        self._is_sweeping, self._sampled = True, math.inf

    def advance(self) -> None:
        if not (self._is_sweeping and self._sweep()):
            super().advance()

    def _sweep(self) -> bool:
        """False if it was taken back."""
        point, problem, before = self.point, self.point.problem, self._direction.x
        per_s = problem.per_residual_scale(point.eigenvalue)
        nu, beta, squares = relax(
            problem.A, point.x, before, point.eigenvalue, point.beta, per_s, self._factor
        )
        if not 1 / _MOST_GROWTH < beta / self._usual_beta < _MOST_GROWTH:
            point.x[:] = before
            self._hand_over()
            return False
        point.eigenvalue, point.beta = nu, beta
        sampled = math.sqrt(squares / beta)
        contraction, self._sampled = sampled / self._sampled, sampled
        # The rows were seen half a sweep ago, but before their own steps, which is worth a whole one.
        self._residual = _HINT_MARGIN * max(contraction, _SLOWEST_CONTRACTION / 8) * sampled
        if not sampled or contraction > _SLOWEST_CONTRACTION:
            self._hand_over()
        return True

    def _hand_over(self) -> None:
        self._is_sweeping = False
        self.point.refresh()
        self._restart()
