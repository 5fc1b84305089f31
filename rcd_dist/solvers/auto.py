"""The default solver, which picks another by the problem's structure."""

import functools
import math
from abc import abstractmethod
from typing import Any, cast

import numpy as np

from rcd_dist.base.parameters import Parameters
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.base import Evaluation, Measures, Structure
from rcd_dist.problems.composite.newton.descent import budget_after, descend
from rcd_dist.problems.composite.problem import Composite
from rcd_dist.solvers.base import Solver, ThreadedParameters
from rcd_dist.solvers.both_families import Cg, Fista, Lbfgsb, OneCd, Pgd, TwoCd
from rcd_dist.solvers.composite.quadratic_models import has_models
from rcd_dist.solvers.composite.working_set import WorkingSet
from rcd_dist.solvers.dispatch import DispatchingSolver, create_solver, resolve_solver
from rcd_dist.solvers.eicp.lanczos import Lanczos
from rcd_dist.solvers.eicp.lanczos_process import basis_size
from rcd_dist.solvers.eicp.newton import PowerThenNewton
from rcd_dist.solvers.eicp.perron import PerronCg
from rcd_dist.solvers.eicp.power import PowerArnoldi
from rcd_dist.solvers.functions.lbfgsb import FunctionLbfgsb
from rcd_dist.solvers.generic.pgd import GenericPgd
from rcd_dist.solvers.needs import Needs

# With fewer vectors in its basis, `lanczos` makes most products twice, and `perron` is quicker.
_LEAST_BASIS = 16
_LEAST_SIZE_FOR_SPECIAL = 32  # Below this n, coordinate descent and the Newton steps are enough.
_FIRST_STALL_TEST = 16  # The test is repeated at every power of two.
_STALLED_RESIDUAL_RATIO = (
    0.2  # A run has stalled if doubling its iterations leaves more than this share of the residual.
)
# Newton steps may cost this many multiplications for each iteration so far, which finishes a small problem.
_NEWTON_BUDGET_PER_ITERATION = 3e6

Candidate = tuple[type[Solver], Parameters]


class PickingSolver(Solver):
    """Base class of the implementations of `auto`. It hands the run to one of its candidates."""

    checkpoint_state = ("method", "iterations", "earlier_residual")
    takes_better_points = True

    @classmethod
    @abstractmethod
    def candidates(cls, structure: Structure, if_unknown: bool = False) -> list[Candidate]:
        """Return the usual solver for such a problem, followed by any that suits only some of them.

        An unknown capability is taken to be `if_unknown`.
        """

    @classmethod
    def delegates_to(cls, structure: Structure) -> list[Candidate]:
        return cls.candidates(structure) + cls.candidates(structure, if_unknown=True)

    @classmethod
    def working_memory(cls, structure: Structure, settings: Parameters) -> int:
        return max(
            resolve_solver(named, structure, own).working_memory(structure, own)
            for named, own in dict(cls.delegates_to(structure)).items()
        )

    @classmethod
    def converges_globally(cls, structure: Structure, start: object) -> bool:
        return all(named.converges_globally(structure, start) for named, _ in cls.candidates(structure))

    def __init__(self, start: Evaluation, settings: ThreadedParameters, random: np.random.Generator) -> None:
        super().__init__(start, settings, random)
        usual, *special = self.candidates(self.problem.structure)
        self.picked, self._picked_settings = next((own for own in special if self._suits(own[0])), usual)
        self.iterations, self.earlier_residual = 0, math.inf
        self._start_method(start)

    def _suits(self, named: type[Solver]) -> bool:
        """Return whether this candidate beats the usual one, which only the loaded problem can tell."""
        return True

    def _start_method(self, start: Evaluation) -> None:
        self.method = create_solver(self.picked, start, self._picked_settings, self.random, self.stop_rules)
        self.x = self.method.x

    def pick(self, named: type[Solver], **settings: Any) -> None:
        """Go on from x with another method."""
        self.picked, self._picked_settings = _candidate(named, **settings)
        self.restart_at(self.x)

    def picked_name(self) -> str:
        return self.method.picked_name() or self.picked.name

    def restart_at(self, x: Vector) -> None:
        """Start the picked method again from a better point. It goes on with the same random numbers."""
        self._start_method(self.problem.at(x))

    def advance(self) -> None:
        self.method.advance()
        self.x, self.diverged = self.method.x, self.method.diverged

    def solution(self) -> Vector:
        return self.method.solution()

    def objective(self) -> float | None:
        return self.method.objective()

    def residual_hint(self) -> float:
        return self.method.residual_hint()

    def cached_evaluation(self) -> tuple[Evaluation, Measures] | None:
        return self.method.cached_evaluation()

    def is_cache_exact(self) -> bool:
        return self.method.is_cache_exact()

    def why_stalled(self) -> str:
        return self.method.why_stalled()

    def after_restore(self) -> None:
        self.method.after_restore()


