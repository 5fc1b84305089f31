"""Standard streams that survive a closed pipe, so that `rcd run ... 2>&1 | head` does not end the work."""

import errno
import os
import sys
from collections.abc import Callable
from typing import Any, TextIO, cast


class _PipeTolerantStream:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._attempt(self._stream.write, text)
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def _attempt(self, action: Callable[..., object], *arguments: str) -> None:
        try:
            action(*arguments)
        except OSError as error:
            # A closed terminal gives EIO.
            if not isinstance(error, BrokenPipeError) and error.errno != errno.EIO:
                raise
            # Redirect the file descriptor itself, so that Python's flush at exit and child processes that
            # start later do not fail either.
            os.dup2(devnull := os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
            os.close(devnull)


def tolerant(stream: TextIO) -> TextIO:
    """Wrap `stream` so that it discards its output once the reader has closed the pipe."""
    return stream and cast(TextIO, _PipeTolerantStream(stream))


def tolerate_closed_pipes() -> None:
    sys.stdout, sys.stderr = tolerant(sys.stdout), tolerant(sys.stderr)


def dask_setup(_worker: object) -> None:
    """Protect a worker's streams too, since a local worker shares them with the client.

    Dask calls this function in each worker that preloads this module.
    """
    tolerate_closed_pipes()
