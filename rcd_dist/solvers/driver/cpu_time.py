"""The CPU time that a user's solver spends outside its own thread."""

import os
import sys
import threading
import time
from contextlib import suppress
from typing import ClassVar, Self

import psutil

from rcd_dist.kernels.runtime.stopwatch import Stopwatch
from rcd_dist.kernels.runtime.threads import run_threads

_SECONDS_BETWEEN_READINGS = 1.0
# The system counts each thread's time in steps of 0.01 s, so a smaller gain than this may be rounding.
_LEAST_THREAD_SECONDS = 0.05


class ExternalCpuTime:
    """Adds to a run's clock the CPU time of child processes, and of threads that the solver starts.

    The system counts both by process. So threads are counted only while no other run shares the process.
    """

    _running: ClassVar[set["ExternalCpuTime"]] = set()

    def __init__(self, clock: Stopwatch, is_measured: bool) -> None:
        self._clock, self._is_measured, self._is_alone = clock, is_measured, True

    def __enter__(self) -> Self:
        self._running.add(self)
        if len(running := self._running.copy()) > 1:
            for run in running:
                run._is_alone = False
        if self._is_measured:
            self._older_threads = dict.fromkeys((thread.native_id for thread in threading.enumerate()), 0.0)
            self._children, self._threads = _children_seconds(), self._other_threads_seconds()
            self._read_at = time.monotonic()
        return self

    def __exit__(self, *_: object) -> None:
        if self._is_measured:
            self.read()
        self._running.discard(self)

    def read_if_due(self) -> None:
        """Add the time so far to the clock now and then, so that a checkpoint includes it."""
        if self._is_measured and time.monotonic() - self._read_at > _SECONDS_BETWEEN_READINGS:
            self.read()

    def read(self) -> None:
        """Add the time since the last reading to the clock."""
        children, threads = max(_children_seconds(), self._children), self._other_threads_seconds()
        self._clock.cpu_seconds += children - self._children
        if self._is_alone and threads - self._threads > _LEAST_THREAD_SECONDS:
            self._clock.cpu_seconds += threads - self._threads
            self._threads = threads
        self._children, self._read_at = children, time.monotonic()

    def _other_threads_seconds(self) -> float:
        """Return the CPU time of the threads that began after the run did, apart from its thread pool."""
        if not (self._is_alone and psutil.LINUX):  # Elsewhere psutil does not give Python's thread ids.
            return 0.0
        threads = [thread for thread in psutil.Process().threads() if thread.id in self._older_threads]
        self._older_threads |= {thread.id: thread.user_time + thread.system_time for thread in threads}
        return time.process_time() - sum(self._older_threads.values()) - run_threads.cpu_seconds


def _children_seconds() -> float:
    """Return the CPU time of child processes, both those that have ended and those still running."""
    total = os.times().children_user + os.times().children_system
    if sys.platform == "linux":
        try:  # This reaps no child. Listing the children would read a file for every process of the machine.
            os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
        except ChildProcessError:
            return total
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            total += sum(child.cpu_times()[:4])
    return total
