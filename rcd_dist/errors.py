"""The errors that users can mend."""

import difflib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message names the cause and the mend."""


class DamagedStoreError(InputError):
    """A matrix store is incomplete, or does not hold what its manifest says."""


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
def file_errors(action: str) -> Iterator[None]:
    """Turn the system's refusal of `action`, such as "read x.mtx", into bad input."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"cannot {action}: there is no such file or folder. Check the path.") from None
    except OSError as error:
        space = " and its free space" if action.startswith("write") else ""
        raise InputError(f"cannot {action}: {error.strerror or error}. Check the path{space}.") from None
