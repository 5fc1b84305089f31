"""The errors that users can mend."""

import difflib
import inspect
import re
import traceback
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from rcd_dist.redaction import redact

# The paths of plug-ins' sources, and the names by which their users know them.
USER_FILES: dict[str, str] = {}


class InputError(ValueError):
    """Bad input. The message names the cause and the mend."""

    def __init__(self, message: str) -> None:
        super().__init__(redact(message))


class InputWarning(Warning):
    """Input that was used as it stands, but may not be what was meant.

    Examples
    --------
    Refuse such input, in place of going on with a warning:

    >>> import warnings
    >>> import rcd_dist
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", rcd_dist.InputWarning)
    """


class DamagedStoreError(InputError):
    """A matrix store is incomplete, or does not hold what its manifest says."""


class OutageError(InputError):
    """A disk, a store or the cluster failed. No run is to blame, so the sweep stops and none is `failed`."""


class SilentStoreError(OutageError):
    """A store does not answer, and asking it again would only add to the wait."""


class WorkerError(Exception):
    """What went wrong in another process, in words."""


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
    if type(error).__module__ == __name__ and isinstance(error, InputError):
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


@contextmanager
def refused_as(message: str, *kinds: type[Exception]) -> Iterator[None]:
    """For a library that reads a damaged file: its errors become bad input, with its words at the {}."""
    try:
        yield
    except InputError:
        raise
    except kinds as error:
        raise InputError(message.format(str(error)[:200])) from None


@contextmanager
def at(place: str) -> Iterator[None]:
    """Put `place` in front of any InputError's message."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """The message for a mistyped name, with the nearest known one."""
    choices = sorted(known)
    nearest = difflib.get_close_matches(str(name).lower(), [choice.lower() for choice in choices], 1, 0.5)
    guess = next((f" Did you mean {choice!r}?" for choice in choices if choice.lower() in nearest), "")
    return f"unknown {what} {name!r}.{guess} Known: {', '.join(choices) or 'none'}."


def require_known(what: str, names: Iterable[object], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise InputError(unknown(what, name, known))


@contextmanager
def write_outages(file: object) -> Iterator[None]:
    """For what a run must store: if that is refused, going on would only lose more work."""
    try:
        yield
    except OSError as error:
        raise OutageError(f"cannot write {file}: {error.strerror or error}. Check its folder.") from None


@contextmanager
def file_errors(action: str) -> Iterator[None]:
    """Turn the system's refusal of `action`, such as "read x.mtx", into bad input."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"cannot {action}: there is no such file or folder. Check the path.") from None
    except OSError as error:
        space = " and its free space" if action.startswith("write") else ""
        raise InputError(f"cannot {action}: {error.strerror or error}. Check the path{space}.") from None
