"""The default solver, which picks another by the problem's structure."""

from typing import Any

import numpy as np

from rcd_dist.kernels.arrays import Vector
from rcd_dist.parameters import Parameters
from rcd_dist.problems.base import Evaluation
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.cg import PerronCg, ProjectedCg
from rcd_dist.solvers.one_cd import OneCd
from rcd_dist.solvers.two_cd import TwoCd


class Auto(Solver):
    """Picks by structure: `perron` or `cg` for an EiCP, and a quick form of `1cd` or `2cd` for the rest."""

    name = "auto"
    # It rises with that of any solver that it picks.
    revision = 3 + sum(method.revision - 1 for method in (PerronCg, ProjectedCg, OneCd, TwoCd))
    vectors = ProjectedCg.vectors

    def __init__(self, start: Evaluation, parameters: Parameters, random: np.random.Generator) -> None:
        structure = start.problem.structure
        method, settings = _pick(structure)
        self.picked = method.name
        self._method = method.for_family(structure.family)(start, method.parameters.parse(settings), random)

    def advance(self) -> None:
        self._method.advance()
        self.diverged = self._method.diverged

    def solution(self) -> Vector:
        return self._method.solution()

    def objective(self) -> float | None:
        return self._method.objective()

    def residual_hint(self) -> float:
        return self._method.residual_hint()


def _pick(structure: Any) -> tuple[type[Solver], dict[str, str]]:
    if structure.family == "eicp":
        return PerronCg if structure.is_perron else ProjectedCg, {}
    if structure.family == "constrained":
        return TwoCd, {"sampling": "active"}
    return OneCd, {"sampling": "shuffle", "step": "local"}
