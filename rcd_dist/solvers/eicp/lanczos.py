"""The Lanczos method for the largest eigenvalue, in mixed precision."""

import math

import numpy as np

from rcd_dist.base.parameters import Parameters
from rcd_dist.kernels.runtime.arrays import HUGE_PAGE, Vector
from rcd_dist.kernels.runtime.deadline import is_past_deadline
from rcd_dist.problems.base import Evaluation, Measures, Structure
from rcd_dist.problems.eicp.pencil import Pencil
from rcd_dist.problems.eicp.point import EiCPPoint
from rcd_dist.problems.summation import vector_sum
from rcd_dist.solvers.base import SMALL_BUFFERS, Solver, ThreadedParameters
from rcd_dist.solvers.components.schedules import steps_per_iteration
from rcd_dist.solvers.eicp.lanczos_process import LanczosProcess, basis_size
from rcd_dist.solvers.eicp.perron import is_spread
from rcd_dist.solvers.needs import Needs


class Lanczos(Solver):
    """The Lanczos method in mixed precision, for the largest eigenvalue where `perron` fits.

    The process starts from x in float64, and only its later vectors are rounded to float32. Its error is
    therefore in proportion to how far it moves x. Once that error dominates, it starts again from the Ritz
    vector. `x` is the latest start.
    """

    name = "lanczos"
    parameters = ThreadedParameters
    needs = Needs("symmetric_pencil", "perron")
    checkpoint_state = ("process", "steps", "eigenvalue", "residual")
    vectors = (3, 5)
    matrix_layout = "bands"
    revision = 3  # This puts the revision of `auto` above those that it had with `perron` and `sor`.
    problem: Pencil

    @classmethod
    def working_memory(cls, structure: Structure, settings: Parameters) -> int:
        basis = 4 * structure.n * basis_size(structure.n) + 2 * HUGE_PAGE
        return structure.working_bytes(cls.vectors) + basis + SMALL_BUFFERS

    @classmethod
    def converges_globally(cls, structure: Structure, start: object) -> bool:
        return is_spread(structure, start)

    def __init__(self, start: EiCPPoint, settings: ThreadedParameters, random: np.random.Generator) -> None:
        super().__init__(start, settings, random)
        self._point, self.process = start, LanczosProcess(start.problem, start.Ax)
        self.steps, self.eigenvalue, self.residual = 0, start.eigenvalue, 0.0

    def advance(self) -> None:
        process, is_done = self.process, False
        before = process.steps
        if not before:
            if self.steps:
                self._point.refresh()
            is_done = process.start(self._point)
        steps = steps_per_iteration(self.steps, self.problem.nnz + self.problem.n)
        is_done = is_done or process.extend(steps, self.stop_rules.tol)
        self.steps += process.steps - before
        value, residual, rounding = process.ritz.tolist()
        # With the rounding error taken off, a trace never shows a better value than the run has reached.
        self.eigenvalue = (value - rounding) * process.unit
        self.residual = (residual + rounding) / (1 + abs(value))
        # The vectors beyond the basis are computed again to form x, and that must fit the timeout too.
        if is_done or (process.steps_to_repeat and is_past_deadline(process.steps_to_repeat / self.steps)):
            self.x[:], process.steps = self.solution(), 0

    def solution(self) -> Vector:
        if not self.process.steps:
            return self.x
        x = self.process.ritz_vector(self.x)
        np.abs(x, out=x)
        x /= vector_sum(x)
        return x

    def objective(self) -> float:
        return self.problem.objective(self.eigenvalue)

    def residual_hint(self) -> float:
        return self.residual

    def cached_evaluation(self) -> tuple[Evaluation, Measures]:
        return self._point, Measures(self.objective(), self.eigenvalue, self.residual, math.nan)
