"""The errors that users can mend."""

import difflib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager

from rcd_dist.redaction import redact


class InputError(ValueError):
    """Bad input. The message names the cause and the mend."""

    def __init__(self, message: str) -> None:
        super().__init__(redact(message))


class DamagedStoreError(InputError):
    """A matrix store is incomplete, or does not hold what its manifest says."""


class OutageError(InputError):
    """A disk, a store or the cluster failed. No run is to blame, so the sweep stops and none is `failed`."""


class SilentStoreError(OutageError):
    """A store does not answer, and asking it again would only add to the wait."""


class WorkerError(Exception):
    """What went wrong in another process, in words."""


def describe(error: BaseException) -> str:
    return redact(str(error) if isinstance(error, WorkerError) else f"{type(error).__name__}: {error}")


def portable(error: BaseException) -> Exception:
    """A form that can be sent to any process, and holds no credentials."""
    return error if isinstance(error, InputError) else WorkerError(describe(error))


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
