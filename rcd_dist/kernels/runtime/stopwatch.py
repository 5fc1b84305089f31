"""A stopwatch for a solver's work, which leaves out the time spent compiling."""

import time

from rcd_dist.kernels.runtime.jit import compile_time
from rcd_dist.kernels.runtime.threads import run_threads


def _now() -> tuple[float, float]:
    """Return the wall-clock time and the CPU time, both without compile time."""
    return (
        time.perf_counter() - compile_time.wall,
        time.thread_time() - compile_time.cpu + run_threads.cpu_seconds,
    )


class Stopwatch:
    """Adds up the time spent inside `with`. CPU time covers the calling thread and its thread pool."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self.cpu_seconds = 0.0

    def __enter__(self) -> None:
        self._started = _now()

    def __exit__(self, *_: object) -> None:
        wall, cpu = _now()
        self.seconds += wall - self._started[0]
        self.cpu_seconds += cpu - self._started[1]
        # A clock reading means nothing to another process, so keep it out of checkpoints.
        del self._started
