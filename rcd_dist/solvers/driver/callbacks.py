"""Running a `CallbackSolver`: the library iterates, and its callback hands each iterate to the `Loop`."""

from collections.abc import Callable

import numpy as np

from rcd_dist.solvers.driver.isolation import copied_point
from rcd_dist.solvers.driver.loop import Ending, Loop
from rcd_dist.solvers.wrappers import CallbackSolver


class EndOfRun(BaseException):
    """Unwinds the library's loop. It is no `Exception`, so that a library that catches those lets it pass."""


class CallbackRun:
    """One call of the solver's `run`. The clock runs only while the library has control."""

    def __init__(self, solver: CallbackSolver, loop: Loop, after_iteration: Callable[[], None]) -> None:
        self._solver, self._loop, self._state, self._after_iteration = (
            solver,
            loop,
            loop.state,
            after_iteration,
        )
        # How the run has ended. It is kept because the library may swallow or replace an exception.
        self._outcome: Ending | BaseException | None = None
        self._x_at_callback: object = None

    def finish(self) -> Ending:
        clock, returned = self._state.clock, None
        self._loop.remember_x()
        clock.start()
        try:
            returned = self._solver.run(self._callback)
        except (EndOfRun, Exception):
            if self._outcome is None:
                raise
        if isinstance(self._outcome, BaseException):
            raise self._outcome
        if self._outcome:
            return self._outcome
        clock.stop()
        return self._end_at(returned)

    def _callback(self, *arguments: object, **named: object) -> None:
        if self._outcome is None:
            self._state.clock.stop()
            try:
                given = [*arguments, *named.values()]
                self._outcome = self._test(given[0] if given else self._solver.x)
            except BaseException as error:  # This includes Ctrl-C, and the cancelling of a sweep.
                self._outcome = error
        if self._outcome is not None:
            raise EndOfRun
        self._state.clock.start()

    def _test(self, x: object) -> Ending | None:
        solver = self._solver
        solver.reported_x, self._x_at_callback = copied_point(x, solver), solver.x
        self._loop.compare_x()
        ending = self._loop.test_reported(self._state.iteration + 1)
        if not ending:
            self._after_iteration()
        return ending

    def _end_at(self, returned: object) -> Ending:
        """End a run whose library has returned before any stop rule was met."""
        solver, calls, last = self._solver, self._state.iteration, self._solver.reported_x
        if returned is None and solver.x is not self._x_at_callback:
            returned = solver.x
        if returned is not None:
            solver.reported_x = copied_point(returned, solver)
        reason = "the library ended by its own rule" if calls else "the library ended without calling back"
        # A new point at the end counts as one more iteration.
        iterations = calls if np.array_equal(solver.reported_x, last) else calls + 1
        if iterations > calls:
            self._loop.compare_x()
        ending = self._loop.test_reported(iterations, self._state.log.stall or reason)
        assert ending
        return ending
