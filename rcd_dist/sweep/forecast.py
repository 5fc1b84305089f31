"""How long a run will take: a guess from its size, corrected by how its nearest kin have fared."""

import math
from collections.abc import Hashable
from dataclasses import dataclass

from rcd_dist.sweep.planning.specification import RunSpec

_SECONDS_PER_BYTE = 2e-10  # of the matrices, in an iteration
_SECONDS_PER_ITERATION = 2e-5
_SECONDS_PER_RUN = 1e-3
_USUAL_ITERATIONS_PER_DIGIT = 15
_RUNS_REMEMBERED = 50


@dataclass(eq=False)
class _Pace:
    """The mean ratio of the time taken to the time guessed. Until a run has ended, the latest forecast."""

    ratio: float = 0.0
    count: int = 0
    is_foreseen: bool = False  # from a run under way whose end is predictable


@dataclass(frozen=True)
class Guess:
    unaided: float
    kin: tuple[_Pace, ...]  # nearest first

    @property
    def is_informed(self) -> bool:
        """Whether it comes from this very solver on this problem. Any other can be out by any factor."""
        return self.kin[0].count > 0 or self.kin[0].is_foreseen

    @property
    def seconds(self) -> float:
        for pace in self.kin:
            if pace.ratio:
                return pace.ratio * self.unaided
        return self.unaided

    def expect(self, seconds: float, is_predictable: bool = False) -> None:
        """From a run under way. An early forecast can be far out, so it enters no mean."""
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
        """One for all seeds."""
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
