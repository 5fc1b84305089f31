"""`working_set` under a constraint, as in an SVM."""

from collections.abc import Iterator

import numpy as np

from rcd_dist.base.parameters import Parameters
from rcd_dist.kernels.composite.working_set import minimise_at_fixed_sum
from rcd_dist.kernels.runtime.arrays import Indices, Vector
from rcd_dist.problems.composite.point import CompositePoint
from rcd_dist.solvers.composite.quadratic_models import (
    BUFFER_BYTES,
    MOST_MEMBERS,
    PASSES_ON_CREDIT,
    has_models,
    hessian,
    largest,
    model_cost,
    nobody,
)
from rcd_dist.solvers.composite.two_cd import CompositeTwoCd
from rcd_dist.solvers.coordinate_parameters import TwoCdParameters

# Multiplications: of a pass for each entry of the data, and of solving a model for each of its own.
_PASS_COST, _MODEL_COST = 40, 4
_ACCURACY_OF_SOME_PAIRS, _ACCURACY_OF_ALL_PAIRS = 0.03, 3e-5
_STEPS_PER_MEMBER = 32


class TiedWorkingSet(CompositeTwoCd):
    """A pass of 2-CD among the active coordinates, after the best pairs of the most active."""

    vectors = (8, 8)
    buffer_bytes = BUFFER_BYTES

    def __init__(self, start: CompositePoint, parameters: Parameters, random: np.random.Generator) -> None:
        self._has_models, self._passes = has_models(start.problem), 0
        super().__init__(start, TwoCdParameters(sampling="active"), random)

    def _note_step(self, gradient: Vector, step: Vector) -> None:
        problem = self.point.problem
        self._members, self._gradient = nobody()
        if not self._has_models:
            return
        members = np.arange(min(problem.n, MOST_MEMBERS), dtype=np.uint32)
        if problem.n > MOST_MEMBERS:
            wants = problem.a * step * np.sqrt(problem.lipschitz)
            members = np.concatenate([largest(way, MOST_MEMBERS // 4) for way in (wants, -wants)])
        budget = (PASSES_ON_CREDIT + self._passes) * _PASS_COST * (problem.nnz + problem.n)
        if model_cost(problem, members, _MODEL_COST) <= budget:
            self._members, self._gradient = members, gradient[members]

    def advance(self) -> None:
        self._passes = 0 if self._members.size else self._passes + 1
        if self._members.size:
            self._best_pairs()
        super().advance()

    def _draw(self) -> Iterator[Indices]:
        return iter(()) if self._members.size == self._count else super()._draw()

    def _best_pairs(self) -> None:
        """In the variables a_i x_i, whose sum is fixed."""
        point, problem, members = self.point, self.point.problem, self._members
        a, lower, upper = (_at(values, members) for values in (problem.a, problem.lower, problem.upper))
        H, z = hessian(point, members), a * point.x[members]
        H *= a
        H *= a[:, np.newaxis]
        low, high = np.minimum(a * lower, a * upper), np.maximum(a * lower, a * upper)
        accuracy = _ACCURACY_OF_ALL_PAIRS if members.size == problem.n else _ACCURACY_OF_SOME_PAIRS
        limits = accuracy, _STEPS_PER_MEMBER * members.size
        minimise_at_fixed_sum(H, a * self._gradient, z, low, high, *limits, np.empty_like(members))
        point.x[members] = a * z + 0.0  # Adding 0 turns -0 into 0.
        point.refresh()


def _at(values: Vector, members: Indices) -> Vector:
    return values[members] if values.size > 1 else np.full(members.size, values[0])
