"""A clock that runs only during the work, and never while a kernel compiles."""

import time

from rcd_dist.kernels.runtime.jit import compile_time
from rcd_dist.kernels.runtime.threads import run_threads


def _now() -> tuple[float, float]:
    return (
        time.perf_counter() - compile_time.wall,
        time.thread_time() - compile_time.cpu + run_threads.cpu_seconds,
    )


class Stopwatch:
    """Adds up the time spent inside `with`. CPU time is this thread's and its helpers'."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self.cpu_seconds = 0.0

    def __enter__(self) -> None:
        self._started = _now()

    def __exit__(self, *_: object) -> None:
        wall, cpu = _now()
        self.seconds += wall - self._started[0]
        self.cpu_seconds += cpu - self._started[1]
        del self._started  # It would mean nothing in a checkpoint.
