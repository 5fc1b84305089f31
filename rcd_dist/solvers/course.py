"""A run under way, between two iterations."""

import math
from dataclasses import dataclass, field
from typing import Protocol

from rcd_dist.kernels.stopwatch import Stopwatch
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.stop import StopRules
from rcd_dist.solvers.trace import Trace

_FURTHEST_FORECAST = 20  # times the iterations so far


@dataclass
class Course:
    """All that the rest of a run depends on, besides its problem and its settings."""

    solver: Solver
    clock: Stopwatch
    trace: Trace = field(default_factory=Trace)
    iteration: int = 0
    previous_objective: float = math.inf

    def seconds_left(self, stop: StopRules) -> float:
        """A forecast, by which the residual keeps the pace of the later half of its samples."""
        iterations = float(stop.max_iter - self.iteration)
        middle = len(self.trace.iteration) // 2
        earlier, latest = self.trace.residual[middle], self.trace.residual[-1]
        if 0 < stop.tol < latest < earlier < math.inf:
            span = self.trace.iteration[-1] - self.trace.iteration[middle]
            needed = span * math.log(latest / stop.tol) / math.log1p((earlier - latest) / latest)
            iterations = min(iterations, max(self.trace.iteration[-1] + needed - self.iteration, 1))
        if stop.tol:  # The first iterations say little of when it will be met.
            iterations = min(iterations, _FURTHEST_FORECAST * (self.iteration + 1))
        seconds = iterations * self.clock.seconds / max(self.iteration, 1)
        return max(min(seconds, (stop.timeout or math.inf) - self.clock.seconds), 0.0)


class Watcher(Protocol):
    """Sees a run from outside its clock. It ends the run by raising."""

    def begin(self, course: Course) -> None:
        """May put the course forward to where it once was."""

    def after_iteration(self, course: Course) -> None: ...
