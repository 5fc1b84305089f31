"""Conjugate gradients for the largest eigenvalue."""

import math

import numpy as np

from rcd_dist.kernels.eicp.perron import compute_ascent, direction_sums, step_and_update_direction
from rcd_dist.kernels.runtime.threads import map_chunks, sum_chunks
from rcd_dist.problems.base import Structure
from rcd_dist.problems.eicp.point import EiCPPoint, QuotientOnLine
from rcd_dist.solvers.base import ThreadedParameters
from rcd_dist.solvers.eicp.cg import ConjugateGradients, longest_step
from rcd_dist.solvers.needs import Needs

_ROUNDING = 1e-13
_LEAST_RESIDUAL = 1e-14  # A smaller one may be all rounding error.


def is_spread(structure: Structure, start: object) -> bool:
    """Return whether the start has a fair share of every row, and so of the Perron vector.

    A Krylov method then finds that vector. With a B, the rows with small masses get almost none.
    """
    is_named = start is None or (isinstance(start, str) and start != "vertex")
    return is_named and bool(structure.tags.has("identity_b"))


class PerronCg(ConjugateGradients):
    """Conjugate gradients for the largest eigenvalue, where A >= 0 off the diagonal and B is diagonal.

    On such a problem |x| is at least as good as x, so the bound x >= 0 can be dropped. No entry is then
    clipped to zero. Methods that clip can lose the best component of a disconnected graph.
    """

    name = "perron"
    needs = Needs("symmetric_pencil", "perron")
    checkpoint_state = ConjugateGradients.checkpoint_state
    vectors = (4, 7)

    @classmethod
    def converges_globally(cls, structure: Structure, start: object) -> bool:
        return is_spread(structure, start)

    def __init__(self, start: EiCPPoint, settings: ThreadedParameters, random: np.random.Generator) -> None:
        super().__init__(start, settings, random)
        self._restart()

    def _restart(self) -> None:
        map_chunks(compute_ascent, *self.point.residual_terms(), self.direction.x)
        self.residual = self.point.residual()

    def advance(self) -> None:
        self.has_moved = True
        point, direction = self.point, self.direction
        problem, nu, beta, alpha = point.problem, point.eigenvalue, point.beta, point.alpha
        s, per_s = problem.residual_scale(nu), problem.per_residual_scale(nu)
        vectors = point.Ax, point.Bx, direction.x, direction.Ax, direction.Bx, problem.scale
        direction.multiply()
        # r and q are (A - nu B) x and (A - nu B) d, divided by s. A name like dr is an inner product.
        dr, dq, dBx, dBd, rr, rq, qq = sum_chunks(direction_sums, *vectors, nu, per_s)
        line = QuotientOnLine(dr * s / alpha, dq * s / alpha, dBx / beta, dBd / beta, math.nan)
        # A residual of rounding errors may point along x. The line is then flat, and a step can cancel x.
        is_flat = rr < _LEAST_RESIDUAL**2 * beta and 2 * line.v1 * line.v1 > line.v2
        t = 0.0 if is_flat else line.best_step(longest_step(line))

        # The new ascent is r + t q - rise B(x + t d), so its inner products follow from the sums.
        new_beta = beta + t * (2 * dBx + t * dBd)
        rise = t * (2 * dr + t * dq) / new_beta
        squares = rr + t * (2 * rq + t * qq) - rise * rise * new_beta
        overlap = rr + t * (rq - rise * dr)
        new_nu = nu + rise * s
        new_per_s = problem.per_residual_scale(new_nu)
        shrink = s * new_per_s
        weight = shrink * (shrink * squares * beta / new_beta - overlap) / rr if t and rr else 0.0
        map_chunks(step_and_update_direction, point.x, *vectors, new_nu, new_per_s, t, max(weight, 0.0))
        point.has_moved_to(new_nu, new_beta)
        self.residual = shrink * math.sqrt(max(squares - _ROUNDING * (rr + t * t * qq), 0.0) / new_beta)
        if self._rescale_if_drifted():
            self._restart()
