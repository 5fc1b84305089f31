"""A heuristic for the best of many local solutions. A kernel looks for them, and `auto` polishes the best."""

import math

import numpy as np

from rcd_dist.base.parameters import Parameters
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.base import Evaluation, Structure
from rcd_dist.problems.composite.point import CompositePoint
from rcd_dist.problems.eicp.point import EiCPPoint
from rcd_dist.solvers.auto import Auto
from rcd_dist.solvers.base import Solver, ThreadedParameters
from rcd_dist.solvers.composite.local_search import BoxSearch, SimplexSearch
from rcd_dist.solvers.dispatch import create_solver, resolve_solver
from rcd_dist.solvers.eicp.local_search import EiCPSearch
from rcd_dist.solvers.needs import Needs

# An iteration reads about this many numbers, or takes this many products if that is more.
_LEAST_WORK, _LEAST_PRODUCTS = 2**19, 8
_POLISHING_WORK = 2**25  # On a small problem, this lets a new best point be polished within its iteration.
_MOST_POLISHING_ITERATIONS = (
    1000  # After this many iterations of `auto` on one point, the search goes on beside them.
)
_FINEST_TOL = 1e-13
_NO_SETTINGS = ThreadedParameters(threads=None)


class Search(Solver):
    """A heuristic for the best local solution of an EiCP or a bounded QP. It proves nothing.

    x is the best point so far, and `value` and `residual` belong to it. `polished` counts the iterations that
    `polisher` has done since the search found it.
    """

    name = "search"
    needs = Needs("symmetric_pencil") | Needs("composite", "quadratic", "polytope")
    uses_budget = True
    checkpoint_state = ("method", "polisher", "value", "residual", "polished", "has_begun")

    @classmethod
    def working_memory(cls, structure: Structure, settings: Parameters) -> int:
        return 8 * 12 * structure.n + resolve_solver(Auto, structure, _NO_SETTINGS).working_memory(
            structure, _NO_SETTINGS
        )

    @classmethod
    def delegates_to(cls, structure: Structure) -> list[tuple[type, Parameters]]:
        searches = [EiCPSearch] if structure.tags.has("eicp") else [SimplexSearch, BoxSearch]
        return [(own, _NO_SETTINGS) for own in (Auto, *searches)]

    def __init__(self, start: Evaluation, settings: Parameters, random: np.random.Generator) -> None:
        super().__init__(start, settings, random)
        self.method: EiCPSearch | SimplexSearch | BoxSearch
        if isinstance(start, EiCPPoint):
            self.method = EiCPSearch(start.problem)
        else:
            assert isinstance(start, CompositePoint)
            self.method = (SimplexSearch if start.problem.is_simplex else BoxSearch)(start.problem)
        self.x, self.value, self.residual = start.x.copy(), start.objective(), math.inf
        self.polished, self.has_begun = 0, False
        self.polisher = create_solver(Auto, start, _NO_SETTINGS, random, self.stop_rules)
        self._size = self.problem.entries_per_product() + self.problem.n
        self._tol = max(self.stop_rules.tol, _FINEST_TOL)

    def advance(self) -> None:
        if self.residual <= self._tol or self.polished >= _MOST_POLISHING_ITERATIONS:
            if not self.has_begun:  # On a large problem, `auto` descends from the start far sooner.
                self.method.start_at(self.x)
            self.has_begun, work = True, max(_LEAST_WORK, _LEAST_PRODUCTS * self._size)
            if (found := self.method.improve(int(self.random.integers(2**63)), work)) is not None:
                self._adopt_if_better(found)
        self._polish()

    def _polish(self) -> None:
        count, allowance = self.problem.product_count, max(_POLISHING_WORK / self._size, _LEAST_PRODUCTS)
        while self.residual > self._tol and allowance > 0:
            before = count.products
            self.polisher.advance()
            self.polished += 1
            allowance = (
                allowance - max(count.products - before, 1)
                if self.polished < _MOST_POLISHING_ITERATIONS
                else 0
            )
            if allowance <= 0 or self.polisher.residual_hint() <= self._tol:
                self._adopt(self.problem.at(self.polisher.solution().copy()))

    def _adopt_if_better(self, x: Vector) -> None:
        if (point := self.problem.at(self.problem.made_feasible(x))).objective() < self.value:
            self._adopt(point)
            self.polisher.restart_at(point.x.copy())
            self.polished = 0

    def _adopt(self, point: Evaluation) -> None:
        self.x, self.value, self.residual = point.x, point.objective(), point.measures().residual

    def objective(self) -> float:
        return self.value

    def residual_hint(self) -> float:
        return math.inf  # Only the budget ends the run.

    def after_restore(self) -> None:
        self.polisher.after_restore()
