"""The default solver, which picks another by the problem's structure."""

from typing import Any

import numpy as np

from rcd_dist.kernels.arrays import Vector
from rcd_dist.problems.base import Evaluation, Problem
from rcd_dist.problems.composite import Composite
from rcd_dist.problems.eicp import EiCP
from rcd_dist.solvers.base import Solver, Threaded
from rcd_dist.solvers.cg import ProjectedCg
from rcd_dist.solvers.one_cd import OneCd
from rcd_dist.solvers.perron import PerronCg
from rcd_dist.solvers.quadratic_models import has_models
from rcd_dist.solvers.sor import Sor
from rcd_dist.solvers.two_cd import TwoCd
from rcd_dist.solvers.working_set import WorkingSet

# Below, x is in the cache and a product is far cheaper than a sweep. Above, so is one by the tuned layout.
_SIZES_FOR_SWEEPS = range(2**19, 2**21)
_LEAST_SIZE_FOR_MODELS = 32

Pick = tuple[type[Solver], dict[str, str]]


class Auto(Solver):
    """Picks the quickest of the others by the problem's structure."""

    name = "auto"
    parameters = Threaded
    revision = 3

    @classmethod
    def stand_ins(cls, structure: Any) -> list[type[Solver]]:
        return [method.for_family(structure.family) for method, _ in _candidates(structure)]

    @classmethod
    def revision_on(cls, structure: Any) -> int:
        """It rises only where another pick has become possible, so that other finished runs stay finished."""
        return cls.revision - 1 + sum(method.revision for method, _ in _candidates(structure))

    def __init__(self, start: Evaluation, parameters: Threaded, random: np.random.Generator) -> None:
        structure = start.problem.structure
        usual, *special = _candidates(structure)
        method, settings = special[0] if special and _suits_the_special(start.problem) else usual
        self.picked = method.name
        self._method = method.for_family(structure.family)(start, method.parameters.parse(settings), random)

    def advance(self) -> None:
        self._method.advance()
        self.diverged = self._method.diverged

    def solution(self) -> Vector:
        return self._method.solution()

    def opening(self) -> Evaluation | None:
        return self._method.opening()

    def objective(self) -> float | None:
        return self._method.objective()

    def residual_hint(self) -> float:
        return self._method.residual_hint()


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
