"""Conjugate gradients on the quotient, with exact line searches.

The quotient ignores the scale of x, so the orthant can stand in for the simplex. Gradients are taken in
the variables in which B has a unit diagonal.
"""

import math
from typing import Any, ClassVar

import numpy as np

from rcd_dist.kernels.arrays import Vector
from rcd_dist.kernels.conjugate import bend_into_orthant, turn_direction, update_ascent
from rcd_dist.parameters import Parameters
from rcd_dist.problems.point import Images, Line, Point
from rcd_dist.solvers.base import FullGradientSolver

_LONGEST_STEP = 100.0  # in lengths of x
_WIDEST_DRIFT = 1e4  # of x'Bx, before x is scaled back


class ProjectedCg(FullGradientSolver):
    """Projected conjugate gradients, scaled by B's diagonal."""

    name = "cg"
    vectors = (8, 12)
    _bounded: ClassVar[bool] = True

    def __init__(self, start: Point, parameters: Parameters, random: np.random.Generator) -> None:
        self.point = start
        self._usual_beta = start.beta
        self._ascent = np.zeros(start.problem.n)
        self._direction = Images(start.problem)
        self._bent = Images(start.problem) if self._bounded else None
        self._binding = np.zeros(start.problem.n if self._bounded else 0, dtype=bool)
        self._squares = 0.0
        self._turn(beta_ratio=1.0, restart=True)

    def advance(self) -> None:
        point, direction, beta = self.point, self._direction, self.point.beta
        direction.multiply()
        line = point.line(direction)
        step = line.best_step(_reach(line))
        if self._bent and bend_into_orthant(point.x, step, direction.x, self._binding, self._bent.x):
            direction = self._bent
            direction.multiply()
            step = point.line(direction).best_step(1.0)
        point.move(step, direction)
        drifted = not 1 / _WIDEST_DRIFT < point.beta / self._usual_beta < _WIDEST_DRIFT
        if drifted:
            point.x /= np.abs(point.x).sum()
            point.refresh()
            self._usual_beta = point.beta
        self._turn(beta / point.beta, restart=drifted or step == 0)

    def _turn(self, beta_ratio: float, restart: bool) -> None:
        """Set the next direction, by Polak and Ribiere's rule. The gradient is the ascent over x'Bx."""
        squares, overlap, self._residual = update_ascent(
            *self.point.residual_terms(), self._binding, self._ascent
        )
        weight = 0.0 if restart or not self._squares else (squares * beta_ratio - overlap) / self._squares
        turn_direction(self._ascent, max(weight, 0.0), self._binding, self._direction.x)
        self._squares = squares

    def solution(self) -> Vector:
        x = np.abs(self.point.x)
        x /= x.sum()
        return x

    def residual_hint(self) -> float:
        return self._residual


class PerronCg(ProjectedCg):
    """Conjugate gradients for the largest eigenvalue, where A >= 0 off the diagonal and B is diagonal.

    There |x| is at least as good as x, so the bound can be dropped. Nothing is then clipped to zero, which
    is how other methods lose the best component of a graph.
    """

    name = "perron"
    vectors = (5, 8)
    _bounded = False

    @classmethod
    def objection(cls, structure: Any, settings: Any) -> str | None:
        if structure.family == "eicp" and not structure.is_perron:
            return "it needs a diagonal B, and A >= 0 off the diagonal"
        return super().objection(structure, settings)


def _reach(line: Line) -> float:
    """How far to search. Outside the orthant a nonnegative B can bring x'Bx to zero: stop short of that."""
    longest = _LONGEST_STEP / math.sqrt(abs(line.v2)) if line.v2 else 1.0
    discriminant = line.v1 * line.v1 - line.v2
    if discriminant >= 0 and math.sqrt(discriminant) > line.v1:
        return min(longest, 0.99 / (math.sqrt(discriminant) - line.v1))
    return longest
