"""A run under way, between two iterations."""

import bisect
import math
from dataclasses import dataclass, field
from typing import Protocol

from rcd_dist.kernels.runtime.stopwatch import Stopwatch
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.stop import StopRules
from rcd_dist.solvers.trace import Trace

_FURTHEST_FORECAST = 20  # times the iterations so far
# Between the last two quarters of a run, a residual that falls as a power of the iterations slows by 1.4.
_STEADY = 1.25


@dataclass
class RunState:
    """All that the rest of a run depends on, besides its problem and its settings."""

    solver: Solver
    clock: Stopwatch
    trace: Trace = field(default_factory=Trace)
    iteration: int = 0
    previous_objective: float = math.inf

    def seconds_left(self, stop: StopRules) -> float:
        """A forecast, by which the residual keeps the pace of the later half of the run."""
        iterations = float(stop.max_iter - self.iteration)
        middle = bisect.bisect_left(self.trace.iteration, self.trace.iteration[-1] // 2)
        earlier, latest = self.trace.residual[middle], self.trace.residual[-1]
        if 0 < stop.tol < latest < earlier < math.inf:
            span = self.trace.iteration[-1] - self.trace.iteration[middle]
            needed = span * math.log(latest / stop.tol) / math.log1p((earlier - latest) / latest)
            iterations = min(iterations, max(self.trace.iteration[-1] + needed - self.iteration, 1))
        if stop.tol:  # The first iterations say little of when it will be met.
            iterations = min(iterations, _FURTHEST_FORECAST * (self.iteration + 1))
        seconds = iterations * self.clock.seconds / max(self.iteration, 1)
        return max(min(seconds, (stop.timeout or math.inf) - self.clock.seconds), 0.0)

    def is_predictable(self, stop: StopRules) -> bool:
        """Whether `seconds_left` rests on evidence: only a limit can end the run, or its pace is steady."""
        if stop.ftol is not None or not stop.tol:
            return stop.ftol is None
        iterations, residuals = self.trace.iteration, self.trace.residual
        places = [bisect.bisect_left(iterations, iterations[-1] * share) for share in (0.5, 0.75, 1)]
        first, second, last = ((iterations[place], residuals[place]) for place in places)
        if not (0 < first[0] < second[0] < last[0] and 0 < last[1] < second[1] < first[1] < math.inf):
            return False
        earlier, later = (math.log(a[1] / b[1]) / (b[0] - a[0]) for a, b in ((first, second), (second, last)))
        is_near = math.log(last[1] / stop.tol) <= later * _FURTHEST_FORECAST * self.iteration
        return is_near and max(earlier, later) <= _STEADY * min(earlier, later)


class Monitor(Protocol):
    """Sees a run from outside its clock. It ends the run by raising."""

    def begin(self, run_state: RunState) -> None:
        """May put the course forward to where it once was."""

    def after_iteration(self, run_state: RunState) -> None: ...
