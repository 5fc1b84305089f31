"""Standard streams that can lose their reader, as in `rcd run ... 2>&1 | head`, without ending the work."""

import os
import sys
from collections.abc import Callable
from typing import Any, TextIO, cast


class _Tolerant:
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
        except BrokenPipeError:
            # The descriptor is replaced too, for Python's last flush and for processes that start later.
            os.dup2(nowhere := os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
            os.close(nowhere)


def tolerant(stream: TextIO) -> TextIO:
    """`stream`, discarding what is written once nobody reads it."""
    return stream and cast(TextIO, _Tolerant(stream))


def tolerate_closed_pipes() -> None:
    sys.stdout, sys.stderr = tolerant(sys.stdout), tolerant(sys.stderr)


def dask_setup(_worker: object) -> None:
    """Dask calls this in a worker that preloads this module. A local worker shares the client's streams."""
    tolerate_closed_pipes()
