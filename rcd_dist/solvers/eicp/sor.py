"""Successive over-relaxation (SOR) for the largest eigenvalue, while it beats conjugate gradients."""

import math

import numpy as np

from rcd_dist.kernels.eicp.sor import relax
from rcd_dist.problems.base import Evaluation, Measures, Structure
from rcd_dist.problems.eicp.point import EiCPPoint
from rcd_dist.solvers.base import ThreadedParameters
from rcd_dist.solvers.eicp.perron import PerronCg
from rcd_dist.solvers.needs import Needs

# If a sweep leaves more than this share of the residual, conjugate gradients do as well.
_SLOWEST_CONTRACTION = 0.45
# If x'x grows by more than this, one component of the graph has swamped the others, and may not be the best.
_MOST_GROWTH = 4.0
_HINT_MARGIN = 0.75


class Sor(PerronCg):
    """Over-relaxed sweeps, quick on random graphs with similar degrees. Elsewhere it turns into `perron`."""

    name = "sor"
    needs = Needs("symmetric_pencil", "perron", "identity_b")
    checkpoint_state = (*PerronCg.checkpoint_state, "is_sweeping", "sampled_residual")
    matrix_layout = None  # A sweep reads the rows in order.

    @classmethod
    def converges_globally(cls, structure: Structure, start: object) -> bool:
        return False  # A sweep can let one component swamp the others.

    def __init__(self, start: EiCPPoint, settings: ThreadedParameters, random: np.random.Generator) -> None:
        super().__init__(start, settings, random)
        self._factor = 1 + 2 / max(start.problem.nnz / start.problem.n, 10)
        self.is_sweeping, self.sampled_residual = True, math.inf

    def advance(self) -> None:
        self.has_moved = True
        if not (self.is_sweeping and self._sweep()):
            super().advance()

    def cached_evaluation(self) -> tuple[Evaluation, Measures] | None:
        return (
            None if self.is_sweeping else super().cached_evaluation()
        )  # A sweep only estimates the residual.

    def _sweep(self) -> bool:
        """Relax every row once. Return False if the sweep had to be undone."""
        point, problem, before = self.point, self.point.problem, self.direction.x
        per_s = problem.per_residual_scale(point.eigenvalue)
        nu, beta, squares = relax(
            problem.A, point.x, before, point.eigenvalue, point.beta, per_s, self._factor
        )
        problem.product_count.products += 1
        if not 1 / _MOST_GROWTH < beta / self.usual_beta < _MOST_GROWTH:
            point.x[:] = before
            self._switch_to_cg()
            return False
        point.eigenvalue, point.beta = nu, beta
        sampled = math.sqrt(squares / beta)
        contraction, self.sampled_residual = sampled / self.sampled_residual, sampled
        # Each row's residual was sampled before its step, so the true residual is about one sweep further on.
        self.residual = _HINT_MARGIN * max(contraction, _SLOWEST_CONTRACTION / 8) * sampled
        if not sampled or contraction > _SLOWEST_CONTRACTION:
            self._switch_to_cg()
        return True

    def _switch_to_cg(self) -> None:
        self.is_sweeping = False
        self.point.refresh()
        self._restart()
