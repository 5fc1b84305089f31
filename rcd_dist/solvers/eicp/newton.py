"""Newton's method for any EiCP, with restarts, and its combination with the projected power method."""

import importlib
import math
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np
import scipy.sparse
from pydantic import Field

from rcd_dist.base.parameters import Parameters
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.kernels.runtime.jit import compile_time
from rcd_dist.problems.base import Structure
from rcd_dist.problems.eicp.linear_systems import GMRES_VECTORS, LinearSolver
from rcd_dist.problems.eicp.point import EiCPPoint, normalised_abs
from rcd_dist.solvers.base import SMALL_BUFFERS
from rcd_dist.solvers.eicp.newton_steps import Homotopy, LineSearch, PseudoTransient, ScaledPencil
from rcd_dist.solvers.eicp.point_solver import PointSolver
from rcd_dist.solvers.eicp.power import ProjectedPower, take_projected_step
from rcd_dist.solvers.needs import Needs

_RESTARTS, _RESTARTS_WITH_GMRES = 100, 4
_ROUNDING = 1e-15  # A stall at this residual is no reason to restart.
_POWER_WINDOW = 50  # Projected power steps go on while this many of them halve the residual.
_MATRIX_COPIES, _VECTORS = 7, GMRES_VECTORS + 30
_STARTS = ("random", "sparse", "vertex")
Schedule = tuple[str, ...]


class NewtonParameters(Parameters):
    globalization: Literal["line_search", "pseudo_transient", "homotopy"] | None = Field(
        None, description="how steps are kept safe far from a solution; by default each in turn"
    )
    linear_solver: LinearSolver | None = Field(
        None, description="an LU factorisation, or GMRES; by default it depends on the factors' size"
    )
    restarts: int | None = Field(
        None,
        ge=0,
        description=f"the most new starts after a stall; {_RESTARTS}, or {_RESTARTS_WITH_GMRES} with GMRES",
    )


