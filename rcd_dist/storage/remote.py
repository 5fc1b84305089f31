"""Requests to the store behind a URL. Each one ends: in an answer, or in an error that names the store."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import IO, Any, TypeVar

from rcd_dist.errors import InputError, StorageOutageError, StoreTimeoutError
from rcd_dist.redaction import redact

Answer = TypeVar("Answer")

PATIENCE_SECONDS = 30.0
_BLOCK = 2**23
_ABOUT_THE_PATH = (FileExistsError, FileNotFoundError, IsADirectoryError, NotADirectoryError)


def ask(address: str, request: Callable[[Any, str], Answer]) -> Answer:
    """Call `request` with the address's file system and path."""
    return _patiently(address, lambda: request(*_resolve(address)))


def put(filesystem: Any, path: str, content: bytes) -> None:
    _in_its_folder(filesystem, path, partial(filesystem.pipe_file, path, content))


def matches(pattern: str) -> list[str]:
    def search(filesystem: Any, path: str) -> list[str]:
        # The file system's own spelling of a match would drop the host and the login.
        front = pattern.removesuffix(path)
        spell = (lambda match: front + match) if front != pattern else filesystem.unstrip_protocol
        return [spell(match) for match in sorted(filesystem.glob(path))]

    return ask(pattern, search)


def download(address: str, target: IO[bytes]) -> None:
    source = ask(address, lambda filesystem, path: filesystem.open(path, "rb"))
    while block := _patiently(address, partial(source.read, _BLOCK)):
        target.write(block)
    _patiently(address, source.close)


def upload(source: IO[bytes], address: str) -> None:
    def begin(filesystem: Any, path: str) -> Any:
        return _in_its_folder(filesystem, path, partial(filesystem.open, path, "wb", block_size=_BLOCK))

    target = ask(address, begin)
    while block := source.read(_BLOCK):
        _patiently(address, partial(target.write, block))
    _patiently(address, target.close)


def _in_its_folder(filesystem: Any, path: str, write: Callable[[], Answer]) -> Answer:
    if not filesystem.async_impl:  # Object stores have no folders, and would make a mistyped bucket.
        with suppress(Exception):
            return write()
        with suppress(Exception):  # Another process may have been first.
            filesystem.makedirs(path.rpartition("/")[0], exist_ok=True)
    return write()


def _resolve(address: str) -> tuple[Any, str]:
    import fsspec

    try:
        filesystem, path = fsspec.url_to_fs(address)
    except (ImportError, ValueError) as error:
        extra = '. For S3, install rcd_dist with its extra "s3".' if "s3fs" in str(error) else ""
        raise InputError(redact(f"cannot open {address}: {error}{extra}", address)) from None
    filesystem.invalidate_cache()  # Other processes write here too.
    return filesystem, path


def _patiently(address: str, work: Callable[[], Answer]) -> Answer:
    """In a thread that can be left behind, as file systems retry for minutes or wait for ever."""
    answer: Future[Answer] = Future()

    def attempt() -> None:
        try:
            answer.set_result(work())
        except BaseException as error:
            answer.set_exception(error)

    thread = threading.Thread(target=attempt, name="rcd_dist store", daemon=True)
    thread.start()
    thread.join(PATIENCE_SECONDS)
    if not answer.done():
        raise StoreTimeoutError(
            f"the store at {address} has not answered for {PATIENCE_SECONDS:g} s. Check that it runs and "
            "can be reached."
        )
    try:
        return answer.result()
    except InputError:
        raise
    except _ABOUT_THE_PATH as error:
        raise type(error)(error.errno, redact(error.strerror or str(error), address)) from None
    except Exception as error:  # Each file system has errors of its own.
        cause = redact(f"{type(error).__name__}: {error}", address)
        raise StorageOutageError(
            f"the store at {address} failed ({cause}). Check that it runs and has room, and that this "
            "machine has its address and credentials."
        ) from None
