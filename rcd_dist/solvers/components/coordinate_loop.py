"""What the coordinate methods share on every problem: an iteration that steps on batches of drawn rows."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from rcd_dist.kernels.rules import Rules
from rcd_dist.kernels.runtime.arrays import Indices, Offsets
from rcd_dist.kernels.runtime.deadline import is_past_deadline
from rcd_dist.kernels.runtime.relay import LEAST_ENTRIES, drawn_ahead, span_of
from rcd_dist.kernels.runtime.threads import run_threads
from rcd_dist.solvers.base import Solver

_ITERATIONS_PER_REFRESH = 64  # The running sums and products are only updated between refreshes, and drift.


class CoordinateLoop(Solver):
    """A subclass says which rows an iteration visits, and how to step on them.

    `squares` sums the squared residuals of the rows that the latest iteration visited.
    """

    rules: Rules | None = None  # A user's solver sets these for the length of an iteration.
    iterations: int
    squares: float

    @abstractmethod
    def _draw(self) -> Iterator[Indices]:
        """Yield the rows of one iteration, in batches."""

    @abstractmethod
    def step_on(self, rows: Indices) -> None:
        """Take a step on each of these rows, or on each pair of them."""

    @abstractmethod
    def _refresh(self) -> None:
        """Compute afresh what the steps only update."""

    @abstractmethod
    def _row_pointers(self) -> list[Offsets]:
        """Return the `indptr` of each matrix that a step reads."""

    def advance(self) -> None:
        self.iterate(self._draw())

    def iterate(self, batches: Iterator[Indices]) -> None:
        self.squares = 0.0
        for rows in drawn_ahead(batches) if self._may_share() else batches:
            self.step_on(rows)
            if is_past_deadline():
                break
        self.iterations += 1
        if self.iterations % _ITERATIONS_PER_REFRESH == 0:
            self._refresh()

    def longest_row(self) -> int:
        """Return an upper bound on the matrix entries that one row has."""
        return sum(int(np.diff(indptr).max()) for indptr in self._row_pointers())

    def _may_share(self) -> bool:
        return run_threads.count > 0 and self.problem.nnz >= LEAST_ENTRIES

    def _span(self, width: int) -> int:
        """Return the rows in one thread's turn, if a candidate for a step has `width` rows, or 0."""
        if not self._may_share():
            return 0
        entries = self.problem.entries_per_product() or 0
        return span_of(self.problem.n, entries, width * (self.rules.candidates if self.rules else 1))
