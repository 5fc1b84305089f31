"""The Frank-Wolfe method on a bounded set.

The away vertex is the worst on the smallest face that holds x, so no list of vertices is kept. On the simplex
that is the usual rule.
"""

import math

import numpy as np

from rcd_dist.kernels.composite.frank_wolfe import best_vertex, longest_step, snap_to_bounds, squared_distance
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.base import Evaluation, Measures
from rcd_dist.problems.composite.line_search import exact_step
from rcd_dist.problems.composite.point import CompositePoint
from rcd_dist.problems.composite.polytope import polytope
from rcd_dist.problems.summation import vector_sum
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.components.frank_wolfe_parameters import FrankWolfeParameters
from rcd_dist.solvers.components.schedules import is_residual_due
from rcd_dist.solvers.needs import Needs

_MOST_DRIFT = 64  # The point is computed afresh once it may hold this many rounding errors.


class CompositeFrankWolfe(Solver):
    """`residual` is the length of a proximal gradient step along the latest direction alone."""

    needs = Needs("composite", "polytope")
    checkpoint_state = ("point", "drift", "residual", "iterations")
    vectors = (12, 12)
    matrix_layout = "bands"

    def __init__(
        self, start: CompositePoint, settings: FrankWolfeParameters, random: np.random.Generator
    ) -> None:
        super().__init__(start, settings, random)
        problem, self._variant = start.problem, settings.variant
        self._terms = terms = polytope(problem.terms, problem.b, problem.n) or problem.terms
        lows = np.minimum(terms.a * terms.lower, terms.a * terms.upper) if terms.a.size else 0.0
        self._room = problem.b - float(vector_sum(np.broadcast_to(lows, problem.n)))
        self._items, self._vertices = np.empty(problem.n, np.uint32), np.empty((2, problem.n))
        self.point, self.drift, self.residual, self.iterations = start, 0.0, 0.0, 0

    def advance(self) -> None:
        point, problem, gradient = self.point, self.point.problem, self.point.gradient()
        vertex, gap, entries = self._vertex(gradient, is_away=False)
        away, away_gap, away_entries = (
            (vertex, 0.0, 0) if self._variant == "plain" else self._vertex(gradient, True)
        )
        if self._variant == "pairwise":
            head, tail, gap = self._at(vertex, entries), self._at(away, away_entries), gap + away_gap
        elif away_gap > max(gap, 0.0):
            head, tail, gap = point, self._at(away, away_entries), away_gap
        else:
            head, tail = self._at(vertex, entries), point
        squares = squared_distance(head.x, tail.x, problem.lipschitz)
        self.iterations, self.residual = self.iterations + 1, 0.0
        if not (gap > 0 and squares):
            return
        longest = 1.0 if tail is point else longest_step(self._terms, point.x, head.x, tail.x)
        self.residual = min(gap / squares, longest) * math.sqrt(squares) / problem.residual_scale
        t = exact_step(point, head, tail, -gap, longest)
        self.point = point.moved(t, head, tail)
        snap_to_bounds(self._terms, point.x, self.point.x)
        self.drift = (self.drift + 1) * (1 if tail is point else 1 + t)
        if self.drift > _MOST_DRIFT:
            self.point, self.drift = CompositePoint(problem, problem.on_hyperplane(self.point.x)), 0.0
        self.x = self.point.x

    def _vertex(self, gradient: Vector, is_away: bool) -> tuple[Vector, float, int]:
        indptr, out = self.problem.smooth.model.columns.indptr, self._vertices[int(is_away)]
        return out, *best_vertex(self._terms, self._room, gradient, self.x, is_away, indptr, self._items, out)

    def _at(self, vertex: Vector, entries: int) -> CompositePoint:
        """Evaluate the problem at a vertex, which reads only the columns of its nonzero entries."""
        self.problem.product_count.add_entries(entries)
        return CompositePoint(self.problem, vertex, self.problem.smooth.images(vertex))

    def objective(self) -> float:
        value: float = self.problem.smooth.value(self.x, self.point.image)  # The penalty is 0.
        return value

    def residual_hint(self) -> float:
        return self.residual if is_residual_due(self.iterations) else math.inf

    def cached_evaluation(self) -> tuple[Evaluation, Measures]:
        return self.point, self.point.measures()
