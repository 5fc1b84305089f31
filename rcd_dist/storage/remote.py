"""Requests to remote storage through fsspec. Each one returns, or fails or times out with a clear error."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from contextvars import ContextVar
from functools import partial
from typing import IO, Any, TypeVar

from rcd_dist.errors import InputError, StorageOutageError, StoreTimeoutError
from rcd_dist.redaction import redact

Answer = TypeVar("Answer")

TIMEOUT_SECONDS = 30.0
_BLOCK_BYTES = 2**23
_PATH_ERRORS = (FileExistsError, FileNotFoundError, IsADirectoryError, NotADirectoryError)
# fsspec runs all threads' requests on one event loop, but each in the context of the thread that made it.
_restart_timeout: ContextVar[Callable[[], None]] = ContextVar("restart_timeout", default=lambda: None)


def ask(address: str, request: Callable[[Any, str], Answer]) -> Answer:
    """Return `request(filesystem, path)` for the fsspec file system and path of `address`, with a timeout."""
    return _with_timeout(address, lambda: request(*_resolve(address)))


def put(filesystem: Any, path: str, content: bytes) -> None:
    """Write `content` to `path`, creating its folder if the file system needs one."""
    _with_makedirs(filesystem, path, partial(filesystem.pipe_file, path, content))


def matches(pattern: str) -> list[str]:
    """Return the sorted URLs that match the glob `pattern`."""

    def search(filesystem: Any, path: str) -> list[str]:
        # fsspec would rebuild the URL of a match without the host and the login, so reuse those of the
        # pattern.
        prefix = pattern.removesuffix(path)
        to_url = (lambda match: prefix + match) if prefix != pattern else filesystem.unstrip_protocol
        return [to_url(match) for match in sorted(filesystem.glob(path))]

    return ask(pattern, search)


def download(address: str, target: IO[bytes]) -> None:
    source = ask(address, lambda filesystem, path: filesystem.open(path, "rb"))
    while block := _with_timeout(address, partial(source.read, _BLOCK_BYTES)):
        target.write(block)
    _with_timeout(address, source.close)


def upload(source: IO[bytes], address: str) -> None:
    def begin(filesystem: Any, path: str) -> Any:
        return _with_makedirs(filesystem, path, partial(filesystem.open, path, "wb", block_size=_BLOCK_BYTES))

    target = ask(address, begin)
    while block := source.read(_BLOCK_BYTES):
        _with_timeout(address, partial(target.write, block))
    _with_timeout(address, target.close)


def _with_makedirs(filesystem: Any, path: str, write: Callable[[], Answer]) -> Answer:
    """Call `write`. If that fails, create the folder of `path` and call it again."""
    # Skip this for object stores, which are asynchronous. They have no folders, and `makedirs` would create a
    # bucket whose name was mistyped.
    if not filesystem.async_impl:
        with suppress(Exception):
            return write()
        with suppress(Exception):  # Another process may have just created it.
            filesystem.makedirs(path.rpartition("/")[0], exist_ok=True)
    return write()


def _resolve(address: str) -> tuple[Any, str]:
    import fsspec.asyn

    try:
        filesystem, path = fsspec.url_to_fs(address)
    except (ImportError, ValueError) as error:
        extra = '. For S3, install rcd_dist with its extra "s3".' if "s3fs" in str(error) else ""
        raise InputError(redact(f"cannot open {address}: {error}{extra}", address)) from None
    filesystem.invalidate_cache()  # Other processes write here too, so cached listings may be stale.
    if hasattr(filesystem, "get_s3"):
        fsspec.asyn.sync(filesystem.loop, _time_each_s3_request, filesystem, path)
    return filesystem, path


async def _time_each_s3_request(filesystem: Any, path: str) -> None:
    """Make each answer from S3 restart the timeout, because a listing takes one request per 1,000 keys."""
    await filesystem.set_session()
    client = await filesystem.get_s3(filesystem.split_path(path)[0] or None)
    client.meta.events.register("after-call.s3", lambda **_: _restart_timeout.get()(), unique_id=__name__)


def _with_timeout(address: str, work: Callable[[], Answer]) -> Answer:
    """Return `work()`, waiting at most `TIMEOUT_SECONDS` for each answer, and redact its errors.

    It runs in a daemon thread that can be abandoned, because file systems may retry for minutes or hang.
    """
    answer: Future[Answer] = Future()
    deadline = time.monotonic() + TIMEOUT_SECONDS

    def restart_timeout() -> None:
        nonlocal deadline
        deadline = time.monotonic() + TIMEOUT_SECONDS

    def attempt() -> None:
        _restart_timeout.set(restart_timeout)
        try:
            answer.set_result(work())
        except BaseException as error:
            answer.set_exception(error)

    thread = threading.Thread(target=attempt, name="rcd_dist store", daemon=True)
    thread.start()
    while thread.is_alive() and (remaining := deadline - time.monotonic()) > 0:
        thread.join(remaining)
    if not answer.done():
        raise StoreTimeoutError(
            f"the store at {address} has not answered for {TIMEOUT_SECONDS:g} s. Check that it runs and "
            "can be reached."
        )
    try:
        return answer.result()
    except InputError:
        raise
    except _PATH_ERRORS as error:
        raise type(error)(error.errno, redact(error.strerror or str(error), address)) from None
    except Exception as error:  # Each file system raises different exception types.
        cause = redact(f"{type(error).__name__}: {error}", address)
        raise StorageOutageError(
            f"the store at {address} failed ({cause}). Check that it runs and has room, and that this "
            "machine has its address and credentials."
        ) from None
