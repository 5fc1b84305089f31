"""Conjugate gradients on the quotient, with exact line searches.

The quotient ignores the scale of x, so the orthant can stand in for the simplex. Gradients are taken in
the variables in which B has a unit diagonal.
"""

import math
from typing import ClassVar

import numpy as np

from rcd_dist.kernels.eicp.cg import product_of_projected, projected_step, update_ascent, update_direction
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.kernels.runtime.threads import map_chunks, sum_chunks
from rcd_dist.problems.base import Evaluation, Measures
from rcd_dist.problems.eicp.point import (
    EiCPPoint,
    QuotientOnLine,
    normalised_abs,
    residual_from,
)
from rcd_dist.problems.inputs.layouts import LayoutKind
from rcd_dist.problems.summation import vector_sum
from rcd_dist.solvers.base import Solver, ThreadedParameters
from rcd_dist.solvers.needs import Needs

_LONGEST_STEP = 100.0  # times the length of x
_WIDEST_DRIFT = 1e4  # x is scaled back once x'Bx has grown or shrunk by this factor.
_MOST_CHANGED_SHARE = (
    0.1  # If at most this share of a vector's entries changes, updating a product beats taking it anew.
)


class ConjugateGradients(Solver):
    """What `cg` and `perron` share. Their x may have any length, and in `perron` any signs."""

    parameters = ThreadedParameters
    needs = Needs("symmetric_pencil")
    checkpoint_state: ClassVar[tuple[str, ...]] = (
        "point",
        "direction",
        "residual",
        "usual_beta",
        "has_moved",
    )
    matrix_layout: ClassVar[LayoutKind | None] = "bands"
    residual: float

    def __init__(self, start: EiCPPoint, settings: ThreadedParameters, random: np.random.Generator) -> None:
        super().__init__(start, settings, random)
        self.point, self.direction = start, start.new_direction()
        self.usual_beta, self.has_moved = start.beta, False

    def _rescale_if_drifted(self) -> bool:
        point = self.point
        if 1 / _WIDEST_DRIFT < point.beta / self.usual_beta < _WIDEST_DRIFT:
            return False
        point.x /= vector_sum(np.abs(point.x))
        point.refresh()
        self.usual_beta = point.beta
        return True

    def solution(self) -> Vector:
        return normalised_abs(self.x) if self.has_moved else self.x

    def objective(self) -> float:
        return self.point.objective()

    def residual_hint(self) -> float:
        return self.residual

    def cached_evaluation(self) -> tuple[Evaluation, Measures] | None:
        return self.point, Measures(self.objective(), self.point.eigenvalue, self.residual, math.nan)


class ProjectedCg(ConjugateGradients):
    """Projected conjugate gradients, scaled by B's diagonal."""

    checkpoint_state = (*ConjugateGradients.checkpoint_state, "ascent", "binding", "squares")
    vectors = (8, 12)

    def __init__(self, start: EiCPPoint, settings: ThreadedParameters, random: np.random.Generator) -> None:
        super().__init__(start, settings, random)
        self.ascent = np.zeros(start.problem.n)
        self._projected = start.new_direction()
        self.binding = np.zeros(start.problem.n, dtype=bool)
        self.squares = 0.0
        self._update_direction(beta_ratio=1.0, restart=True)

    def advance(self) -> None:
        self.has_moved = True
        point, direction, beta = self.point, self.direction, self.point.beta
        direction.multiply()
        line = point.line(direction)
        step = line.best_step(longest_step(line))
        if changed := sum_chunks(projected_step, point.x, step, direction.x, self.binding, self._projected.x):
            self._multiply_projected(step, changed)
            direction = self._projected
            step = point.line(direction).best_step(1.0)
        point.move(step, direction)
        drifted = self._rescale_if_drifted()
        self._update_direction(beta / point.beta, restart=drifted or step == 0)

    def _multiply_projected(self, step: float, changed: int) -> None:
        problem, d, projected = self.point.problem, self.direction, self._projected
        if changed > _MOST_CHANGED_SHARE * problem.n:
            projected.multiply()
            return
        entries = product_of_projected(
            *problem.multipliers[0].csr, step, d.x, d.Ax, projected.x, projected.Ax
        )
        if problem.has_b:
            entries += product_of_projected(
                *problem.multipliers[1].csr, step, d.x, d.Bx, projected.x, projected.Bx
            )
        problem.product_count.add_entries(entries)

    def _update_direction(self, beta_ratio: float, restart: bool) -> None:
        """Set the next direction by Polak and Ribière's rule. `beta_ratio` is the old x'Bx over the new one.

        That ratio is needed because `ascent` is the gradient times x'Bx.
        """
        terms = self.point.residual_terms()
        squares, overlap, *sums = sum_chunks(update_ascent, *terms, self.binding, self.ascent)
        weight = 0.0 if restart or not self.squares else (squares * beta_ratio - overlap) / self.squares
        map_chunks(update_direction, self.ascent, max(weight, 0.0), self.binding, self.direction.x)
        self.squares, self.residual = squares, residual_from(*sums)


def longest_step(line: QuotientOnLine) -> float:
    """Return how far to search along a line. Outside the orthant x'Bx can reach zero, so stop before that."""
    longest = _LONGEST_STEP / math.sqrt(abs(line.v2)) if line.v2 else 1.0
    discriminant = line.v1 * line.v1 - line.v2
    if discriminant >= 0 and math.sqrt(discriminant) > line.v1:
        return min(longest, 0.99 / (math.sqrt(discriminant) - line.v1))
    return longest
