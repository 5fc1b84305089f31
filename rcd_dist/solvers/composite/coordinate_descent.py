"""What 1-CD and 2-CD share on composite problems."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from rcd_dist.base.parameters import Parameters
from rcd_dist.kernels.runtime.arrays import Indices, Offsets, Vector
from rcd_dist.problems.base import Evaluation, Measures, Structure
from rcd_dist.problems.composite.point import CompositePoint
from rcd_dist.solvers.components.coordinate_loop import CoordinateLoop
from rcd_dist.solvers.components.coordinate_parameters import BlockSettings
from rcd_dist.solvers.components.sampling import split_by_entries

_EVEN_SAMPLINGS = "uniform", "shuffle", "cyclic", "streamed"  # An iteration reads the matrix about once.


class CompositeCoordinateDescent(CoordinateLoop):
    """Its rows are the coordinates, or the blocks if there are any."""

    checkpoint_state: ClassVar[tuple[str, ...]] = ("point", "iterations")

    @classmethod
    def objection(cls, structure: Structure, settings: Parameters) -> str | None:
        own = settings.objection(structure) if isinstance(settings, BlockSettings) else None
        return own or super().objection(structure, settings)

    def __init__(self, start: CompositePoint, settings: BlockSettings, random: np.random.Generator) -> None:
        super().__init__(start, settings, random)
        self.point, self._sampling = start, settings.sampling
        self._starts = settings.starts(start.problem.n)
        self._count = start.problem.n if self._starts is None else self._starts.size - 1
        self._largest_block = 1 if self._starts is None else int(np.diff(self._starts).max())
        self.iterations = 0

    def _weights(self, settings: BlockSettings, for_pairs: bool) -> Any:
        """Return the sampling's weights, or None if it has none."""
        if self._sampling == "lipschitz":
            return self.point.problem.smooth.sampling_weights(self._starts, for_pairs)
        return settings.probabilities.values if settings.probabilities else None

    def _kernel_arguments(self) -> tuple[Any, Any, Vector, Vector, Vector]:
        point = self.point
        return point.problem.smooth.model, point.problem.terms, point.x, point.image, point.slopes

    def _bounded_batches(self) -> Iterator[Indices]:
        indptr = self.point.problem.smooth.model.columns.indptr
        if self._sampling in _EVEN_SAMPLINGS or not indptr.size:
            return self._draw()
        of_blocks = indptr if self._starts is None else indptr[self._starts]
        group = 2 if self.point.problem.a.size else 1
        return (part for order in self._draw() for part in split_by_entries(order, of_blocks, group))

    def advance(self) -> None:
        self.iterate(self._bounded_batches())

    def _refresh(self) -> None:
        self.point.refresh()

    def _row_pointers(self) -> list[Offsets]:
        smooth = self.point.problem.smooth
        return [smooth.model.columns.indptr] if smooth.has_matrix else []

    def objective(self) -> float:
        return self.point.objective()

    def cached_evaluation(self) -> tuple[Evaluation, Measures]:
        return self.point, self.point.measures()
