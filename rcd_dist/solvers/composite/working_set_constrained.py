"""`working_set` under a constraint, as in an SVM."""

import math
from collections.abc import Iterator

import numpy as np

from rcd_dist.base.parameters import Parameters
from rcd_dist.kernels.composite.newton import subtract_rows
from rcd_dist.kernels.composite.working_set import descend_at_fixed_sum, minimise_at_fixed_sum
from rcd_dist.kernels.runtime.arrays import NO_INDICES, Indices, Vector
from rcd_dist.kernels.runtime.deadline import is_past_deadline
from rcd_dist.problems.base import Evaluation, Measures, Structure
from rcd_dist.problems.composite.models import entries_at
from rcd_dist.problems.composite.point import CompositePoint
from rcd_dist.solvers.components.coordinate_parameters import TwoCdParameters
from rcd_dist.solvers.composite.quadratic_models import (
    gram_costs,
    has_models,
    hessian_bytes,
    largest_entries,
    largest_order,
    working_set_hessian,
)
from rcd_dist.solvers.composite.two_cd import CompositeTwoCd

_LEAST_SIZE = 192  # A working set has room for this many coordinates, and for as many others as free ones.
_SMALL_PROBLEM = 512  # Up to this size, the working set is the whole problem.
_PASS_COST = 40  # of an iteration, for each entry of the data and each coordinate
_BUDGET_IN_PASSES = 40  # A Hessian may cost as much as the passes since the last one, and so many more.
_ACCURACY_OF_SOME_PAIRS, _ACCURACY_OF_ALL_PAIRS = 0.03, 1e-3
_SHARE_OF_TOL = 0.1
_STEPS_PER_COORDINATE = 2  # the pair steps between two rounds of conjugate gradients
_MOST_ROUNDS = 40


class ConstrainedWorkingSet(CompositeTwoCd):
    """An iteration solves a model on the most promising coordinates. If it omits many, 2-CD makes a pass."""

    vectors = (9, 9)
    checkpoint_state = (*CompositeTwoCd.checkpoint_state, "passes")

    @classmethod
    def working_memory(cls, structure: Structure, settings: Parameters) -> int:
        return structure.working_bytes(cls.vectors) + 2 * hessian_bytes(structure)

    def __init__(self, start: CompositePoint, settings: Parameters, random: np.random.Generator) -> None:
        self._has_models, self.passes = has_models(start.problem), 0
        super().__init__(start, TwoCdParameters(sampling="active"), random)

    def after_restore(self) -> None:
        self.active = self._find_active()

    def _on_gradient(self, gradient: Vector, step: Vector) -> None:
        problem = self.point.problem
        self._gradient, self._working_set = gradient, NO_INDICES
        if not self._has_models:
            return
        chosen = np.arange(problem.n, dtype=np.uint32)
        if problem.n > _SMALL_PROBLEM:
            is_free = problem.penalty.is_free(self.point.x)
            scores = problem.a * step * np.sqrt(problem.lipschitz)
            free, most = int(np.count_nonzero(is_free)), largest_order(problem.structure)
            size = min(max(2 * free, _LEAST_SIZE), most)
            if free > 0.9 * size:  # The free coordinates do not fit, and so must compete with the others.
                is_free, free, size = np.zeros_like(is_free), 0, _LEAST_SIZE
            scores[is_free] = 0.0
            for way in (scores, -scores):
                is_free[largest_entries(way, (size - free) // 2)] = True
            chosen = chosen[is_free]
        budget = (_BUDGET_IN_PASSES + self.passes) * _PASS_COST * (problem.nnz + problem.n)
        if min(gram_costs(problem, chosen)) <= budget:
            self._working_set = chosen

    def advance(self) -> None:
        self.passes = 0 if self._working_set.size else self.passes + 1
        if self._working_set.size:
            self._solve_on_working_set()
        super().advance()

    def _draw(self) -> Iterator[Indices]:
        return iter(()) if self.active.size <= self._working_set.size else super()._draw()

    def _solve_on_working_set(self) -> None:
        """Minimise the model in the variables a_i x_i, whose sum is fixed."""
        point, problem, members = self.point, self.point.problem, self._working_set
        a, lower, upper = (
            entries_at(values, members) for values in (problem.a, problem.lower, problem.upper)
        )
        H, z, g = working_set_hessian(point, members), a * point.x[members], a * self._gradient[members]
        H *= a
        H *= a[:, np.newaxis]
        low, high = np.minimum(a * lower, a * upper), np.maximum(a * lower, a * upper)
        accuracy = _ACCURACY_OF_ALL_PAIRS if self.active.size <= members.size else _ACCURACY_OF_SOME_PAIRS
        if members.size == problem.n:
            accuracy = min(accuracy, max(_SHARE_OF_TOL * self.stop_rules.tol / (self.residual or 1.0), 1e-9))
        listed, most_steps = np.empty_like(members), _STEPS_PER_COORDINATE * members.size
        tolerance = accuracy * minimise_at_fixed_sum(H, g, z, low, high, 0.0, 0, listed)
        for _ in range(_MOST_ROUNDS):
            slope = minimise_at_fixed_sum(H, g, z, low, high, tolerance, most_steps, listed)
            if not slope > tolerance or is_past_deadline():
                break
            _descend_on_face(H, g, z, low, high, max(tolerance / slope, 0.01) / 3)
        point.x[members] = a * z + 0.0  # Adding 0 turns -0 into 0.
        point.refresh()

    def cached_evaluation(self) -> tuple[Evaluation, Measures]:
        return self.point, Measures(self.objective(), math.nan, self.residual, math.nan, self._gradient)


def _descend_on_face(H: Vector, g: Vector, z: Vector, low: Vector, high: Vector, accuracy: float) -> None:
    """Move the free entries of z by conjugate gradients, and update g."""
    free = np.flatnonzero((low < z) & (z < high))
    moved = z[free]
    descend_at_fixed_sum(
        H[np.ix_(free, free)], g[free], moved, low[free], high[free], accuracy, np.zeros((3, free.size))
    )
    change = np.zeros(z.size)
    change[free], z[free] = z[free] - moved, moved
    subtract_rows(H, change, g)
