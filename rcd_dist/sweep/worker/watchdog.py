"""Ending a run that hangs inside an iteration, where its stop rule `timeout` is never tested."""

import ctypes
import faulthandler
import functools
import math
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from contextvars import copy_context
from pathlib import Path

import numpy as np
import psutil

from rcd_dist.base.plugin_loading import is_built_in
from rcd_dist.cluster import internals
from rcd_dist.cluster.task import CancelledTask
from rcd_dist.kernels.runtime.jit import compiling_threads
from rcd_dist.solvers.dispatch import resolve_solver
from rcd_dist.solvers.result import Result
from rcd_dist.solvers.trace import Trace
from rcd_dist.solvers.wrappers import RestartSolver
from rcd_dist.sweep.planning.specification import RunSpec
from rcd_dist.sweep.worker.monitor import RunMonitor

GRACE_SECONDS, _GRACE_SECONDS_PER_BYTE = 10.0, 1e-7
_TICK = 0.25
_HEARTBEAT_SECONDS = 6.0  # The longest that a healthy worker is silent.
_limits: list[float] = []  # Those of this process's runs. Python has a single timer for them all.
_arming = threading.Lock()


def call_with_deadline(solve: Callable[[], Result], run: RunSpec, monitor: RunMonitor) -> Result:
    """Return `solve()`, or a result with the status `timeout` if an iteration overruns that by the grace."""
    if (timeout := run.solver.stop.timeout) is None or timeout == math.inf:
        return solve()
    grace = GRACE_SECONDS + _GRACE_SECONDS_PER_BYTE * run.problem.nbytes
    is_plugin = not (is_built_in(run.solver.method) and is_built_in(type(run.problem.entry)))
    restarts = issubclass(
        resolve_solver(run.solver.method, run.problem.structure, run.solver.parameters), RestartSolver
    )
    if restarts:  # Each call has the whole timeout, and may do twice the iterations of one that kept to it.
        grace += timeout
    # A worker that died after just this silence was ended by `_exit_if_blocked`.
    if is_plugin and -1 < monitor.context.silence - timeout - grace < _HEARTBEAT_SECONDS:
        return _hung(run, monitor, timeout + grace, grace)
    outcome: Future[Result] = Future()

    def work() -> None:
        try:
            outcome.set_result(solve())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=copy_context().run, args=[work], name="rcd_dist run", daemon=True)
    # Counting ticks, unlike a clock, leaves out the time in which the process was suspended.
    position, stalled = monitor.position, 0.0
    with _exit_if_blocked(timeout + grace if is_plugin else None) as postpone_exit:
        thread.start()
        while stalled <= (timeout if restarts else max(timeout - position[1], 0)) + grace:
            thread.join(_TICK)
            if outcome.done():
                return outcome.result()
            postpone_exit()
            if monitor.position != position:
                position, stalled = monitor.position, 0.0
            elif not monitor.is_storing and thread.ident not in compiling_threads:
                stalled += _TICK
    result = _hung(run, monitor, stalled if restarts else position[1] + stalled, grace)
    # This ends a loop in Python. One in compiled code would go on taking a core from other runs.
    ctypes.pythonapi.PyThreadState_SetAsyncExc(
        ctypes.c_ulong(thread.ident or 0), ctypes.py_object(CancelledTask)
    )
    _kill_children(thread)
    thread.join(1)
    if thread.is_alive():
        internals.restart(monitor.context.worker)
    return result


def _kill_children(thread: threading.Thread) -> None:
    """Kill the programs that this thread has started, as it may be waiting for one. Only Linux lists them."""
    with suppress(OSError):
        for pid in Path(f"/proc/self/task/{thread.native_id}/children").read_text().split():
            with suppress(psutil.Error):
                for process in [*(child := psutil.Process(int(pid))).children(recursive=True), child]:
                    process.kill()


@contextmanager
def _exit_if_blocked(seconds: float | None) -> Iterator[Callable[[], None]]:
    """End the process if the function that this yields is not called for so long.

    Compiled code that holds the interpreter's lock stops every Python thread, but not faulthandler's.
    """

    def arm() -> None:
        with _arming:
            if _limits:
                faulthandler.dump_traceback_later(min(max(_limits), 1e8), file=_null_device(), exit=True)
            else:
                faulthandler.cancel_dump_traceback_later()

    if seconds is None:
        yield lambda: None
        return
    _limits.append(seconds)
    try:
        arm()
        yield arm
    finally:
        with _arming:
            _limits.remove(seconds)
        arm()


@functools.cache
def _null_device() -> int:
    return os.open(os.devnull, os.O_WRONLY)


def _hung(run: RunSpec, monitor: RunMonitor, seconds: float, grace: float) -> Result:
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
        trace=state.final_trace() if state else Trace(),
        metrics=dict.fromkeys(state.trace.metrics if state else (), math.nan),
        **dict.fromkeys(["eigenvalue", "objective", "residual", "cpu_seconds", "shift"], math.nan),  # type: ignore[arg-type]
    )
