"""The exceptions and warnings that users see, and helpers that word their messages."""

import difflib
import errno
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager

from rcd_dist.redaction import redact

# These mean that the disk has failed or is full, where other errors mean that the path is wrong.
DISK_FAULTS = {errno.EDQUOT, errno.EFBIG, errno.EIO, errno.ENOSPC, errno.ESTALE}
# A mounted share gives these when it loses its server.
DISK_FAULTS |= {errno.ECONNRESET, errno.EHOSTDOWN, errno.EHOSTUNREACH, errno.ENOTCONN, errno.ETIMEDOUT}


class InputError(ValueError):
    """Raised for input that cannot be used. The message names the cause and the fix.

    Whatever makes an `rcd` command exit with status 2 raises this, or its subclass `StorageError`.

    Parameters
    ----------
    message : str
        What is wrong. Passwords and tokens in it are masked.

    Examples
    --------
    >>> import rcd_dist
    >>> try:
    ...     rcd_dist.load_matrix("absent.mtx")
    ... except rcd_dist.InputError as error:
    ...     print(error)
    cannot read absent.mtx: there is no such file or folder. Check the path.
    """

    def __init__(self, message: str) -> None:
        super().__init__(redact(message))


class InputWarning(Warning):
    """Given for input that was used as it stands, but may not be what was meant.

    Examples
    --------
    To refuse such input, turn the warning into an error:

    >>> import warnings
    >>> import rcd_dist
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", rcd_dist.InputWarning)
    """


class StorageError(InputError):
    """Raised when a disk or a store fails: it is full, does not answer, or returns damaged data.

    The input may well be right, so the same call can succeed once the storage works again. A sweep keeps
    its finished runs. This is a subclass of `InputError`, so catch it first to tell the two apart.

    Parameters
    ----------
    message : str
        What failed. Passwords and tokens in it are masked.

    Examples
    --------
    >>> import rcd_dist
    >>> try:
    ...     rcd_dist.load_matrix("absent.mtx")
    ... except rcd_dist.StorageError:
    ...     print("Try again later.")
    ... except rcd_dist.InputError:
    ...     print("Correct the input.")
    Correct the input.
    """


class DamagedStoreError(StorageError):
    """A matrix store is incomplete, or does not hold what its manifest says."""


class OutageError(InputError):
    """Storage or the cluster has stopped working. The sweep stops, and no run is marked `failed`."""


class StorageOutageError(OutageError, StorageError):
    """A disk or a store has stopped working."""


class StoreTimeoutError(StorageOutageError):
    """A store does not answer. Asking it again, even to clean up, would only add to the wait."""


class WorkerError(Exception):
    """An error from another process, reduced to its description."""


@contextmanager
def refused_as(message: str, *kinds: type[Exception]) -> Iterator[None]:
    """Turn a library's errors of these kinds into an InputError. Their text replaces the {} in `message`."""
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
    """Return the message for an unknown name, which suggests the nearest known one."""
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
    """Stop the sweep if a run cannot store this file, as going on would only lose more work."""
    try:
        yield
    except OSError as error:
        raise StorageOutageError(
            f"cannot write {file}: {error.strerror or error}. Check its folder."
        ) from None


@contextmanager
def file_errors(action: str) -> Iterator[None]:
    """Turn an OSError during `action`, such as "read x.mtx", into an InputError or a StorageError."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"cannot {action}: there is no such file or folder. Check the path.") from None
    except OSError as error:
        space = " and its free space" if action.startswith("write") else ""
        kind = StorageError if error.errno in DISK_FAULTS else InputError
        raise kind(f"cannot {action}: {error.strerror or error}. Check the path{space}.") from None