class Newton(PointSolver):
    """Semismooth Newton, which starts again from a new point if it stalls; seeds find different solutions.

    A run goes round and round a schedule of stages. Each is a method, which goes on until it stalls, or a
    kind of new start.
    """

    name = "newton"
    parameters = NewtonParameters
    needs = Needs("eicp")
    checkpoint_state: ClassVar[tuple[str, ...]] = (
        *("point", "line_search", "pseudo_transient", "homotopy"),
        *("stage", "steps", "restarts", "residual", "earlier_residual", "best", "best_residual", "stall"),
    )
    matrix_layout = None
    may_rise = True
    settings: NewtonParameters

    @classmethod
    def working_memory(cls, structure: Structure, settings: Parameters) -> int:
        """Return the memory without that of the factors, which are made only if there is room."""
        return (
            structure.working_bytes((_VECTORS, _VECTORS)) + _MATRIX_COPIES * structure.nbytes + SMALL_BUFFERS
        )

    def __init__(self, start: EiCPPoint, settings: NewtonParameters, random: np.random.Generator) -> None:
        super().__init__(start, settings, random)
        self.line_search, self.pseudo_transient, self.homotopy = LineSearch(), PseudoTransient(), Homotopy()
        self.stage, self.steps, self.restarts, self.stall = 0, 0, 0, ""
        self.residual = self.earlier_residual = self.best_residual = start.measures().residual
        self.best = start.x.copy()

    @cached_property
    def _pencil(self) -> ScaledPencil:
        with compile_time:  # The imports are slow, so they count as setup time.
            importlib.import_module("scipy.sparse.csgraph")
        self.problem.product_count.is_bypassed = True  # A factorisation is no number of products.
        return ScaledPencil(self.problem, self.settings.linear_solver)

    def _schedule(self) -> Schedule:
        if method := self.settings.globalization:
            return method, "random", method, "sparse"
        return "line_search", "sparse", "line_search", "random", *self._robust_stages()

    def _robust_stages(self) -> Schedule:
        if self._pencil.method == "gmres":  # A homotopy needs more accurate solves than GMRES can afford.
            return "vertex", "pseudo_transient", "random"
        return (
            "homotopy",
            "pseudo_transient",
            "vertex",
            "pseudo_transient",
            "sparse",
            "pseudo_transient",
            "random",
        )

    def _stage_name(self) -> str:
        schedule = self._schedule()
        return schedule[self.stage % len(schedule)]

    @np.errstate(all="ignore")  # A step that overflows is a stall like any other.
    def advance(self) -> None:
        while not (self.stall or self._step(self._stage_name())):
            self.stage, self.steps = self.stage + 1, 0
            if self.residual <= _ROUNDING:
                self.stall = "rounding allows no smaller residual"
        self.steps, self.residual = self.steps + 1, self.point.measures().residual
        if self.residual < self.best_residual:
            self.best[:], self.best_residual = self.x, self.residual

    def _step(self, stage: str) -> bool:
        """Take a step of this stage, or return False if the stage is over."""
        if stage in _STARTS:
            return not self.steps and self._restart(stage)
        pencil, method = self._pencil, getattr(self, stage)
        x = self.x / self.problem.scale if self.problem.has_b else self.x
        if not self.steps:
            method.begin(pencil, x, self.restarts + self.stage // len(self._schedule()))
        if (x := method.step(pencil, x)) is None or not 0 < x.sum() < math.inf:
            return False
        self._move_to(x * self.problem.scale if self.problem.has_b else x)
        return True

    def _move_to(self, x: Vector) -> None:
        self.x[:] = normalised_abs(x)
        self.point.refresh()

    def _restart(self, kind: str) -> bool:
        n, most = self.problem.n, self.settings.restarts
        if most is None:
            most = _RESTARTS_WITH_GMRES if self._pencil.method == "gmres" else _RESTARTS
        if self.restarts == most:
            self.stall = (
                f"no solution was found from {most + 1} starts" if most else "Newton's method has stalled"
            )
            self._move_to(self.best)
            return True
        x = np.zeros(n)
        if kind == "vertex":
            x[self._promising_vertex()] = 1.0
        else:  # The number of nonzeros of a sparse start is uniform on a logarithmic scale.
            size = n if kind == "random" else round(n ** self.random.random())
            x[self.random.choice(n, size, replace=False)] = 1 - self.random.random(size)
        self.restarts += 1
        self._move_to(x * self.problem.scale if self.problem.has_b else x)
        return True

    def _promising_vertex(self) -> int:
        """Return a vertex that is a solution, as large sparse matrices often have, or else is near one."""
        A, B = (scipy.sparse.csr_array(matrix) for matrix in (self._pencil.A, self._pencil.B))
        violations = (A - B @ scipy.sparse.diags_array(A.diagonal() / B.diagonal())).maximum(0).sum(axis=0)
        return int(np.argmin(violations * self.random.random(violations.size)))

    def residual_hint(self) -> float:
        return self.residual

    def is_cache_exact(self) -> bool:
        return True

    def why_stalled(self) -> str:
        return self.stall


class PowerThenNewton(Newton):
    """What `auto` does without symmetry. Projected power steps come first, and often suffice."""

    checkpoint_state = Newton.checkpoint_state

    def _schedule(self) -> Schedule:
        if not self.stage:  # The choice of a linear solver takes a while on a large matrix.
            return ("power",)
        if self._pencil.method == "gmres":
            return "power", "pseudo_transient", "vertex", "power", "pseudo_transient", "sparse"
        return "power", "pseudo_transient", *self._robust_stages(), "line_search", "sparse"

    def _step(self, stage: str) -> bool:
        if stage != "power":
            return super()._step(stage)
        if self.steps % _POWER_WINDOW == 0:
            if self.steps and not self.residual < self.earlier_residual / 2:
                return False
            self.earlier_residual = self.residual
        take_projected_step(self.point)
        return True

    def picked_name(self) -> str:
        return Newton.name if self.stage else ProjectedPower.name
