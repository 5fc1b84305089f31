"""Keeping Ctrl-C, SIGTERM and SIGHUP from cutting short the clean-up of some work."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType
from typing import Any

# Docker and batch queues end a job with SIGTERM, and a closed terminal with SIGHUP, which Windows lacks.
SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
# A signal that comes this long after the first is obeyed at once, as the clean-up may hang.
_MAX_DEFERRAL_SECONDS = 10.0


class _Handler:
    """Stands in for the program's own signal handlers, and calls them now or later."""

    def __init__(self) -> None:
        is_main = threading.current_thread() is threading.main_thread()  # No other thread gets signals.
        found = {number: signal.getsignal(number) for number in SIGNALS if is_main}
        self.originals: dict[int, Any] = {
            number: own for number, own in found.items() if own not in (None, signal.SIG_IGN)
        }
        self.fatal: int | None = None  # a signal that would have ended the process
        self._is_deferring, self._deferred, self._first_at = False, list[int](), 0.0

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self._first_at = self._first_at or time.monotonic()
        if self._is_deferring and time.monotonic() - self._first_at < _MAX_DEFERRAL_SECONDS:
            self._deferred.append(number)
            return
        was_deferring, self._is_deferring = self._is_deferring, True
        self._obey(number, frame)
        self._is_deferring, self._first_at = was_deferring, 0.0  # The program's handler lets the work go on.

    def defer(self) -> None:
        self._is_deferring = True

    def obey_deferred(self) -> None:
        while self._deferred:
            self._obey(self._deferred.pop(0), None)

    def _obey(self, number: int, frame: FrameType | None) -> None:
        if self.originals[number] == signal.SIG_DFL:
            self.fatal = number
            raise KeyboardInterrupt
        self.originals[number](number, frame)


@contextmanager
def orderly_interrupts(on_interrupt: Callable[[], None]) -> Iterator[Callable[[], None]]:
    """Yield a function to call when the clean-up begins. From then on, signals wait until the end of `with`.

    A signal that comes earlier interrupts the work, and so begins the clean-up itself. In the end each has
    its usual effect: one that would have ended the process does so after `on_interrupt` is called.
    """
    handler = _Handler()
    try:
        for number in handler.originals:
            signal.signal(number, handler)
        try:
            yield handler.defer
        except BaseException:
            with suppress(KeyboardInterrupt):  # The work has ended anyway, and its error says why.
                handler.obey_deferred()
            raise
        handler.obey_deferred()
    except KeyboardInterrupt:
        on_interrupt()
        raise
    finally:
        for number, original in handler.originals.items():
            if signal.getsignal(number) is handler:  # The program's handler may have set another.
                signal.signal(number, original)
        if handler.fatal:
            signal.raise_signal(handler.fatal)
    handler.obey_deferred()  # One may have come while the handlers were put back.
