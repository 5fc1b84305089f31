"""Ending a run that hangs inside an iteration, where its stop rule `timeout` is never tested."""

import faulthandler
import functools
import math
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import copy_context

import numpy as np

from rcd_dist.base.plugin_files import is_built_in
from rcd_dist.cluster import internals, programs
from rcd_dist.cluster.task import CancelledTask, TaskContext
from rcd_dist.kernels.runtime.jit import compiling_threads
from rcd_dist.solvers.dispatch import resolve_solver
from rcd_dist.solvers.result import Result
from rcd_dist.solvers.trace import Trace
from rcd_dist.sweep.planning.specification import RunSpec
from rcd_dist.sweep.worker.monitor import RunMonitor

# An iteration may overrun the timeout by this much, as one on a large matrix is slow without being hung.
GRACE_SECONDS, _GRACE_SECONDS_PER_BYTE = 10.0, 1e-7
_TICK_SECONDS = 0.25
_LONGEST_TIMER_SECONDS = 1e8  # faulthandler refuses a very large number.
_LONGEST_HEARTBEAT_GAP = 6.0  # in seconds, on a healthy worker
# For each run in this process, the seconds that it may block the process. faulthandler has only one timer.
_blocking_limits: list[float] = []
_timer_lock = threading.Lock()


def call_with_deadline(solve: Callable[[], Result], run: RunSpec, monitor: RunMonitor) -> Result:
    """Return `solve()`, or a result with the status `timeout` if an iteration overruns that by the grace."""
    if (timeout := run.solver.stop.timeout) is None or timeout == math.inf:
        return solve()
    grace = GRACE_SECONDS + _GRACE_SECONDS_PER_BYTE * run.problem.nbytes
    is_plugin = not (is_built_in(run.solver.method) and is_built_in(type(run.problem.entry)))
    method = resolve_solver(run.solver.method, run.problem.structure, run.solver.parameters)
    restarts = method.calling_convention.starts_over
    if restarts:  # Each call has the whole timeout, and may do twice the iterations of the call before it.
        grace += timeout
    if is_plugin and _hung_in_earlier_attempt(monitor.context, timeout + grace):
        return _result_of_hang(run, monitor, timeout + grace, grace)
    outcome: Future[Result] = Future()

    def work() -> None:
        try:
            with programs.tracking(monitor.context.token), monitor.context.reporting_compilation():
                result = solve()
            outcome.set_result(result)
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=copy_context().run, args=[work], name="rcd_dist run", daemon=True)
    position, stalled_seconds = monitor.position, 0.0
    # Without a nanny, nothing would replace the process, and it may be a whole MPI job or the user's session.
    may_exit = is_plugin and internals.has_nanny(monitor.context.worker)
    with _exit_if_blocked(timeout + grace if may_exit else None) as postpone_exit:
        thread.start()
        while True:
            spent_seconds = 0.0 if restarts else position.seconds
            if stalled_seconds > max(timeout - spent_seconds, 0) + grace:
                break
            tick_seconds = _wait_one_tick(thread)
            if outcome.done():
                return outcome.result()
            postpone_exit()
            if monitor.position != position:
                position, stalled_seconds = monitor.position, 0.0
            elif not monitor.is_storing and thread.ident not in compiling_threads:
                stalled_seconds += tick_seconds
    result = _result_of_hang(run, monitor, spent_seconds + stalled_seconds, grace)
    # This ends a loop in Python. One in compiled code would go on taking a core from other runs.
    programs.interrupt(thread, CancelledTask)
    thread.join(1)
    if thread.is_alive():
        internals.restart(monitor.context.worker)
    return result


def _wait_one_tick(thread: threading.Thread) -> float:
    """Wait briefly for the thread to end, and return the seconds that count as having passed.

    Counting ticks, unlike reading a clock, leaves out the time in which the process was suspended.
    """
    thread.join(_TICK_SECONDS)
    return _TICK_SECONDS


def _hung_in_earlier_attempt(context: TaskContext, limit: float) -> bool:
    """Return whether an earlier attempt held the interpreter's lock for `limit` seconds."""
    # If the worker died after a silence of about this length, `_exit_if_blocked` ended it.
    if -1 < context.silence - limit < _LONGEST_HEARTBEAT_GAP:
        return True
    # After a longer silence, Dask dropped the worker. One such loss may be due to its machine or the network.
    return context.silence > limit and sum(loss.get("silence", 0) > limit for loss in context.losses) >= 2


@contextmanager
def _exit_if_blocked(seconds: float | None) -> Iterator[Callable[[], None]]:
    """End the process if the function that this yields is not called for so long.

    Compiled code that holds the interpreter's lock stops every Python thread, but not faulthandler's.
    """

    def restart_timer() -> None:
        with _timer_lock:
            if _blocking_limits:
                longest = min(max(_blocking_limits), _LONGEST_TIMER_SECONDS)
                faulthandler.dump_traceback_later(longest, file=_null_device(), exit=True)
            else:
                faulthandler.cancel_dump_traceback_later()

    if seconds is None:
        yield lambda: None
        return
    _blocking_limits.append(seconds)
    try:
        restart_timer()
        yield restart_timer
    finally:
        with _timer_lock:
            _blocking_limits.remove(seconds)
        restart_timer()


@functools.cache
def _null_device() -> int:
    return os.open(os.devnull, os.O_WRONLY)


def _result_of_hang(run: RunSpec, monitor: RunMonitor, seconds: float, grace: float) -> Result:
    """Return the result of a run that hung. It keeps the trace so far, but has no point."""
    state = monitor.run_state
    return Result(
        x=np.full(run.problem.structure.n, math.nan),
        status="timeout",
        message=f"an iteration had not ended {grace:.0f} s after timeout = {run.solver.stop.timeout} s",
        iterations=state.iteration if state else 0,
        solve_seconds=seconds,
        setup_seconds=0.0,
        solver=run.solver.name,
        picked=run.solver.name,
        **run.problem.structure.tags.reported(),
        trace=state.final_trace() if state else Trace(),
        metrics=dict.fromkeys(
            state.trace.metrics.keys() - state.log.records.keys() if state else (), math.nan
        ),
        **dict.fromkeys(["eigenvalue", "objective", "residual", "cpu_seconds", "shift"], math.nan),  # type: ignore[arg-type]
    )
