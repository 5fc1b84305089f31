"""Showing a sweep's progress on standard error: a live bar, or plain lines in a log."""

import logging
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TextIO

from rich.console import Console
from rich.live import Live
from rich.text import Text

from rcd_dist.base.terminal import make_console, printable, say
from rcd_dist.errors import InputWarning
from rcd_dist.redaction import redact

logger = logging.getLogger("rcd_dist")
logger.addHandler(logging.NullHandler())
_SECONDS_BETWEEN_FRAMES = 0.25
# In a log, the pause between lines grows from the first of these to the second (in seconds), so that the log
# of a week-long sweep stays readable.
_FIRST_PAUSE, _LONGEST_PAUSE = 2.0, 60.0
_BAR_WIDTH = 20
_MAX_DETAILS = 8


@dataclass(frozen=True)
class Progress:
    """A snapshot of progress. `details` are extra lines to show below the bar."""

    done: int
    seconds_left: float | None = None
    details: Sequence[str] = ()


class Display:
    """Prints messages and progress bars to `log` or standard error, or nothing if `visible` is False."""

    def __init__(self, visible: bool = True, log: TextIO | None = None) -> None:
        self._console, self._has_log = make_console(stderr=True, quiet=not visible, file=log), log is not None

    def say(self, text: str) -> None:
        """Print a message and pass it to `logging`, with any credentials hidden."""
        text = redact(text)
        logger.log(logging.WARNING if text.startswith("Warning") else logging.INFO, "%s", printable(text))
        say(self._console, text)

    def warn(self, text: str) -> None:
        """Give an `InputWarning`, or write it to the log, as nobody sees a detached sweep's warnings."""
        if self._has_log:
            self.say(f"Warning: {text}")
        else:
            warnings.warn(text, InputWarning, stacklevel=1)

    @contextmanager
    def bar(self, title: str, total: int, progress: Callable[[], Progress]) -> Iterator[Callable[[], None]]:
        """Show a progress bar inside `with`, and yield a function that refreshes it.

        Call that function often. It calls `progress` only when the display is due for an update.
        """
        console = self._console
        is_live = (console.is_interactive or console.is_jupyter) and not console.quiet
        pause = _SECONDS_BETWEEN_FRAMES if is_live else _FIRST_PAUSE
        started = shown = time.monotonic()

        def show() -> None:
            draw(printable("\n".join(_lines(title, total, progress(), time.monotonic() - started))))

        def show_if_due() -> None:
            nonlocal pause, shown
            if time.monotonic() - shown >= pause:
                show()
                pause, shown = pause if is_live else min(1.5 * pause, _LONGEST_PAUSE), time.monotonic()

        with _canvas(console, is_live) as draw:
            yield show_if_due
            show()


@contextmanager
def _canvas(console: Console, is_live: bool) -> Iterator[Callable[[str], None]]:
    """Yield a function that shows a text. On a live display, each text replaces the one before."""
    if not is_live:
        yield lambda text: say(console, text)
    elif console.is_jupyter:  # rich would need ipywidgets, and its bar would not be saved with the notebook.
        from IPython.display import display

        output = display({"text/plain": ""}, raw=True, display_id=True)
        yield lambda text: output.update({"text/plain": text}, raw=True)
    else:
        with Live(console=console, auto_refresh=False, redirect_stdout=False) as live:
            yield lambda text: live.update(Text(text), refresh=True)


def _lines(title: str, total: int, progress: Progress, elapsed: float) -> Iterator[str]:
    bar = f"[{'#' * (_BAR_WIDTH * progress.done // max(total, 1)):{_BAR_WIDTH}}]"
    line = f"{title:17} {bar} {progress.done}/{total} in {format_duration(elapsed)}"
    if progress.seconds_left is not None and progress.done < total:
        line += f", about {format_duration(progress.seconds_left)} left"
    yield line
    yield from (f"  {detail}" for detail in progress.details[:_MAX_DETAILS])
    if len(progress.details) > _MAX_DETAILS:
        yield f"  and {len(progress.details) - _MAX_DETAILS:,} more"


def format_duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.{1 if seconds < 10 * length else 0}f} {unit}"
    return f"{max(seconds, 1):.0f} s"