class EiCPAuto(PickingSolver):
    needs = Needs("symmetric_pencil")
    checkpoint_state = PickingSolver.checkpoint_state
    matrix_layout = "bands"

    @classmethod
    def candidates(cls, structure: Structure, if_unknown: bool = False) -> list[Candidate]:
        if not _has(structure, "perron", if_unknown):
            return [_candidate(Cg)]
        return [_candidate(Lanczos if basis_size(structure.n) >= _LEAST_BASIS else PerronCg)]


class NonsymmetricAuto(PickingSolver):
    needs = Needs("eicp")
    checkpoint_state = PickingSolver.checkpoint_state
    matrix_layout = "bands"

    @classmethod
    def candidates(cls, structure: Structure, if_unknown: bool = False) -> list[Candidate]:
        return [_candidate(PowerArnoldi if _has(structure, "perron", if_unknown) else PowerThenNewton)]


class CompositeAuto(PickingSolver):
    """It asks for no matrix layout, as the methods that it picks make few whole products."""

    needs = Needs("composite")
    checkpoint_state = PickingSolver.checkpoint_state

    @classmethod
    def candidates(cls, structure: Structure, if_unknown: bool = False) -> list[Candidate]:
        if structure.tags.has("linear_constraint"):
            found = [_candidate(TwoCd, sampling="active")]
        else:
            found = [_candidate(OneCd, sampling="shuffle", step="local")]
        if structure.n >= _LEAST_SIZE_FOR_SPECIAL:
            found.append(_candidate(WorkingSet))
            if _has(structure, "box_qp", if_unknown):
                found.append(_candidate(Cg))
        return found

    def _suits(self, named: type[Solver]) -> bool:
        # A quadratic is not convex unless its diagonal is positive.
        return bool(self.problem.smooth.diagonal.min() > 0) if named is Cg else has_models(self.problem)

    def advance(self) -> None:
        super().advance()
        if self.picked is not Cg:
            self.iterations += 1
            if self.iterations >= _FIRST_STALL_TEST and self.iterations.bit_count() == 1:
                self._take_newton_steps_if_stalled(self.problem)

    def _take_newton_steps_if_stalled(self, problem: Composite) -> None:
        """Help coordinate descent, which is very slow in the narrow valley that collinear columns make."""
        point = problem.at(self.x)
        earlier, self.earlier_residual = self.earlier_residual, point.residual()
        if self.earlier_residual > _STALLED_RESIDUAL_RATIO * earlier:
            budget = budget_after(problem, self.iterations, _NEWTON_BUDGET_PER_ITERATION * self.iterations)
            best = descend(point, point.objective(), budget)
            if best.point is not point:
                self.restart_at(best.point.x)


class GenericAuto(PickingSolver):
    needs = GenericPgd.needs
    checkpoint_state = PickingSolver.checkpoint_state

    @classmethod
    def candidates(cls, structure: Structure, if_unknown: bool = False) -> list[Candidate]:
        return [_candidate(Fista if structure.tags.has("function") else Pgd)]


class FunctionAuto(FunctionLbfgsb):
    """It is no `PickingSolver`, as the loop is SciPy's."""

    checkpoint_state = ()

    @classmethod
    def candidates(cls, structure: Structure) -> list[Candidate]:
        return [_candidate(Lbfgsb)]

    @classmethod
    def working_memory(cls, structure: Structure, settings: Parameters) -> int:
        return super().working_memory(structure, _candidate(Lbfgsb)[1])

    def __init__(self, start: Evaluation, settings: Parameters, random: np.random.Generator) -> None:
        super().__init__(start, _candidate(Lbfgsb)[1], random)

    def picked_name(self) -> str:
        return Lbfgsb.name


class Auto(DispatchingSolver):
    """Picks the quickest of the others by the problem's structure."""

    name = "auto"
    parameters = ThreadedParameters
    implementations = (EiCPAuto, NonsymmetricAuto, CompositeAuto, FunctionAuto, GenericAuto)
    revision = 3

    @classmethod
    def revision_for(cls, structure: Structure, start: object) -> int:
        """Return a revision that rises with those of the candidates for this problem, and with no others.

        It is one higher where the check for the largest eigenvalue may send the run on.
        """
        own = cast(type[PickingSolver], cls.for_problem(structure, Parameters()))
        parts = (named.revision_for(structure, start) for named, _ in own.candidates(structure))
        revision = cls.revision - 1 + sum(parts)
        is_checked = structure.tags.has("perron") and not own.converges_globally(structure, start)
        return revision + 1 if is_checked else revision


def _has(structure: Structure, capability: str, if_unknown: bool) -> bool:
    answer = structure.tags.has(capability)
    return if_unknown if answer is None else answer


@functools.cache  # A plan asks for every run.
def _candidate(named: type[Solver], **settings: Any) -> Candidate:
    return named, named.parameters.parse(settings)
