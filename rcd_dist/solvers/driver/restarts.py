"""Running a `RestartSolver`: it is called with more and more iterations, and the `Loop` tests each point."""

import copy
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rcd_dist.base.tracebacks import definition_of
from rcd_dist.errors import InputError
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.product_count import Totals
from rcd_dist.solvers.driver.cpu_time import ExternalCpuTime
from rcd_dist.solvers.driver.isolation import copied_point
from rcd_dist.solvers.driver.loop import Ending, Loop
from rcd_dist.solvers.wrappers import RestartSolver

_GROWTH = 1.5  # With this factor between their iterations, all calls together take three times the last.
_FAST_GROWTH = 4.0  # This factor is used once all calls together have taken three times the timeout.
_MOST_OVERSHOOT = 1.1  # The last call may exceed what tol or timeout needs by about this factor.
# If x last changed at iteration k, it has stalled at _STALL_FACTOR * k + _STALL_ITERATIONS. This is generous
# because a library may reject its first steps, or update x only every few iterations.
_STALL_FACTOR, _STALL_ITERATIONS = 2, 32


class _Call(NamedTuple):
    iterations: int
    x: Vector
    seconds: float
    cpu_seconds: float
    totals: Totals
    records: dict[str, float]
    met_rule: str


class RestartRun:
    """The calls of the solver's `run`. The run's clock and its counts are those of one call."""

    def __init__(
        self,
        solver: RestartSolver,
        loop: Loop,
        after_iteration: Callable[[], None],
        external_cpu: ExternalCpuTime,
    ) -> None:
        self._solver, self._loop, self._state = solver, loop, loop.state
        self._after_call, self._external_cpu = after_iteration, external_cpu
        self._random = copy.deepcopy(solver.random)
        self._start = self._present_state(0)
        self._seconds: list[float] = []  # of every call

    def finish(self) -> Ending:
        call = changed = self._start
        while True:
            earlier, call = call.iterations, self._call(self._next_iterations(call))
            if self._loop.meets_goal():
                call = self._first_to_meet_goal(earlier, call)
            if not np.array_equal(call.x, changed.x):
                changed = call
            has_stalled = call.iterations >= _STALL_FACTOR * changed.iterations + _STALL_ITERATIONS
            reason = f"x has not changed since iteration {changed.iterations}" if has_stalled else ""
            if ending := self._loop.test_reported(call.iterations, reason):
                return ending
            self._after_call()

    def _next_iterations(self, call: _Call) -> int:
        stop, done = self._solver.stop_rules, call.iterations
        timeout = stop.timeout or math.inf
        wanted = done * (_GROWTH if sum(self._seconds) < 3 * timeout else _FAST_GROWTH)
        # Ask for no more iterations than just pass the timeout. The time of the quickest call estimates the
        # fixed cost of a call, such as starting a program.
        if done > 1 and (extra := call.seconds - min(self._seconds)) > 0:
            wanted = min(wanted, done + (_MOST_OVERSHOOT * timeout - call.seconds) * (done - 1) / extra)
        return min(max(math.ceil(wanted), done + 1), stop.max_iter)

    def _first_to_meet_goal(self, too_few: int, enough: _Call) -> _Call:
        """Bisect the iterations, so that the schedule does not overstate the time to converge."""
        while enough.iterations > max(_MOST_OVERSHOOT * too_few, too_few + 1):
            self._after_call()
            call = self._call((too_few + enough.iterations) // 2)
            if self._loop.meets_goal():
                enough = call
            else:
                too_few = call.iterations
        self._set_state(enough)
        return enough

    def _call(self, iterations: int) -> _Call:
        if self._solver.stop_rules.has_own_rule:  # The iterate before this one takes a call of its own.
            if iterations > 1:
                self._run(iterations - 1)
                self._after_call()
            else:
                self._set_state(self._start)
            self._loop.remember_x()
        self._run(iterations)
        self._loop.compare_x()
        return self._present_state(iterations)

    def _run(self, iterations: int) -> None:
        solver, clock = self._solver, self._state.clock
        solver.x, solver.random = self._start.x.copy(), copy.deepcopy(self._random)
        self._external_cpu.read()
        self._set_state(self._start)
        with clock:
            returned: object = solver.run(iterations)
        self._external_cpu.read()
        if returned is None:
            raise InputError(f"{definition_of(type(solver).run)}: run returned None. Return the library's x.")
        solver.reported_x = copied_point(returned, solver)
        self._seconds.append(clock.seconds)

    def _present_state(self, iterations: int) -> _Call:
        clock, log = self._state.clock, self._state.log
        spent = clock.seconds, clock.cpu_seconds, self._state.count.totals
        return _Call(iterations, self._solver.reported_x, *spent, dict(log.records), log.met_rule)

    def _set_state(self, call: _Call) -> None:
        clock, count = self._state.clock, self._state.count
        self._solver.reported_x, count.totals = call.x, call.totals
        clock.seconds, clock.cpu_seconds = call.seconds, call.cpu_seconds
        self._state.log.records, self._state.log.met_rule = dict(call.records), call.met_rule
