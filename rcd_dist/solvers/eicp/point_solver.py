"""What the gradient methods share on the EiCP: a point that holds Ax and Bx."""

from typing import ClassVar

import numpy as np

from rcd_dist.base.parameters import Parameters
from rcd_dist.problems.base import Evaluation, Measures
from rcd_dist.problems.eicp.point import EiCPPoint
from rcd_dist.problems.inputs.layouts import LayoutKind
from rcd_dist.solvers.base import Solver, ThreadedParameters
from rcd_dist.solvers.needs import Needs


class PointSolver(Solver):
    """A subclass keeps `point` at the iterate. The stop tests and the trace then need no product."""

    parameters: ClassVar[type[Parameters]] = ThreadedParameters
    needs = Needs("symmetric_pencil")
    vectors = (4, 7)
    matrix_layout: ClassVar[LayoutKind | None] = "bands"

    def __init__(self, start: EiCPPoint, settings: Parameters, random: np.random.Generator) -> None:
        super().__init__(start, settings, random)
        self.point = start

    def objective(self) -> float:
        return self.point.objective()

    def residual_hint(self) -> float:
        return self.point.residual()

    def cached_evaluation(self) -> tuple[Evaluation, Measures]:
        return self.point, self.point.measures()
