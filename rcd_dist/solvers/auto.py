"""The default solver, which picks another by the problem's structure."""

import numpy as np

from rcd_dist.kernels.arrays import Vector
from rcd_dist.parameters import Parameters
from rcd_dist.problems.point import Point
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.cg import PerronCg, ProjectedCg


class Auto(Solver):
    """Picks `perron` where that fits, and so finds the largest eigenvalue; otherwise `cg`."""

    revision = 1 + PerronCg.revision + ProjectedCg.revision
    vectors = ProjectedCg.vectors

    def __init__(self, start: Point, parameters: Parameters, random: np.random.Generator) -> None:
        fits_perron = PerronCg.objection(start.problem.structure) is None
        self.picked, method = ("perron", PerronCg) if fits_perron else ("cg", ProjectedCg)
        self._method = method(start, parameters, random)

    def advance(self) -> None:
        self._method.advance()
        self.diverged = self._method.diverged

    def solution(self) -> Vector:
        return self._method.solution()

    def objective(self) -> float:
        return self._method.objective()

    def residual_hint(self) -> float:
        return self._method.residual_hint()
