"""The state of a run between two iterations, and a forecast of the time that it still needs."""

import bisect
import math
from dataclasses import dataclass, field, replace
from typing import Protocol

from rcd_dist.kernels.runtime.stopwatch import Stopwatch
from rcd_dist.problems.product_count import ProductCount
from rcd_dist.problems.solver_log import SolverLog
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.stop import StopRules
from rcd_dist.solvers.trace import Trace

_FURTHEST_FORECAST = 20  # A forecast reaches at most this many times the iterations so far.
# Convergence counts as linear if its rate changes by less than this factor between the last two quarters of
# the run. For a residual that falls as a power of the iteration count, the factor is 1.4.
_MOST_RATE_CHANGE = 1.25


@dataclass
class RunState:
    """All that the rest of a run depends on, besides its problem and its settings."""

    checkpoint_state = ("solver", "clock", "trace", "iteration", "previous_objective", "count", "log")

    solver: Solver
    clock: Stopwatch
    trace: Trace = field(default_factory=Trace)
    iteration: int = 0
    previous_objective: float = math.inf
    count: ProductCount = field(default_factory=lambda: ProductCount(None))
    log: SolverLog = field(default_factory=SolverLog)

    def final_trace(self) -> Trace:
        """Return the trace, with NaN for the products if the solver makes them where they are not counted."""
        if self.count.is_complete:
            return self.trace
        return replace(self.trace, products=[math.nan] * len(self.trace.products))

    def seconds_left(self, stop: StopRules) -> float:
        """Forecast the time left, assuming that the residual falls as it did in the run's second half."""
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
        """Return whether `seconds_left` is reliable: only a limit can end the run, or its rate is steady."""
        # The clock of a solver that starts over is that of one call.
        if self.solver.calling_convention.starts_over or stop.has_own_rule:
            return False
        if stop.ftol is not None or not stop.tol:
            return stop.ftol is None
        iterations, residuals = self.trace.iteration, self.trace.residual
        places = [bisect.bisect_left(iterations, iterations[-1] * share) for share in (0.5, 0.75, 1)]
        first, second, last = ((iterations[place], residuals[place]) for place in places)
        if not (0 < first[0] < second[0] < last[0] and 0 < last[1] < second[1] < first[1] < math.inf):
            return False
        earlier, later = (math.log(a[1] / b[1]) / (b[0] - a[0]) for a, b in ((first, second), (second, last)))
        is_near = math.log(last[1] / stop.tol) <= later * _FURTHEST_FORECAST * self.iteration
        return is_near and max(earlier, later) <= _MOST_RATE_CHANGE * min(earlier, later)


class Monitor(Protocol):
    """Is called between a run's iterations, off its clock. It can end the run by raising an exception."""

    def begin(self, run_state: RunState) -> None:
        """Called before the first iteration. It may restore a checkpoint."""

    def after_iteration(self, run_state: RunState) -> None: ...
