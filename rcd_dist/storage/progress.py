"""The timeout of a request to a remote store, which restarts whenever the request makes progress."""

import time
from collections.abc import Callable
from typing import TypeVar

Piece = TypeVar("Piece")

_SMALLEST_BLOCK, _LARGEST_BLOCK = 2**14, 2**22


class AbandonedError(Exception):
    """Ends a request whose caller has stopped waiting for it."""


class ProgressTimer:
    """Shared by the thread that makes a request and the one that waits for it."""

    def __init__(self, seconds: float) -> None:
        self._seconds, self.is_abandoned = seconds, False
        self.restart()

    def restart(self) -> None:
        """Note some progress. Raise if nobody waits any more, so that a late write replaces no newer one."""
        if self.is_abandoned:
            raise AbandonedError
        self._restarted_at = time.monotonic()

    @property
    def seconds_left(self) -> float:
        return self._restarted_at + self._seconds - time.monotonic()

    def watching(self, take: Callable[[Piece], object]) -> Callable[[Piece], None]:
        """Return a callback like `take`, each call of which counts as progress."""

        def watched(piece: Piece) -> None:
            self.restart()
            take(piece)

        return watched

    def copy(self, read: Callable[[int], bytes], write: Callable[[bytes], object]) -> None:
        """Copy a stream in blocks that each take a small part of the limit, however slow the link is."""
        size = _SMALLEST_BLOCK
        while block := read(size):
            write(block)
            is_quick = self.seconds_left > 0.97 * self._seconds
            size = min(2 * size, _LARGEST_BLOCK) if is_quick else max(size // 2, _SMALLEST_BLOCK)
            self.restart()
