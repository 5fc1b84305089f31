import threading
from types import SimpleNamespace

import pytest
from processes import wait_until

from rcd_dist.storage import progress, remote


class StoreClock:
    """The clock of requests to remote stores. It stands still unless a test or its server moves it."""

    # The caller of a request sleeps for real for the time that is left, so a small limit keeps it alert.
    LIMIT = 0.03125

    def __init__(self):
        self.limits_passed, self.test_ended = 0.0, threading.Event()
        self._timer = None

    def monotonic(self):
        return self.limits_passed * self.LIMIT

    def make_timer(self, seconds):
        self._timer = progress.ProgressTimer(seconds)
        return self._timer

    def spend(self, limits):
        """Lets a share of the time limit pass, as a server would before it sends more.

        However slow the client is, it may first note the progress that has reached it. If it notes none and
        the latest request runs out, the server stays silent, so that the caller finds it so.
        """

        def is_in_time():
            return not self._timer or self._timer.seconds_left > limits * self.LIMIT

        try:
            wait_until(lambda: is_in_time() or self.test_ended.is_set())
        except AssertionError:
            self.limits_passed += limits
            self.test_ended.wait()
        else:
            self.limits_passed += limits


@pytest.fixture
def store_clock(monkeypatch):
    clock = StoreClock()
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=clock.monotonic))
    monkeypatch.setattr(remote, "ProgressTimer", clock.make_timer)
    monkeypatch.setattr(remote, "TIMEOUT_SECONDS", clock.LIMIT)
    yield clock
    clock.test_ended.set()
