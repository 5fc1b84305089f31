"""A run's time limit, for the loops inside an iteration that may take long."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rcd_dist.kernels.runtime.stopwatch import Stopwatch

# A kernel should return after reading about this many entries, so that `timeout` and Ctrl-C can act.
ENTRIES_PER_CALL = 2**28

_limit: ContextVar[tuple[Stopwatch, float] | None] = ContextVar("limit", default=None)


@contextmanager
def deadline(clock: Stopwatch, timeout: float | None) -> Iterator[None]:
    """Inside `with`, let `is_past_deadline` compare this clock with `timeout`."""
    token = _limit.set(None if timeout is None else (clock, timeout))
    try:
        yield
    finally:
        _limit.reset(token)


def is_past_deadline(share_to_finish: float = 0.0) -> bool:
    """Return whether the solver's clock is running and has reached the run's `timeout`.

    `share_to_finish` is the time that the solver still needs to form its x, as a share of its time so far.
    """
    if (limit := _limit.get()) is None:
        return False
    clock, timeout = limit
    return (clock.reading() or 0.0) * (1 + share_to_finish) >= timeout
