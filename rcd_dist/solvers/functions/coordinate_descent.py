"""The coordinate methods on a plain function, which estimate its Lipschitz constants by backtracking."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from rcd_dist.base.parameters import Parameters
from rcd_dist.kernels.composite.knapsack import NUMBERS_PER_RAMP
from rcd_dist.kernels.composite.proximal import joint_prox
from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import Indices, Vector
from rcd_dist.kernels.runtime.deadline import is_past_deadline
from rcd_dist.problems.base import Evaluation, Structure
from rcd_dist.problems.functions.problem import FunctionProblem
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.components.backtracking import MOST_BACKTRACKS, RELAX, TIGHTEN
from rcd_dist.solvers.components.sampling import AliasTable, draw_pairs, draw_singles, draw_subsets
from rcd_dist.solvers.needs import Needs

_STATE = ("lipschitz", "slopes")


class SubsetDescent(Solver):
    """Takes proximal gradient steps on drawn sets of coordinates, from partial derivatives alone.

    `lipschitz` has an estimate for each coordinate, and `slopes` its latest partial derivative.
    """

    samplings: ClassVar[tuple[str, ...]] = ("uniform",)
    problem: FunctionProblem
    settings: Any

    @classmethod
    def objection(cls, structure: Structure, settings: Any) -> str | None:
        if getattr(settings, "step", None) == "paper":
            return 'step = "paper" needs Lipschitz constants, which a plain function lacks'
        if getattr(settings, "sampling", "uniform") not in cls.samplings:
            return f"on a plain function, its samplings are {', '.join(cls.samplings)}"
        if getattr(settings, "has_blocks", False):
            return "on a plain function, it takes no blocks"
        return settings.objection(structure) if hasattr(settings, "objection") else None

    def __init__(self, start: Evaluation, settings: Parameters, random: np.random.Generator) -> None:
        super().__init__(start, settings, random)
        self.x, self.slopes, (sizes, scale) = start.x.copy(), np.zeros(start.x.size), self.problem.units
        self.lipschitz = (scale or 1.0) / sizes**2

    @abstractmethod
    def _draw(self) -> Iterator[Indices]:
        """Yield the sets of one iteration, in batches that have a row for each set."""

    @np.errstate(all="ignore")  # A trial may overflow, or leave the function's domain. It is then rejected.
    def advance(self) -> None:
        for subset in (subset for batch in self._draw() for subset in batch):
            self._step_on(subset)
            if self.diverged or is_past_deadline():
                return

    def _step_on(self, subset: Indices) -> None:
        problem, x = self.problem, self.x
        before, slopes, L = x[subset], self._partials(subset), self.lipschitz[subset]
        self.slopes[subset], z = slopes, np.empty(subset.size)
        b = float(np.sum(np.broadcast_to(problem.a, x.size)[subset] * before)) if problem.a.size else 0.0
        ramps = np.empty((2 * subset.size, NUMBERS_PER_RAMP))
        for _ in range(MOST_BACKTRACKS if np.isfinite(slopes).all() else 0):
            joint_prox(problem.terms, subset, before - slopes / L, 1 / L, b, z, ramps)
            x[subset], step = z, z - before
            if not step.any():
                return
            # By the trapezoidal rule, the objective has fallen if f curves no more than the model.
            if dot((found := self._partials(subset)) - slopes, step) <= dot(L * step, step):
                self.slopes[subset] = found
                self.lipschitz[subset] = np.maximum(RELAX * L, np.finfo(float).tiny)
                return
            L = TIGHTEN * L
        x[subset], self.diverged = before, True

    def _partials(self, subset: Indices) -> Vector:
        return self.problem.call_partials(self.x, subset.tolist())

    def residual_hint(self) -> float:
        return self.problem.least_residual(self.x, self.slopes) / 4  # The slopes are out of date.


class FunctionOneCd(SubsetDescent):
    needs = Needs("function", "partial", "unconstrained")
    checkpoint_state = _STATE
    samplings = ("uniform", "given", "cyclic", "shuffle")

    def __init__(self, start: Evaluation, settings: Parameters, random: np.random.Generator) -> None:
        super().__init__(start, settings, random)
        given = self.settings.probabilities
        self._table = AliasTable(given.values) if given else None

    def _draw(self) -> Iterator[Indices]:
        batches = draw_singles(self.x.size, self.settings.sampling, self._table, self.random)
        return (own[:, None] for own in batches)


class FunctionTwoCd(SubsetDescent):
    needs = Needs("function", "partial", "linear_constraint")
    checkpoint_state = _STATE
    samplings = ("uniform", "shuffle", "streamed")

    def _draw(self) -> Iterator[Indices]:
        return (own.reshape(-1, 2) for own in draw_pairs(self.x.size, self.settings.sampling, self.random))


class FunctionQcd(SubsetDescent):
    needs = FunctionTwoCd.needs
    checkpoint_state = _STATE

    def _draw(self) -> Iterator[Indices]:
        q = min(self.settings.q, self.x.size)
        return (own.reshape(-1, q) for own in draw_subsets(self.x.size, q, self.random))
