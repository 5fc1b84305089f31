"""Two forms of the power method, which need no symmetry."""

import math

import numpy as np

from rcd_dist.base.parameters import Parameters
from rcd_dist.kernels.eicp.power import projected_step
from rcd_dist.kernels.linalg.vectors import divide
from rcd_dist.kernels.runtime.threads import map_chunks, sum_chunks
from rcd_dist.problems.base import Evaluation, Measures, Structure
from rcd_dist.problems.eicp import perron_root
from rcd_dist.problems.eicp.point import EiCPPoint
from rcd_dist.solvers.base import SMALL_BUFFERS
from rcd_dist.solvers.eicp.point_solver import PointSolver
from rcd_dist.solvers.needs import Needs

# With less work in an iteration, the driver's overhead would show.
_ENTRIES_PER_ITERATION, _MOST_STEPS = 2**23, 8


def take_projected_step(point: EiCPPoint) -> None:
    """Move to max(x - w / s, 0), in the residual's variables and with its s. As x'w = 0, that is never 0."""
    map_chunks(divide, point.x, sum_chunks(projected_step, *point.residual_terms()))
    point.refresh()


class ProjectedPower(PointSolver):
    """The projected power method; it is quick where most entries of A are positive, but may cycle."""

    name = "projected_power"
    needs = Needs("eicp")
    checkpoint_state = ("point",)
    vectors = (2, 3)
    may_rise = True

    def advance(self) -> None:
        take_projected_step(self.point)

    def is_cache_exact(self) -> bool:
        return True


class PowerArnoldi(PointSolver):
    """The largest eigenvalue where A >= 0 off the diagonal and B is diagonal, with bounds that enclose it."""

    name = "power_arnoldi"
    needs = Needs("eicp", "perron")
    checkpoint_state = ("search",)
    may_rise = True

    @classmethod
    def working_memory(cls, structure: Structure, settings: Parameters) -> int:
        vectors = structure.working_bytes((perron_root.VECTORS,) * 2)
        return vectors + perron_root.MATRIX_COPIES * structure.nbytes + SMALL_BUFFERS

    def __init__(self, start: EiCPPoint, settings: Parameters, random: np.random.Generator) -> None:
        super().__init__(start, settings, random)
        self.search = perron_root.PerronRoot(start, self.stop_rules.tol)

    def advance(self) -> None:
        for _ in range(min(_ENTRIES_PER_ITERATION // (self.problem.nnz + self.problem.n) + 1, _MOST_STEPS)):
            self.search.step()
            if self.search.is_done:
                break
        self.after_restore()

    def after_restore(self) -> None:
        self.point.bounds = (self.search.lower, self.search.upper) if self.search.is_done else None

    def residual_hint(self) -> float:
        return self.search.residual if self.point.bounds else math.inf

    def is_cache_exact(self) -> bool:
        return True

    def cached_evaluation(self) -> tuple[Evaluation, Measures]:
        return self.point, self.point.measures_with(self.search.residual)

    def why_stalled(self) -> str:
        return "the search for the largest eigenvalue gets no further" if self.point.bounds else ""
