"""What a sweep tells on standard error: a bar on a terminal, plain lines in a log."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

from rcd_dist.terminal import make_console, say

_SECONDS_BETWEEN_LINES = 10
_BAR_WIDTH = 20


class Display:
    def __init__(self, visible: bool = True) -> None:
        self._console = make_console(stderr=True, quiet=not visible)

    def say(self, text: str) -> None:
        say(self._console, text)

    @contextmanager
    def bar(self, title: str, total: int) -> Iterator[Callable[[], None]]:
        """Yields the function that counts one step as done."""
        if not self._console.is_terminal:
            yield self._line_counter(title, total)
            return
        columns = (f"{title:17}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
        with Progress(*columns, console=self._console, refresh_per_second=4) as progress:
            task = progress.add_task(title, total=total)
            yield lambda: progress.advance(task)

    def _line_counter(self, title: str, total: int) -> Callable[[], None]:
        done, last_line = 0, time.monotonic()

        def advance() -> None:
            nonlocal done, last_line
            done += 1
            if done == total or time.monotonic() - last_line > _SECONDS_BETWEEN_LINES:
                last_line = time.monotonic()
                self.say(f"{title:17} [{'#' * (_BAR_WIDTH * done // total):{_BAR_WIDTH}}] {done}/{total}")

        return advance
