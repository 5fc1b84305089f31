"""A stopwatch for a solver's work, which leaves out the time spent compiling."""

import threading
import time

from rcd_dist.kernels.runtime.jit import compile_time
from rcd_dist.kernels.runtime.threads import run_threads


def _thread_times() -> tuple[int, float, float]:
    """Return this thread's id, its compile time, and its CPU time without that of compiling."""
    cpu_seconds = time.thread_time() - compile_time.cpu + run_threads.cpu_seconds
    return threading.get_ident(), compile_time.wall, cpu_seconds


class Stopwatch:
    """Adds up the time spent inside `with`. CPU time covers the calling thread and its thread pool."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self.cpu_seconds = 0.0

    def start(self) -> None:
        self._started = *_thread_times(), time.perf_counter()

    def stop(self, *_: object) -> None:
        now, (thread, compiling, cpu) = time.perf_counter(), _thread_times()
        first_thread, first_compiling, first_cpu, started = self._started
        self.seconds += now - started
        if thread == first_thread:  # A library may call back from a thread of its own.
            self.seconds -= compiling - first_compiling
            self.cpu_seconds += cpu - first_cpu
        # A clock reading means nothing to another process, so keep it out of checkpoints.
        del self._started

    __enter__, __exit__ = start, stop
