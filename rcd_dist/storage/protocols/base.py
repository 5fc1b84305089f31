"""File operations on any fsspec file system, with three guarantees that fsspec does not give.

A write replaces a file whole or not at all. A failure is never taken for absence, as it is by fsspec's
`exists`, `find` and `glob`. A long transfer reports its progress.
"""

import errno
import io
import math
import posixpath
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any

from fsspec.spec import AbstractBufferedFile, AbstractFileSystem
from fsspec.utils import glob_translate

from rcd_dist.storage.local import TEMPORARY_NAME, temporary_name
from rcd_dist.storage.progress import ProgressTimer

Write = Callable[[bytes], object]
# A path without a final slash, and whether it is a folder.
Entry = tuple[str, bool]

_READ_AHEAD_BYTES = 2**16


@contextmanager
def unless_absent() -> Iterator[None]:
    """Suppress an error that says that a path does not exist. SMB says so only by the error's number."""
    try:
        yield
    except (FileNotFoundError, NotADirectoryError):
        pass
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.ENOTDIR):
            raise


class Store:
    """A file system for the length of one request. Each subclass handles the quirks of one protocol."""

    retries_by_itself = False
    upload_block_bytes: int | None = None

    def __init__(self, filesystem: Any, timer: ProgressTimer) -> None:
        self.filesystem, self.timer = filesystem, timer
        filesystem.invalidate_cache()  # Other processes write here too, so cached listings may be stale.

    def connect(self, path: str) -> None:
        """Prepare for a request about `path`."""

    def disconnect(self) -> None:
        """Make the next request use a new connection, as this one may be broken for good."""
        self.filesystem.clear_instance_cache()

    def type_of(self, path: str) -> str | None:
        """Return fsspec's type of `path`, such as "file" or "directory", or None if nothing is there."""
        with unless_absent():
            return str(self.filesystem.info(path)["type"])
        return None

    def entries(self, path: str) -> list[Entry]:
        """Return what is in this folder, or nothing if it does not exist. A file lists itself."""
        found = []
        with unless_absent():
            for entry in self._list(path):
                found.append(entry)
                self.timer.restart()
            return found
        return []

    def _list(self, path: str) -> Iterator[Entry]:
        for info in self.filesystem.ls(path, detail=True):
            # An object store may list an empty key for the folder itself, as the S3 console makes one.
            if info["name"] != f"{path}/":
                yield info["name"].rstrip("/"), info["type"] == "directory"

    def _walk(self, path: str, depth: float) -> Iterator[Entry]:
        for name, is_folder in self.entries(path):
            if name != path and not TEMPORARY_NAME.fullmatch(posixpath.basename(name)):
                yield name, is_folder
                if is_folder and depth > 1:
                    yield from self._walk(name, depth - 1)

    def files(self, path: str) -> list[str]:
        """Return the paths of the files below this folder, apart from unfinished uploads."""
        return [name for name, is_folder in self._walk(path, math.inf) if not is_folder]

    def glob(self, pattern: str) -> list[str]:
        # Search from the last folder before any wildcard, and only as deep as the pattern can match.
        folder = posixpath.dirname(re.split(r"[*?[]", pattern)[0])
        depth = math.inf if "**" in pattern else pattern[len(folder) :].strip("/").count("/") + 1
        return [name for name, _ in self._walk(folder, depth) if re.match(glob_translate(pattern), name)]

    def download(self, path: str, write: Write) -> None:
        with self._open(path, "rb", _READ_AHEAD_BYTES) as file:
            if isinstance(file, io.BytesIO):  # All readers of a file in memory share its position.
                write(file.getvalue())
            else:
                self.timer.copy(file.read, write)

    def upload(self, source: IO[bytes], path: str) -> None:
        """Write to a temporary file and rename it, because most servers overwrite a file in place."""
        temp = _temporary_path_beside(path)
        try:
            self._write(source, temp)
            self.timer.restart()
            self._replace(temp, path)
        except BaseException as error:
            with suppress(Exception):
                self.filesystem.rm_file(temp)
            if not isinstance(error, NotImplementedError):
                raise
            source.seek(0)  # This store can neither rename nor copy.
            self._write(source, path)

    def _write(self, source: IO[bytes], path: str) -> None:
        file = self._create(path)
        try:
            self.timer.copy(source.read, file.write)
            self.timer.restart()
            file.close()
        except BaseException:
            with suppress(Exception):
                if isinstance(file, AbstractBufferedFile):
                    file.closed = True  # Otherwise garbage collection would publish what it has so far.
                    file.discard()
                else:
                    file.close()
            raise

    def _create(self, path: str) -> Any:
        """Open a new file, and make its folder if that fails."""
        with suppress(Exception):
            return self._open(path, "wb", self.upload_block_bytes)
        with suppress(Exception):  # Another process may have just made it.
            self.filesystem.makedirs(posixpath.dirname(path), exist_ok=True)
        return self._open(path, "wb", self.upload_block_bytes)

    def _open(self, path: str, mode: str, block_size: int | None) -> Any:
        return self.filesystem.open(path, mode, block_size=block_size)

    def _replace(self, temp: str, path: str) -> None:
        try:
            self._rename(temp, path)
        except FileExistsError:  # This server renames only to a free name.
            self._rename(path, old := _temporary_path_beside(path))
            try:
                self._rename(temp, path)
            except BaseException:
                self._rename(old, path)
                raise
            self.filesystem.rm_file(old)

    def _rename(self, old: str, new: str) -> None:
        if getattr(self.filesystem.mv, "__func__", None) is AbstractFileSystem.mv:
            # The default `mv` does the same, but takes a name with brackets for a pattern.
            self.filesystem.cp_file(old, new)
            self.filesystem.rm_file(old)
        else:
            self.filesystem.mv(old, new)

    def remove(self, path: str) -> None:
        with unless_absent():
            if self.type_of(path):
                self.filesystem.rm_file(path)

    def remove_temporary_files(self, folder: str, older_than: float) -> None:
        for path, is_folder in self.entries(folder):
            if not is_folder and TEMPORARY_NAME.fullmatch(posixpath.basename(path)):
                with suppress(NotImplementedError), unless_absent():
                    if not older_than or self._age_in_seconds(path) > older_than:
                        self.remove(path)

    def _age_in_seconds(self, path: str) -> float:
        return time.time() - float(self.filesystem.modified(path).timestamp())


def _temporary_path_beside(path: str) -> str:
    return posixpath.join(posixpath.dirname(path), temporary_name())
