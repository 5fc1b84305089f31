"""Estimating a run's time from its size, corrected by the measured times of the most similar runs."""

import math
from collections.abc import Hashable
from dataclasses import dataclass

from rcd_dist.sweep.planning.specification import RunSpec

_SECONDS_PER_BYTE = 2e-10  # For each byte of the matrices, in one iteration.
_SECONDS_PER_ITERATION = 2e-5
_SECONDS_PER_RUN = 1e-3
_USUAL_ITERATIONS_PER_DIGIT = 15
_RUNS_REMEMBERED = 50


@dataclass(eq=False)
class _Pace:
    """The mean ratio of actual to estimated time in a group of similar runs.

    Until one of them has ended, the ratio comes from the latest forecast of a run in progress.
    """

    ratio: float = 0.0
    count: int = 0
    is_foreseen: bool = False  # Whether the forecast comes from a run whose end is predictable.


@dataclass(frozen=True)
class Guess:
    unaided: float  # The estimate in seconds from the size and the stop rules alone.
    kin: tuple[_Pace, ...]  # The corrections from groups of similar runs, the most similar first.

    @property
    def is_informed(self) -> bool:
        """Whether the estimate comes from this solver on this problem. Others can be out by any factor."""
        return self.kin[0].count > 0 or self.kin[0].is_foreseen

    @property
    def seconds(self) -> float:
        for pace in self.kin:
            if pace.ratio:
                return pace.ratio * self.unaided
        return self.unaided

    def expect(self, seconds: float, is_predictable: bool = False) -> None:
        """Note the forecast of a run in progress. It can be far out, so it does not enter any mean."""
        self.kin[0].is_foreseen = is_predictable
        for pace in self.kin:
            if not pace.count:
                pace.ratio = seconds / self.unaided

    def learn(self, seconds: float) -> None:
        for pace in self.kin:
            pace.count += 1
            pace.ratio += (seconds / self.unaided - pace.ratio) / min(pace.count, _RUNS_REMEMBERED)


class Forecast:
    def __init__(self) -> None:
        self._paces: dict[Hashable, _Pace] = {}
        self._guesses: dict[Hashable, Guess] = {}

    def guess(self, run: RunSpec) -> Guess:
        """Return the estimate for a run. All seeds of a problem and solver share one."""
        problem, solver = run.problem, run.solver
        if (guess := self._guesses.get((problem, solver))) is None:
            families = [(problem, solver), solver, (problem, solver.name), solver.name, None]
            kin = tuple(self._paces.setdefault(family, _Pace()) for family in families)
            guess = self._guesses[problem, solver] = Guess(_unaided_seconds(run), kin)
        return guess


def _unaided_seconds(run: RunSpec) -> float:
    stop = run.solver.stop
    digits = max(-math.log10(tol), 1) if (tol := max(stop.tol, stop.ftol or 0)) else math.inf
    iterations = min(stop.max_iter, _USUAL_ITERATIONS_PER_DIGIT * digits)
    seconds = iterations * (_SECONDS_PER_ITERATION + _SECONDS_PER_BYTE * run.problem.nbytes)
    return _SECONDS_PER_RUN + min(seconds, stop.timeout or math.inf)
