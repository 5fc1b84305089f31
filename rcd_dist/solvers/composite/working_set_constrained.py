"""`working_set` under a constraint, as in an SVM."""

from collections.abc import Iterator

import numpy as np

from rcd_dist.base.parameters import Parameters
from rcd_dist.kernels.composite.working_set import minimise_at_fixed_sum
from rcd_dist.kernels.runtime.arrays import Indices, Vector
from rcd_dist.problems.composite.point import CompositePoint
from rcd_dist.solvers.composite.quadratic_models import (
    BUFFER_BYTES,
    MAX_WORKING_SET,
    PASSES_ON_CREDIT,
    empty_working_set,
    has_models,
    hessian,
    largest,
    model_cost,
)
from rcd_dist.solvers.composite.two_cd import CompositeTwoCd
from rcd_dist.solvers.coordinate_parameters import TwoCdParameters

# Multiplications: of a pass for each entry of the data, and of solving a model for each of its own.
_PASS_COST, _MODEL_COST = 40, 4
_ACCURACY_OF_SOME_PAIRS, _ACCURACY_OF_ALL_PAIRS = 0.03, 3e-5
_STEPS_PER_COORDINATE = 32


class ConstrainedWorkingSet(CompositeTwoCd):
    """A pass of 2-CD among the active coordinates, after the best pairs of the most active."""

    vectors = (8, 8)
    buffer_bytes = BUFFER_BYTES

    def __init__(self, start: CompositePoint, parameters: Parameters, random: np.random.Generator) -> None:
        self._has_models, self._passes = has_models(start.problem), 0
        super().__init__(start, TwoCdParameters(sampling="active"), random)

    def _note_step(self, gradient: Vector, step: Vector) -> None:
        problem = self.point.problem
        self._working_set, self._gradient = empty_working_set()
        if not self._has_models:
            return
        working_set = np.arange(min(problem.n, MAX_WORKING_SET), dtype=np.uint32)
        if problem.n > MAX_WORKING_SET:
            scores = problem.a * step * np.sqrt(problem.lipschitz)
            working_set = np.concatenate([largest(way, MAX_WORKING_SET // 4) for way in (scores, -scores)])
        budget = (PASSES_ON_CREDIT + self._passes) * _PASS_COST * (problem.nnz + problem.n)
        if model_cost(problem, working_set, _MODEL_COST) <= budget:
            self._working_set, self._gradient = working_set, gradient[working_set]

    def advance(self) -> None:
        self._passes = 0 if self._working_set.size else self._passes + 1
        if self._working_set.size:
            self._best_pairs()
        super().advance()

    def _draw(self) -> Iterator[Indices]:
        return iter(()) if self._working_set.size == self._count else super()._draw()

    def _best_pairs(self) -> None:
        """In the variables a_i x_i, whose sum is fixed."""
        point, problem, working_set = self.point, self.point.problem, self._working_set
        a, lower, upper = (_at(values, working_set) for values in (problem.a, problem.lower, problem.upper))
        H, z = hessian(point, working_set), a * point.x[working_set]
        H *= a
        H *= a[:, np.newaxis]
        low, high = np.minimum(a * lower, a * upper), np.maximum(a * lower, a * upper)
        accuracy = _ACCURACY_OF_ALL_PAIRS if working_set.size == problem.n else _ACCURACY_OF_SOME_PAIRS
        limits = accuracy, _STEPS_PER_COORDINATE * working_set.size
        minimise_at_fixed_sum(H, a * self._gradient, z, low, high, *limits, np.empty_like(working_set))
        point.x[working_set] = a * z + 0.0  # Adding 0 turns -0 into 0.
        point.refresh()


def _at(values: Vector, working_set: Indices) -> Vector:
    return values[working_set] if values.size > 1 else np.full(working_set.size, values[0])
