"""What 1-CD and 2-CD share on the EiCP: x'Ax and x'Bx, kept up to date from step to step."""

import math
from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from rcd_dist.kernels.runtime.arrays import Indices, Vector
from rcd_dist.problems.eicp.point import EiCPPoint
from rcd_dist.solvers.base import Solver

SHRINK_LIMIT = 1e-3
_ITERATIONS_PER_REFRESH = 64
# The rows that an iteration visits are a sample, taken before its end, so their residual may run high.
_SAMPLE_MARGIN = 4
_SMALLEST_SAMPLE = 1000


class EiCPCoordinates(Solver):
    def __init__(self, start: EiCPPoint, random: np.random.Generator) -> None:
        self._problem, self._x, self._random = start.problem, start.x, random
        self._take_forms(start)
        self._squares = 0.0
        self._iterations = 0

    @abstractmethod
    def _draw(self) -> Iterator[Indices]: ...

    @abstractmethod
    def _steps(self, rows: Indices, per_s: float) -> tuple[int, float]:
        """The number of rows used, and the sum of their squared residuals."""

    def _take_forms(self, point: EiCPPoint) -> None:
        self._forms = np.array([point.alpha, point.beta] * 2)

    def _refresh(self) -> None:
        self._x /= self._x.sum()
        self._take_forms(EiCPPoint(self._problem, self._x))

    def advance(self) -> None:
        self._squares = 0.0
        for rows in self._draw():
            self.step_on(rows)
        self._iterations += 1
        if self._iterations % _ITERATIONS_PER_REFRESH == 0:
            self._refresh()

    def step_on(self, rows: Indices) -> None:
        while rows.size and not self.diverged:
            used, squares = self._steps(rows, self._problem.per_residual_scale(self._eigenvalue()))
            self._squares += squares
            rows = rows[used:]
            alpha, beta, peak_alpha, peak_beta = self._forms
            if not (alpha > SHRINK_LIMIT * peak_alpha and beta > SHRINK_LIMIT * peak_beta):
                self._refresh()
                self.diverged = not math.isfinite(self.objective())

    def _eigenvalue(self) -> float:
        return float(self._forms[0] / self._forms[1]) - self._problem.shift

    def solution(self) -> Vector:
        return self._x

    def objective(self) -> float:
        return self._problem.objective(self._eigenvalue())

    def residual_hint(self) -> float:
        if self._problem.n < _SMALLEST_SAMPLE:
            return 0.0
        norm_squared = self._problem.scaled_norm_squared(self._x) if self._problem.has_b else self._forms[1]
        return math.sqrt(self._squares / norm_squared) / _SAMPLE_MARGIN
