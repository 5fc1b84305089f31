"""A stopwatch for a solver's work, which leaves out the time spent compiling."""

import functools
import gc
import sys
import threading
import time

from rcd_dist.kernels.runtime.jit import compile_time
from rcd_dist.kernels.runtime.threads import run_threads


def _now() -> tuple[float, float]:
    """Return the wall-clock time and the CPU time, both without compile time."""
    return (
        time.perf_counter() - compile_time.wall,
        time.thread_time() - compile_time.cpu + run_threads.cpu_seconds,
    )


def collect_after_imports() -> None:
    """Do a full garbage collection now, if modules have been imported since the last call.

    Imports trigger one, and in a Dask worker it takes tenths of a second. It would otherwise fall on the
    next solver that allocates many Python objects.
    """
    _collect_once(len(sys.modules))


@functools.lru_cache(maxsize=1)
def _collect_once(_modules: int) -> None:
    with compile_time:
        gc.collect()


class Stopwatch:
    """Adds up the time spent inside `with`. CPU time covers the calling thread and its thread pool."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self.cpu_seconds = 0.0

    def start(self) -> None:
        self._started = threading.get_ident(), time.perf_counter(), _now()

    def reading(self) -> float | None:
        """Return the seconds so far if the stopwatch is running, and otherwise None."""
        started = getattr(self, "_started", None)
        return self.seconds + _now()[0] - started[2][0] if started else None

    def stop(self, *_: object) -> None:
        (wall, cpu), (thread, counter, started) = _now(), self._started
        if thread == threading.get_ident():
            self.seconds += wall - started[0]
            self.cpu_seconds += cpu - started[1]
        else:  # A library may call back from a thread of its own, whose `_now` has another origin.
            self.seconds += time.perf_counter() - counter
        # A clock reading means nothing to another process, so keep it out of checkpoints.
        del self._started

    __enter__, __exit__ = start, stop
