"""The default solver, which picks another by the problem's structure."""

import functools
import math
from typing import Any

import numpy as np

from rcd_dist.base.parameters import Parameters
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.base import Evaluation, Measures, Problem, Structure
from rcd_dist.problems.composite.base import CompositeStructure
from rcd_dist.problems.composite.newton.descent import budget_after, descend
from rcd_dist.problems.composite.problem import Composite
from rcd_dist.problems.eicp.structure import EiCPStructure
from rcd_dist.solvers.base import Solver, ThreadedParameters
from rcd_dist.solvers.both_families import Cg, OneCd, TwoCd
from rcd_dist.solvers.composite.quadratic_models import has_models
from rcd_dist.solvers.composite.working_set import WorkingSet
from rcd_dist.solvers.dispatch import create_solver, resolve_solver
from rcd_dist.solvers.eicp.lanczos import Lanczos
from rcd_dist.solvers.eicp.lanczos_process import basis_size
from rcd_dist.solvers.eicp.perron import PerronCg

# With fewer vectors in its basis, `lanczos` makes most products twice, and `perron` is quicker.
_LEAST_BASIS = 16
_LEAST_SIZE_FOR_SPECIAL = 32  # Below this n, coordinate descent and the Newton steps are enough.
_FIRST_STALL_TEST = 16  # The test is repeated at every power of two.
_STALLED = 0.2  # A run has stalled if doubling its iterations leaves more than this share of the residual.
# Newton steps may cost this many multiplications for each iteration so far, which finishes a small problem.
_NEWTON_BUDGET_PER_ITERATION = 3e6

Candidate = tuple[type[Solver], Parameters]


class Auto(Solver):
    """Picks the quickest of the others by the problem's structure."""

    name = "auto"
    parameters = ThreadedParameters
    checkpoint_state = ("method", "iterations", "earlier_residual")
    matrix_layout = "bands"
    revision = 3

    @classmethod
    def working_memory(cls, structure: Structure, settings: Parameters) -> int:
        return max(
            resolve_solver(named, structure, own).working_memory(structure, own)
            for named, own in _candidates(structure)
        )

    @classmethod
    def revision_on(cls, structure: Structure, start: object) -> int:
        """Return a revision that rises with those of the candidates for this problem, and with no others.

        It is one higher where the check for the largest eigenvalue may send the run on.
        """
        revision = cls.revision - 1 + sum(named.revision for named, _ in _candidates(structure))
        is_perron = isinstance(structure, EiCPStructure) and structure.is_perron
        return revision + 1 if is_perron and not cls._is_global(structure, start) else revision

    @classmethod
    def _parts(cls, structure: Structure) -> list[Candidate]:
        return _candidates(structure)

    @classmethod
    def _is_global(cls, structure: Structure, start: object) -> bool:
        return all(named._is_global(structure, start) for named, _ in _candidates(structure))

    def __init__(self, start: Evaluation, settings: ThreadedParameters, random: np.random.Generator) -> None:
        super().__init__(start, settings, random)
        usual, *special = _candidates(self.problem.structure)
        self.picked, self._picked_settings = next(
            (own for own in special if _suits(own[0], self.problem)), usual
        )
        self.iterations, self.earlier_residual = 0, math.inf
        self._start_method(start)

    def _start_method(self, start: Evaluation) -> None:
        self.method = create_solver(self.picked, start, self._picked_settings, self.random, self.stop_rules)
        self.x = self.method.x

    def pick(self, named: type[Solver], **settings: Any) -> None:
        """Go on from x with another method."""
        self.picked, self._picked_settings = _candidate(named, **settings)
        self.restart_at(self.x)

    def restart_at(self, x: Vector) -> None:
        """Start the picked method again from a better point. It goes on with the same random numbers."""
        self._start_method(self.problem.at(x))

    def advance(self) -> None:
        self.method.advance()
        self.x, self.diverged = self.method.x, self.method.diverged
        if isinstance(self.problem, Composite) and self.picked is not Cg:
            self.iterations += 1
            if self.iterations >= _FIRST_STALL_TEST and self.iterations.bit_count() == 1:
                self._take_newton_steps_if_stalled(self.problem)

    def _take_newton_steps_if_stalled(self, problem: Composite) -> None:
        """Help coordinate descent, which is very slow in the narrow valley that collinear columns make."""
        point = problem.at(self.x)
        earlier, self.earlier_residual = self.earlier_residual, point.residual()
        if self.earlier_residual > _STALLED * earlier:
            budget = budget_after(problem, self.iterations, _NEWTON_BUDGET_PER_ITERATION * self.iterations)
            best = descend(point, point.objective(), budget)
            if best.point is not point:
                self.restart_at(best.point.x)

    def solution(self) -> Vector:
        return self.method.solution()

    def objective(self) -> float | None:
        return self.method.objective()

    def residual_hint(self) -> float:
        return self.method.residual_hint()

    def _held(self) -> tuple[Evaluation, Measures] | None:
        return self.method._held()

    def _holds_fresh(self) -> bool:
        return self.method._holds_fresh()

    def _resume(self) -> None:
        self.method._resume()


def _candidates(structure: Structure) -> list[Candidate]:
    """Return the usual solver for such a problem, followed by any that suits only some of them."""
    if isinstance(structure, EiCPStructure):
        if not structure.is_perron:
            return [_candidate(Cg)]
        return [_candidate(Lanczos if basis_size(structure.n) >= _LEAST_BASIS else PerronCg)]
    if structure.family == "constrained":
        usual = _candidate(TwoCd, sampling="active")
    else:
        usual = _candidate(OneCd, sampling="shuffle", step="local")
    if structure.n < _LEAST_SIZE_FOR_SPECIAL:
        return [usual]
    is_box_qp = isinstance(structure, CompositeStructure) and structure.is_box_qp
    return [usual, _candidate(WorkingSet), *[_candidate(Cg)] * is_box_qp]


@functools.cache  # A plan asks for every run.
def _candidate(named: type[Solver], **settings: Any) -> Candidate:
    return named, named.parameters.parse(settings)


def _suits(named: type[Solver], problem: Problem) -> bool:
    """Return whether this candidate beats the usual one, which only the loaded problem can tell."""
    assert isinstance(problem, Composite)
    # A quadratic is not convex unless its diagonal is positive.
    return bool(problem.smooth.diagonal.min() > 0) if named is Cg else has_models(problem)
