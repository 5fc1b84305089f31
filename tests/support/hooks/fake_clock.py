"""A worker's clocks, for tests in which time passes only when the solver says so.

After `start`, a solver moves the clocks of its stopwatch, its monitor and its watchdog together.
"""

import itertools
import threading
import time
from types import SimpleNamespace
from unittest import mock

from rcd_dist.sweep.worker import watchdog

_seconds = 0.0
_readings = itertools.count()
_unseen = {}  # By solver's thread: the seconds that it has spent, and that the watchdog has yet to count.
_hangs = {}  # By solver's thread: a function that returns whether it has reached the place where it hangs.


def skip(seconds):
    """Moves the clocks of a run that has no watchdog."""
    global _seconds
    _seconds += seconds


def spend(seconds):
    """Moves the clocks, and returns when the watchdog has counted that time, unless it ends the run."""
    skip(seconds)
    _unseen[threading.current_thread()] = seconds
    while threading.current_thread() in _unseen:
        time.sleep(0.001)


def hang(has_begun=lambda: True):
    """Returns at once. The watchdog's time runs on for ever as soon as `has_begun()` is true."""
    _hangs[threading.current_thread()] = has_begun


def _now():
    seconds = _seconds + 1e-9 * next(_readings)  # Every run takes some time.
    return seconds, seconds


def _wait_one_tick(thread):
    thread.join(0.005)
    if _unseen.get(thread, 0) > 0:
        _unseen[thread] -= watchdog._TICK_SECONDS
        return watchdog._TICK_SECONDS
    if thread in _unseen and _unseen[thread] <= 0:
        del _unseen[thread]
    return watchdog._TICK_SECONDS if thread in _hangs and _hangs[thread]() else 0.0


_PATCHES = [
    mock.patch("rcd_dist.kernels.runtime.stopwatch._now", _now),
    mock.patch("rcd_dist.sweep.worker.watchdog._wait_one_tick", _wait_one_tick),
    mock.patch(
        "rcd_dist.sweep.worker.monitor.time", SimpleNamespace(monotonic=lambda: time.monotonic() + _seconds)
    ),
]


def start():
    stop()  # `dask worker` runs its preloads twice.
    for patch in _PATCHES:
        patch.start()


def stop():
    for patch in _PATCHES:
        patch.stop()
