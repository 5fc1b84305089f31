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

# Maps the path of each plug-in's source file to the name that messages show for it.
USER_FILES: dict[str, str] = {}


def describe(error: BaseException, anywhere: bool = False) -> str:
    """Return a short description of `error`, with credentials hidden.

    It starts with the innermost file and line of a plug-in in the traceback, if there is one. With
    `anywhere`, any file counts, not only a plug-in's.
    """
    if isinstance(error, WorkerError):
        return redact(str(error))
    message = error.msg if isinstance(error, SyntaxError) else str(error)
    place = _file_and_line(error, anywhere)
    # Numba's messages run to pages, so keep only the first few lines.
    if place and type(error).__module__.startswith("numba."):
        lines = (line.strip() for line in re.sub(r"\x1b\[[\d;]*m", "", message).splitlines())
        message = " ".join([line for line in lines if line and not line.startswith("Failed in")][:3])
        message = re.split(r' (?:File "|During: )', message)[0]
    return redact(f"{place}{type(error).__name__}{': ' if message else ''}{message}")


def _file_and_line(error: BaseException, anywhere: bool) -> str:
    """Return "file, line N: " for the innermost plug-in frame (any file's, with `anywhere`), or else ""."""
    places = [(frame.f_code.co_filename, line) for frame, line in traceback.walk_tb(error.__traceback__)]
    if isinstance(error, SyntaxError):
        places.append((str(error.filename), error.lineno or 1))
    elif type(error).__module__.startswith("numba."):  # Numba's message lists the innermost frame first.
        quoted = re.findall(r'File "(.+?)", line (\d+)', str(error))
        places += [(str(Path(file).resolve()), int(line)) for file, line in reversed(quoted)]
    names = {str(Path(file).resolve()): name for file, name in list(USER_FILES.items())} | USER_FILES
    for file, line in reversed(places):
        if file in names or (anywhere and not file.startswith("<")):
            return f"{names.get(file, file)}, line {line}: "
    return ""


def definition_of(defined: Any) -> str:
    """Return the file and line that define a function or class, or its name if they are unknown."""
    with suppress(OSError, TypeError):
        file = inspect.getfile(defined)
        return f"{USER_FILES.get(file, file)}, line {inspect.getsourcelines(defined)[1]}"
    return str(defined.__qualname__)


def picklable_error(error: BaseException) -> Exception:
    """Return a form of `error` that any process can unpickle, and that holds no credentials."""
    if type(error).__module__ == InputError.__module__ and isinstance(error, InputError):
        return type(error)(f"{place}{error}") if (place := _file_and_line(error, False)) else error
    return WorkerError(describe(error))


@contextmanager
def plugin_errors() -> Iterator[None]:
    """Turn an error whose traceback passes through a plug-in into an InputError, as it is not our bug."""
    try:
        yield
    except (Exception, SystemExit) as error:
        if not _file_and_line(error, False):
            raise
        raise InputError(describe(error)) from None
