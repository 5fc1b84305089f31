"""Running a `CallbackSolver`: the library iterates, and its callback hands each iterate to the `Loop`."""

import inspect
import sys
import threading
from collections.abc import Callable
from types import FrameType

import numpy as np

from rcd_dist.solvers.isolation import copied_point
from rcd_dist.solvers.loop import Ending, Loop
from rcd_dist.solvers.wrappers import CallbackSolver


class EndOfRun(BaseException):
    """Unwinds the library's loop. It is no `Exception`, so that a library that catches those lets it pass."""


def _raise_in_next_handler() -> None:
    """Make the next line that the library runs raise `EndOfRun`, so that its `except:` cannot hold the run.

    This uses the hook of debuggers, which Python turns off once it has raised.
    """

    def on_event(_frame: FrameType, event: str, _argument: object) -> None:
        if event == "line":
            raise EndOfRun

    frame = inspect.currentframe()
    while frame and frame.f_code is not CallbackRun.finish.__code__:
        if frame.f_globals is not globals():
            frame.f_trace = on_event
        frame = frame.f_back
    sys.settrace(lambda *_: None)


class CallbackRun:
    """One call of the solver's `run`. The clock runs only while the library has control."""

    def __init__(self, solver: CallbackSolver, loop: Loop, after_iteration: Callable[[], None]) -> None:
        self._solver, self._loop, self._state, self._after_iteration = (
            solver,
            loop,
            loop.state,
            after_iteration,
        )
        # It is kept here because the library may swallow an exception, or turn it into another.
        self._outcome: Ending | BaseException | None = None
        self._was_swallowed, self._thread = False, threading.get_ident()
        self._x_at_callback: object = None

    def finish(self) -> Ending:
        clock, returned, debugger = self._state.clock, None, sys.gettrace()
        clock.start()
        try:
            returned = self._solver.run(self._callback)
        except (EndOfRun, Exception):
            if self._outcome is None:
                raise
        finally:
            self._thread = 0  # A callback that the library has kept must not disturb later code.
            if self._was_swallowed:
                sys.settrace(debugger)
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
                self._outcome = self._test((*arguments, *named.values(), self._solver.x)[0])
            except BaseException as error:  # This includes Ctrl-C, and the cancelling of a sweep.
                self._outcome = error
        elif threading.get_ident() == self._thread:
            self._was_swallowed = True
            _raise_in_next_handler()
        if self._outcome is not None:
            raise EndOfRun
        self._state.clock.start()

    def _test(self, x: object) -> Ending | None:
        solver = self._solver
        solver.reported_x, self._x_at_callback = copied_point(x, solver), solver.x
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
        ending = self._loop.test_reported(calls + (not np.array_equal(solver.reported_x, last)), reason)
        assert ending
        return ending
