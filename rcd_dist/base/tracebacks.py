"""Describing an error with the file and line of the user's code that caused it."""

import inspect
import re
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from rcd_dist.errors import InputError, WorkerError
from rcd_dist.redaction import redact

# The paths of plug-ins' sources, and the names by which their users know them.
USER_FILES: dict[str, str] = {}


def describe(error: BaseException, anywhere: bool = False) -> str:
    """With the innermost file and line of a plug-in that it passed through; with `anywhere`, of any file."""
    if isinstance(error, WorkerError):
        return redact(str(error))
    message = error.msg if isinstance(error, SyntaxError) else str(error)
    place = _place(error, anywhere)
    if place and type(error).__module__.startswith("numba."):  # It goes on for pages.
        lines = (line.strip() for line in re.sub(r"\x1b\[[\d;]*m", "", message).splitlines())
        message = " ".join([line for line in lines if line and not line.startswith("Failed in")][:3])
        message = re.split(r' (?:File "|During: )', message)[0]
    return redact(f"{place}{type(error).__name__}{': ' if message else ''}{message}")


def _place(error: BaseException, anywhere: bool) -> str:
    places = [(frame.f_code.co_filename, line) for frame, line in traceback.walk_tb(error.__traceback__)]
    if isinstance(error, SyntaxError):
        places.append((str(error.filename), error.lineno or 1))
    elif type(error).__module__.startswith("numba."):  # Its message quotes the innermost place first.
        quoted = re.findall(r'File "(.+?)", line (\d+)', str(error))
        places += [(str(Path(file).resolve()), int(line)) for file, line in reversed(quoted)]
    names = {str(Path(file).resolve()): name for file, name in list(USER_FILES.items())} | USER_FILES
    for file, line in reversed(places):
        if file in names or (anywhere and not file.startswith("<")):
            return f"{names.get(file, file)}, line {line}: "
    return ""


def definition_of(defined: Any) -> str:
    """The file and line of a function or class."""
    with suppress(OSError, TypeError):
        file = inspect.getfile(defined)
        return f"{USER_FILES.get(file, file)}, line {inspect.getsourcelines(defined)[1]}"
    return str(defined.__qualname__)


def portable(error: BaseException) -> Exception:
    """A form that can be sent to any process, and holds no credentials."""
    if type(error).__module__ == InputError.__module__ and isinstance(error, InputError):
        return type(error)(f"{place}{error}") if (place := _place(error, False)) else error
    return WorkerError(describe(error))


@contextmanager
def plugin_errors() -> Iterator[None]:
    """An error that passed through a plug-in is bad input, not a fault of ours."""
    try:
        yield
    except (Exception, SystemExit) as error:
        if not _place(error, False):
            raise
        raise InputError(describe(error)) from None
