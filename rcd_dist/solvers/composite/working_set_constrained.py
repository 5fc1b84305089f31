"""`working_set` under a constraint, as in an SVM."""

from collections.abc import Iterator

import numpy as np

from rcd_dist.base.parameters import Parameters
from rcd_dist.kernels.composite.working_set import minimise_at_fixed_sum
from rcd_dist.kernels.runtime.arrays import Indices, Vector
from rcd_dist.problems.base import Structure
from rcd_dist.problems.composite.point import CompositePoint
from rcd_dist.solvers.composite.quadratic_models import (
    BUDGET_IN_PASSES,
    BUFFER_BYTES,
    MAX_WORKING_SET,
    empty_working_set,
    has_models,
    largest_entries,
    model_cost,
    working_set_hessian,
)
from rcd_dist.solvers.composite.two_cd import CompositeTwoCd
from rcd_dist.solvers.coordinate_parameters import TwoCdParameters

# The multiplications that a pass takes for each entry of the data, and that solving a model takes for each
# entry of its Hessian.
_PASS_COST, _MODEL_COST = 40, 4
_ACCURACY_OF_SOME_PAIRS, _ACCURACY_OF_ALL_PAIRS = 0.03, 3e-5
_STEPS_PER_COORDINATE = 32


class ConstrainedWorkingSet(CompositeTwoCd):
    """An iteration solves a model on the most promising coordinates, and then makes a pass of 2-CD."""

    vectors = (8, 8)
    checkpoint_state = (*CompositeTwoCd.checkpoint_state, "passes", "working_set", "gradient")

    @classmethod
    def working_memory(cls, structure: Structure, settings: Parameters) -> int:
        return structure.working_bytes(cls.vectors) + BUFFER_BYTES

    def __init__(self, start: CompositePoint, settings: Parameters, random: np.random.Generator) -> None:
        self._has_models, self.passes = has_models(start.problem), 0
        super().__init__(start, TwoCdParameters(sampling="active"), random)

    def _on_gradient(self, gradient: Vector, step: Vector) -> None:
        problem = self.point.problem
        self.working_set, self.gradient = empty_working_set()
        if not self._has_models:
            return
        working_set = np.arange(min(problem.n, MAX_WORKING_SET), dtype=np.uint32)
        if problem.n > MAX_WORKING_SET:
            scores = problem.a * step * np.sqrt(problem.lipschitz)
            working_set = np.concatenate(
                [largest_entries(way, MAX_WORKING_SET // 4) for way in (scores, -scores)]
            )
        budget = (BUDGET_IN_PASSES + self.passes) * _PASS_COST * (problem.nnz + problem.n)
        if model_cost(problem, working_set, _MODEL_COST) <= budget:
            self.working_set, self.gradient = working_set, gradient[working_set]

    def advance(self) -> None:
        self.passes = 0 if self.working_set.size else self.passes + 1
        if self.working_set.size:
            self._solve_on_working_set()
        super().advance()

    def _draw(self) -> Iterator[Indices]:
        return iter(()) if self.working_set.size == self._count else super()._draw()

    def _solve_on_working_set(self) -> None:
        """Minimise the model by greedy pair steps, in the variables a_i x_i, whose sum is fixed."""
        point, problem, working_set = self.point, self.point.problem, self.working_set
        a, lower, upper = (_at(values, working_set) for values in (problem.a, problem.lower, problem.upper))
        H, z = working_set_hessian(point, working_set), a * point.x[working_set]
        H *= a
        H *= a[:, np.newaxis]
        low, high = np.minimum(a * lower, a * upper), np.maximum(a * lower, a * upper)
        accuracy = _ACCURACY_OF_ALL_PAIRS if working_set.size == problem.n else _ACCURACY_OF_SOME_PAIRS
        limits = accuracy, _STEPS_PER_COORDINATE * working_set.size
        minimise_at_fixed_sum(H, a * self.gradient, z, low, high, *limits, np.empty_like(working_set))
        point.x[working_set] = a * z + 0.0  # Adding 0 turns -0 into 0.
        point.refresh()


def _at(values: Vector, working_set: Indices) -> Vector:
    return values[working_set] if values.size > 1 else np.full(working_set.size, values[0])
