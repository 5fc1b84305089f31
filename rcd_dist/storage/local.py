"""Operations on local files that replace a file atomically, and never take a failure for absence."""

import errno
import os
import re
import shutil
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

Answer = TypeVar("Answer")

TEMPORARY_NAME = re.compile(r"\.[0-9a-f]{32}\.partial")
IN_USE_RETRY_SECONDS = 5.0
# Windows gives EINVAL for a name that no file can have, such as a glob pattern.
_ABSENT = {errno.EINVAL, errno.ELOOP, errno.ENAMETOOLONG, errno.ENOENT, errno.ENOTDIR}


def temporary_name() -> str:
    return f".{uuid.uuid4().hex}.partial"


def retry_while_in_use(operation: Callable[[], Answer], is_permitted: Callable[[], bool]) -> Answer:
    """Return `operation()`, and repeat it for a while if it raises PermissionError although `is_permitted()`.

    Windows refuses to replace or delete a file while anyone has it open, and to open one that is being
    replaced. Its shares do the same to clients on any system.
    """
    deadline, pause = time.monotonic() + IN_USE_RETRY_SECONDS, 0.001
    while True:
        try:
            return operation()
        except PermissionError as error:
            if not is_permitted():
                raise
            if time.monotonic() > deadline:
                advice = f"{error.strerror or error}. If another program has the file open, close it"
                raise PermissionError(error.errno, advice, error.filename) from None
        time.sleep(pause)
        pause = min(2 * pause, 0.1)


def file_mode(path: str) -> int | None:
    """Return the `st_mode` of `path`, or None if nothing is there."""
    try:
        return os.stat(path).st_mode  # noqa: PTH116 - faster
    except ValueError:  # No file has this name.
        return None
    except OSError as error:
        if error.errno in _ABSENT:
            return None
        raise


def open_to_read(path: str) -> BinaryIO:
    return retry_while_in_use(
        lambda: open(path, "rb"),  # noqa: PTH123 - faster
        lambda: os.access(path, os.R_OK) and not Path(path).is_dir(),
    )


def files_below(top: Path) -> Iterator[Path]:
    def raise_unless_absent(error: OSError) -> None:
        if error.errno not in _ABSENT:
            raise error

    for folder, _, names in os.walk(top, onerror=raise_unless_absent):
        yield from filter(Path.is_file, (Path(folder, name) for name in names))


def remove(path: Path) -> None:
    retry_while_in_use(lambda: path.unlink(missing_ok=True), lambda: os.access(path.parent, os.W_OK))


def remove_temporary_files(folder: Path, older_than: float) -> None:
    for temp in folder.glob(".*.partial"):
        with suppress(FileNotFoundError, PermissionError):
            is_old = not older_than or time.time() - temp.lstat().st_mtime > older_than
            if is_old and TEMPORARY_NAME.fullmatch(temp.name):
                (shutil.rmtree if temp.is_dir() and not temp.is_symlink() else os.unlink)(temp)


@contextmanager
def replacing_file(path: Path, durable: bool) -> Iterator[BinaryIO]:
    """Yield a temporary file that replaces `path` on success, and is deleted on an error."""
    target = path.resolve() if path.is_symlink() else path
    target.parent.mkdir(parents=True, exist_ok=True)
    temp = target.with_name(temporary_name())
    try:
        with temp.open("wb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        _rename(temp.replace, target)
    except BaseException:
        with suppress(OSError):
            temp.unlink()
        raise


def replace_folder(folder: Path, files: dict[str, bytes]) -> None:
    """Write `files` into a temporary folder, which then takes the place of `folder`."""
    new, old = folder.with_name(temporary_name()), folder.with_name(temporary_name())
    try:
        for name, content in files.items():
            (new / name).parent.mkdir(parents=True, exist_ok=True)
            (new / name).write_bytes(content)
        with suppress(FileNotFoundError):
            _rename(folder.rename, old)
        _rename(new.rename, folder)
    except BaseException:
        with suppress(OSError):  # This fails, as it should, once the new folder is in place.
            old.rename(folder)
        raise
    finally:
        for leftover in (new, old):
            shutil.rmtree(leftover, ignore_errors=True)


def _rename(rename: Callable[[Path], Path], target: Path) -> None:
    retry_while_in_use(lambda: rename(target), lambda: os.access(target.parent, os.W_OK))
