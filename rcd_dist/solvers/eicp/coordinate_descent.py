"""What the coordinate methods share on the EiCP: x'Ax and x'Bx, kept up to date from step to step."""

import math
from abc import abstractmethod
from typing import ClassVar

import numpy as np

from rcd_dist.base.parameters import Parameters
from rcd_dist.kernels.eicp.rayleigh_quotient import SHRINK_LIMIT
from rcd_dist.kernels.runtime.arrays import Indices, Offsets
from rcd_dist.kernels.runtime.relay import Progress
from rcd_dist.problems.eicp.pencil import Pencil
from rcd_dist.problems.eicp.point import EiCPPoint
from rcd_dist.problems.summation import vector_sum
from rcd_dist.solvers.components.coordinate_loop import CoordinateLoop
from rcd_dist.solvers.needs import Needs

# The residual is estimated from the rows that an iteration visits. They are seen before the iteration ends,
# so the estimate runs high, and is divided by this margin.
_SAMPLE_MARGIN = 4
_SMALLEST_SAMPLE = 1000  # Fewer rows give no reliable estimate.


class EiCPCoordinateDescent(CoordinateLoop):
    """`forms` holds x'(A + shift B)x and x'Bx, and then the peak of each since it was last recomputed."""

    needs = Needs("symmetric_pencil")
    checkpoint_state: ClassVar[tuple[str, ...]] = ("x", "forms", "squares", "iterations")
    problem: Pencil

    def __init__(self, start: EiCPPoint, settings: Parameters, random: np.random.Generator) -> None:
        super().__init__(start, settings, random)
        self._set_forms(start)
        self.squares, self.iterations = 0.0, 0

    @abstractmethod
    def _steps(self, rows: Indices, per_s: float) -> Progress:
        """Take steps on the rows, until cancellation makes the running x'Ax or x'Bx inaccurate.

        `per_s` is 1 over the residual's scale.
        Returns the number of rows used, the sum of their squared residuals, and the matrix entries read.
        """

    def _set_forms(self, point: EiCPPoint) -> None:
        self.forms = np.array([point.alpha, point.beta] * 2)

    def _refresh(self) -> None:
        self.x /= vector_sum(self.x)
        self._set_forms(EiCPPoint(self.problem, self.x))

    def _row_pointers(self) -> list[Offsets]:
        return [matrix.csr.indptr for matrix in self.problem.multipliers]

    def step_on(self, rows: Indices) -> None:
        while rows.size and not self.diverged:
            used, squares, entries = self._steps(rows, self.problem.per_residual_scale(self._eigenvalue()))
            self.squares += squares
            self.problem.product_count.add_entries(entries)
            rows = rows[used:]
            alpha, beta, peak_alpha, peak_beta = self.forms
            if not (alpha > SHRINK_LIMIT * peak_alpha and beta > SHRINK_LIMIT * peak_beta):
                self._refresh()
                self.diverged = not math.isfinite(self.objective())

    def _eigenvalue(self) -> float:
        return float(self.forms[0] / self.forms[1]) - self.problem.shift

    def objective(self) -> float:
        return self.problem.objective(self._eigenvalue())

    def residual_hint(self) -> float:
        if self.problem.n < _SMALLEST_SAMPLE:
            return 0.0
        norm_squared = self.problem.scaled_norm_squared(self.x) if self.problem.has_b else self.forms[1]
        return math.sqrt(self.squares / norm_squared) / _SAMPLE_MARGIN
