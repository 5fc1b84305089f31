"""Telling whether other work on the machine took a run's processor from it."""

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from rcd_dist.solvers.result import Result

_LEAST_SHARE, _LEAST_SECONDS = 1 / 3, 0.03  # A loss below either is the system's usual noise.


def solve_and_judge(solve: Callable[[], Result], may_wait: bool) -> tuple[Result, bool]:
    """Return the result, and whether the run was disturbed. `may_wait` is true if it has a user's code.

    Built-in code never waits, so all the time that it did not compute is lost. A user's code may sleep, or
    wait for a program. There only the time counts in which its thread was ready but got no processor.
    """
    queued, started = _seconds_in_run_queue(), time.perf_counter()
    result = solve()
    lost = result.solve_seconds - result.cpu_seconds
    if may_wait:
        share = (_seconds_in_run_queue() - queued) / max(time.perf_counter() - started, 1e-9)
        lost = min(lost, share * result.solve_seconds)
    return result, lost > max(_LEAST_SHARE * result.solve_seconds, _LEAST_SECONDS)


def _seconds_in_run_queue() -> float:
    """Return how long this thread has waited for a processor. Only Linux tells."""
    with suppress(OSError, IndexError, ValueError):
        return int(Path("/proc/thread-self/schedstat").read_text().split()[1]) / 1e9
    return 0.0
