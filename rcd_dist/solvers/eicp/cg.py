"""Conjugate gradients on the quotient, with exact line searches.

The quotient ignores the scale of x, so the orthant can stand in for the simplex. Gradients are taken in
the variables in which B has a unit diagonal.
"""

import math

import numpy as np

from rcd_dist.kernels.eicp.cg import product_of_projected, projected_step, update_ascent, update_direction
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.kernels.runtime.threads import map_chunks, sum_chunks
from rcd_dist.problems.eicp.point import (
    EiCPPoint,
    QuotientOnLine,
    VectorWithProducts,
    normalised_abs,
    residual_from,
)
from rcd_dist.solvers.base import FullGradientSolver, Threaded

_LONGEST_STEP = 100.0  # in lengths of x
_WIDEST_DRIFT = 1e4  # of x'Bx, before x is scaled back
_FEW = 0.1  # the share of the columns that are quicker to add than a product is to take


class ConjugateGradients(FullGradientSolver):
    """What `cg` and `perron` share: x may have any length, and in `perron` any signs."""

    _residual: float

    def __init__(self, start: EiCPPoint) -> None:
        self.point = start
        self._usual_beta = start.beta
        self._direction = VectorWithProducts(start.problem)

    def _rescale_if_drifted(self) -> bool:
        point = self.point
        if 1 / _WIDEST_DRIFT < point.beta / self._usual_beta < _WIDEST_DRIFT:
            return False
        point.x /= np.abs(point.x).sum()
        point.refresh()
        self._usual_beta = point.beta
        return True

    def solution(self) -> Vector:
        return normalised_abs(self.point.x)

    def residual_hint(self) -> float:
        return self._residual


class ProjectedCg(ConjugateGradients):
    """Projected conjugate gradients, scaled by B's diagonal."""

    name = "cg"
    vectors = (8, 12)

    def __init__(self, start: EiCPPoint, parameters: Threaded, random: np.random.Generator) -> None:
        super().__init__(start)
        self._ascent = np.zeros(start.problem.n)
        self._projected = VectorWithProducts(start.problem)
        self._binding = np.zeros(start.problem.n, dtype=bool)
        self._squares = 0.0
        self._turn(beta_ratio=1.0, restart=True)

    def advance(self) -> None:
        point, direction, beta = self.point, self._direction, self.point.beta
        direction.multiply()
        line = point.line(direction)
        step = line.best_step(reach(line))
        if changed := sum_chunks(
            projected_step, point.x, step, direction.x, self._binding, self._projected.x
        ):
            self._multiply_projected(step, changed)
            direction = self._projected
            step = point.line(direction).best_step(1.0)
        point.move(step, direction)
        drifted = self._rescale_if_drifted()
        self._turn(beta / point.beta, restart=drifted or step == 0)

    def _multiply_projected(self, step: float, changed: int) -> None:
        problem, d, projected = self.point.problem, self._direction, self._projected
        if changed > _FEW * problem.n:
            projected.multiply()
            return
        product_of_projected(*problem.multipliers[0].csr, step, d.x, d.Ax, projected.x, projected.Ax)
        if problem.has_b:
            product_of_projected(*problem.multipliers[1].csr, step, d.x, d.Bx, projected.x, projected.Bx)

    def _turn(self, beta_ratio: float, restart: bool) -> None:
        """Set the next direction, by Polak and Ribiere's rule. The gradient is the ascent over x'Bx."""
        terms = self.point.residual_terms()
        squares, overlap, *sums = sum_chunks(update_ascent, *terms, self._binding, self._ascent)
        weight = 0.0 if restart or not self._squares else (squares * beta_ratio - overlap) / self._squares
        map_chunks(update_direction, self._ascent, max(weight, 0.0), self._binding, self._direction.x)
        self._squares, self._residual = squares, residual_from(*sums)


def reach(line: QuotientOnLine) -> float:
    """How far to search. Outside the orthant a nonnegative B can bring x'Bx to zero: stop short of that."""
    longest = _LONGEST_STEP / math.sqrt(abs(line.v2)) if line.v2 else 1.0
    discriminant = line.v1 * line.v1 - line.v2
    if discriminant >= 0 and math.sqrt(discriminant) > line.v1:
        return min(longest, 0.99 / (math.sqrt(discriminant) - line.v1))
    return longest
