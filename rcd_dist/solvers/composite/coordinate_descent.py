"""What 1-CD and 2-CD share on composite problems."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from rcd_dist.kernels.runtime.arrays import Indices, Vector
from rcd_dist.problems.composite.point import CompositePoint
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.coordinate_parameters import BlockSettings

_ITERATIONS_PER_REFRESH = 64  # An image that is only updated drifts from the true one.


class CompositeCoordinates(Solver):
    @classmethod
    def objection(cls, structure: Any, settings: Any) -> str | None:
        own = settings.misfit(structure) if isinstance(settings, BlockSettings) else None
        return own or super().objection(structure, settings)

    def __init__(self, start: CompositePoint, settings: BlockSettings, random: np.random.Generator) -> None:
        self.point, self._sampling, self._random = start, settings.sampling, random
        self._starts = settings.starts(start.problem.n)
        self._count = start.problem.n if self._starts is None else self._starts.size - 1
        self._largest_block = 1 if self._starts is None else int(np.diff(self._starts).max())
        self._iterations = 0

    @abstractmethod
    def _draw(self) -> Iterator[Indices]: ...

    @abstractmethod
    def step_on(self, order: Indices) -> None: ...

    def _weights(self, settings: BlockSettings, for_pairs: bool) -> Any:
        """None unless the sampling is weighted."""
        if self._sampling == "lipschitz":
            return self.point.problem.smooth.chances(self._starts, for_pairs)
        return settings.probabilities.values if settings.probabilities else None

    def _kernel_arguments(self) -> tuple[Any, Any, Vector, Vector, Vector]:
        point = self.point
        return point.problem.smooth.model, point.problem.terms, point.x, point.image, point.slopes

    def advance(self) -> None:
        for order in self._draw():
            self.step_on(order)
        self._iterations += 1
        if self._iterations % _ITERATIONS_PER_REFRESH == 0:
            self.point.refresh()

    def restarted_at(self, x: Vector, settings: Any) -> Self:
        """The same method, begun anew at x. It goes on with the same random numbers."""
        return type(self)(CompositePoint(self.point.problem, x), settings, self._random)

    def solution(self) -> Vector:
        return self.point.x

    def opening(self) -> CompositePoint:
        return self.point

    def objective(self) -> float:
        return self.point.objective()
