"""The state of the solver `search` between calls of its kernels for quadratics.

`improve(key, work)` searches on with the random numbers of `key`, and returns a new best point, if any.
"""

import math

import numpy as np

from rcd_dist.kernels.composite import box_search as box
from rcd_dist.kernels.composite import simplex_search as simplex
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.kernels.runtime.simd import WIDTH
from rcd_dist.problems.composite.base import CompositeBase
from rcd_dist.problems.composite.point import CompositePoint
from rcd_dist.problems.composite.polytope import polytope

_CALLS_PER_PHASE = 16  # Long walks alternate with restarts, as some problems need the one and some the other.


class SimplexSearch:
    checkpoint_state = ("table", "best", "calls")

    def __init__(self, problem: CompositeBase) -> None:
        self._problem, n, model = problem, problem.n, problem.smooth.model
        self._c = model.linear if model.linear.size > 1 else np.zeros(1)  # On the simplex, c1'x is constant.
        extremes = (
            abs(end(own, initial=0.0)) for own in (model.columns.data, self._c) for end in (np.min, np.max)
        )
        self._scale = max(extremes) or 1.0
        self._scratch = np.empty(n, np.uint32), np.zeros(simplex.TENURE, np.uint32)
        self.table, self.best, self.calls = np.zeros((len(simplex.ROWS), n + -n % WIDTH)), math.inf, 0
        self.table[simplex.BIAS] = math.inf

    def start_at(self, x: Vector) -> None:
        self.table[simplex.Z, : x.size] = x

    def improve(self, key: int, work: int) -> Vector | None:
        smooth, before, restarts = self._problem.smooth, self.best, self.calls // _CALLS_PER_PHASE % 2 == 1
        data = smooth.model.columns, smooth.diagonal, self._c
        self.best, entries = simplex.simplex_search(
            *data, self.table, *self._scratch, self._scale, before, restarts, key, work
        )
        self._problem.product_count.add_entries(entries)
        self.calls += 1
        return self.table[simplex.BEST, : smooth.n].copy() if self.best < before else None


class BoxSearch:
    checkpoint_state = ("table", "state")

    def __init__(self, problem: CompositeBase) -> None:
        self._problem = problem
        self._terms = polytope(problem.terms, problem.b, problem.n) or problem.terms
        self.table, self.state = np.zeros((len(box.ROWS), problem.n)), np.zeros(len(box.STATE))
        self.state[[box.KEPT_VALUE, box.BEST_VALUE]] = math.inf

    def start_at(self, x: Vector) -> None:
        self.table[box.X] = x

    def improve(self, key: int, work: int) -> Vector | None:
        problem, table, state, before = self._problem, self.table, self.state, self.state[box.BEST_VALUE]
        point = CompositePoint(problem, table[box.X])  # The kernel's updates have drifted.
        table[box.GRADIENT], state[box.VALUE] = point.gradient(), problem.smooth.value(point.x, point.image)
        data = problem.smooth.model.columns, problem.smooth.diagonal, self._terms
        problem.product_count.add_entries(box.box_search(*data, table, state, key, work))
        return table[box.BEST].copy() if state[box.BEST_VALUE] < before else None
