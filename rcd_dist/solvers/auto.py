"""The default solver, which picks another by the problem's structure."""

import math
from typing import Any

import numpy as np

from rcd_dist.base.parameters import Parameters
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.base import Evaluation, Problem
from rcd_dist.problems.composite.accuracy.newton import budget_after, descend
from rcd_dist.problems.composite.point import CompositePoint
from rcd_dist.problems.composite.problem import Composite
from rcd_dist.problems.eicp.problem import EiCP
from rcd_dist.solvers.base import Solver, Threaded
from rcd_dist.solvers.composite.coordinate_descent import CompositeCoordinates
from rcd_dist.solvers.composite.quadratic_models import has_models
from rcd_dist.solvers.composite.working_set import WorkingSet
from rcd_dist.solvers.eicp.cg import ProjectedCg
from rcd_dist.solvers.eicp.one_cd import OneCd
from rcd_dist.solvers.eicp.perron import PerronCg
from rcd_dist.solvers.eicp.sor import Sor
from rcd_dist.solvers.eicp.two_cd import TwoCd

# Below, x is in the cache and a product is far cheaper than a sweep. Above, so is one by the tuned layout.
_SIZES_FOR_SWEEPS = range(2**19, 2**21)
_LEAST_SIZE_FOR_MODELS = 32
_FIRST_LOOK_AT_PROGRESS = 16
_CREDIT_PER_ITERATION = 3e6  # multiplications, so that a small problem is finished at once
_STALLED = 0.2  # of the residual is left after the iterations have doubled

Pick = tuple[type[Solver], dict[str, str]]


class Auto(Solver):
    """Picks the quickest of the others by the problem's structure."""

    name = "auto"
    parameters = Threaded
    revision = 3
    # As defaults of the class, these may be absent from a checkpoint.
    _iterations = 0
    _earlier_residual = math.inf

    @classmethod
    def stand_ins(cls, structure: Any) -> list[type[Solver]]:
        return [method.for_family(structure.family) for method, _ in _candidates(structure)]

    @classmethod
    def revision_on(cls, structure: Any) -> int:
        """It rises only where another pick has become possible, so that other finished runs stay finished."""
        return cls.revision - 1 + sum(method.revision for method, _ in _candidates(structure))

    def __init__(self, start: Evaluation, parameters: Threaded, random: np.random.Generator) -> None:
        method, settings = _pick(start.problem)
        self.picked = method.name
        self._method = method.for_family(start.problem.structure.family)(start, settings, random)

    def advance(self) -> None:
        self._method.advance()
        self.diverged = self._method.diverged
        if isinstance(self._method, CompositeCoordinates):
            self._iterations += 1
            if self._iterations >= _FIRST_LOOK_AT_PROGRESS and self._iterations.bit_count() == 1:
                self._take_newton_steps_if_stalled(self._method.point)

    def move_to(self, x: Vector) -> None:
        """Go on from a better point of a composite problem."""
        assert isinstance(self._method, CompositeCoordinates)
        self._method = self._method.restarted_at(x, _pick(self._method.point.problem)[1])

    def _take_newton_steps_if_stalled(self, latest: CompositePoint) -> None:
        """Coordinate descent crawls along the narrow valley that collinear columns make."""
        point = CompositePoint(latest.problem, latest.x)
        earlier, self._earlier_residual = self._earlier_residual, point.residual()
        if self._earlier_residual > _STALLED * earlier:
            budget = budget_after(point.problem, self._iterations, _CREDIT_PER_ITERATION * self._iterations)
            best = descend(point, point.objective(), budget)
            if best.point is not point:
                self.move_to(best.point.x)

    def solution(self) -> Vector:
        return self._method.solution()

    def opening(self) -> Evaluation | None:
        return self._method.opening()

    def objective(self) -> float | None:
        return self._method.objective()

    def residual_hint(self) -> float:
        return self._method.residual_hint()


def _pick(problem: Problem) -> tuple[type[Solver], Parameters]:
    usual, *special = _candidates(problem.structure)
    method, settings = special[0] if special and _suits_the_special(problem) else usual
    return method, method.parameters.parse(settings)


def _candidates(structure: Any) -> list[Pick]:
    """The usual pick, and any that a look at the entries may prefer."""
    if structure.family == "eicp":
        if not structure.is_perron:
            return [(ProjectedCg, {})]
        may_sweep = structure.B is None and structure.n in _SIZES_FOR_SWEEPS
        return [(PerronCg, {}), (Sor, {})] if may_sweep else [(PerronCg, {})]
    usual: Pick = (OneCd, {"sampling": "shuffle", "step": "local"})
    if structure.family == "constrained":
        usual = TwoCd, {"sampling": "active"}
    return [usual, (WorkingSet, {})] if structure.n >= _LEAST_SIZE_FOR_MODELS else [usual]


def _suits_the_special(problem: Problem) -> bool:
    if isinstance(problem, EiCP):
        return problem.multipliers[0].waits_for_memory
    return isinstance(problem, Composite) and has_models(problem)
