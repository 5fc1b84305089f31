"""Requests to remote storage through fsspec. Each one returns, or fails or times out with a clear error."""

import errno
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import IO, TYPE_CHECKING, Any, TypeVar

from rcd_dist.errors import InputError, StorageOutageError, StoreTimeoutError
from rcd_dist.redaction import redact
from rcd_dist.storage.progress import ProgressTimer

if TYPE_CHECKING:
    from rcd_dist.storage.protocols.base import Store

Answer = TypeVar("Answer")

TIMEOUT_SECONDS = 30.0
_SECONDS_BEFORE_RETRY = 0.2
_SECONDS_TO_CLEAN_UP = 1.0
_PATH_ERRORS = {
    errno.EEXIST: FileExistsError,
    errno.EISDIR: IsADirectoryError,
    errno.ENOENT: FileNotFoundError,
    errno.ENOTDIR: NotADirectoryError,
}


def ask(address: str, request: Callable[[Any, str], Answer]) -> Answer:
    """Return `request(filesystem, path)` for the fsspec file system and path of `address`."""
    return call(address, lambda store, path: request(store.filesystem, path))


def matches(pattern: str) -> list[str]:
    """Return the sorted URLs that match the glob `pattern`."""

    def search(store: "Store", path: str) -> list[str]:
        # fsspec would rebuild the URL of a match without the host and the login, so reuse those of the
        # pattern.
        prefix = pattern.removesuffix(path)
        to_url = (lambda match: prefix + match) if prefix != pattern else store.filesystem.unstrip_protocol
        return [to_url(match) for match in sorted(store.glob(path))]

    return call(pattern, search)


def download(address: str, target: IO[bytes]) -> None:
    """Make `target`, which is in memory or a temporary file, a copy of the file at `address`."""

    def write(block: bytes) -> None:
        try:
            target.write(block)
        except OSError as error:
            raise StorageOutageError(
                f"cannot download {address} to {tempfile.gettempdir()}: {error.strerror}. Set TMPDIR to a "
                "folder with more room."
            ) from None

    def attempt(store: "Store", path: str) -> None:
        target.seek(0)
        target.truncate()
        store.download(path, write)

    call(address, attempt)


def upload(source: IO[bytes], address: str) -> None:
    """Replace the file at `address` by all of `source`, or else leave it as it is."""

    def attempt(store: "Store", path: str) -> None:
        source.seek(0)
        store.upload(source, path)

    call(address, attempt)


def call(address: str, request: Callable[["Store", str], Answer]) -> Answer:
    """Return `request(store, path)` for `address`, unless it makes no progress for `TIMEOUT_SECONDS`.

    It runs in a daemon thread that can be abandoned, because file systems may retry for minutes or hang. A
    request must be safe to repeat.
    """
    answer: Future[Answer] = Future()
    timer = ProgressTimer(TIMEOUT_SECONDS)

    def work() -> None:
        try:
            answer.set_result(_with_retry(address, request, timer))
        except BaseException as error:
            answer.set_exception(error)

    thread = threading.Thread(target=work, name="rcd_dist store", daemon=True)
    try:
        thread.start()
        while thread.is_alive() and (remaining := timer.seconds_left) > 0:
            thread.join(remaining)
    except BaseException:
        timer.is_abandoned = True
        wait([answer], _SECONDS_TO_CLEAN_UP)  # Let an upload delete its parts before the process exits.
        raise
    if not answer.done():
        timer.is_abandoned = True
        raise StoreTimeoutError(
            f"the store at {address} has not answered for {TIMEOUT_SECONDS:g} s. Check that it runs and "
            "can be reached."
        )
    try:
        return answer.result()
    except InputError:
        raise
    except Exception as error:  # Each file system raises different exception types.
        if isinstance(error, OSError) and (kind := _path_error_class(error)):
            raise kind(error.errno, redact(error.strerror or str(error), address)) from None
        cause = redact(f"{type(error).__name__}: {error}", address)
        raise StorageOutageError(
            f"the store at {address} failed ({cause}). Check that it runs and has room, and that this "
            "machine has its address and credentials."
        ) from None


def _with_retry(
    address: str, request: Callable[["Store", str], Answer], timer: ProgressTimer, may_retry: bool = True
) -> Answer:
    """Make the request, and once more on a new connection if it fails, so that one glitch stops no sweep."""
    store = None
    try:
        store, path = _resolve(address, timer)
        store.connect(path)
        return request(store, path)
    except Exception as error:
        if isinstance(error, InputError) or _path_error_class(error) or (store and store.retries_by_itself):
            raise
        if store:
            store.disconnect()
        if not may_retry:
            raise
    time.sleep(_SECONDS_BEFORE_RETRY)
    timer.restart()
    return _with_retry(address, request, timer, may_retry=False)


def _path_error_class(error: Exception) -> type[OSError] | None:
    """Return the built-in class of an error about the path. Some stores set only its class or its number."""
    number = error.errno if isinstance(error, OSError) else None
    for known_number, kind in _PATH_ERRORS.items():
        if isinstance(error, kind) or number == known_number:
            return kind
    return None


def _resolve(address: str, timer: ProgressTimer) -> tuple["Store", str]:
    # These imports are slow, and local files do without them.
    import fsspec

    from rcd_dist.storage.protocols.catalogue import store_class

    try:
        filesystem, path = fsspec.url_to_fs(address)
    except (ImportError, ValueError) as error:
        extra = '. For S3, install rcd_dist with its extra "s3".' if "s3fs" in str(error) else ""
        raise InputError(redact(f"cannot open {address}: {error}{extra}", address)) from None
    return store_class(filesystem)(filesystem, timer), path
