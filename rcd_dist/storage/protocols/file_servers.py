"""SFTP, FTP and SMB servers."""

import errno
import ftplib
import posixpath
import stat
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import IO, Any, TypeVar

from rcd_dist.storage.local import retry_while_in_use
from rcd_dist.storage.protocols.base import Entry, Store, Write, unless_absent

Answer = TypeVar("Answer")


class Sftp(Store):
    def connect(self, path: str) -> None:
        if self.filesystem.ftp.get_channel().closed:  # fsspec would keep a dead connection for ever.
            self.filesystem._connect()

    def disconnect(self) -> None:
        self.filesystem.client.close()

    def _list(self, path: str) -> Iterator[Entry]:
        if (found := self.type_of(path)) == "directory":
            for item in self.filesystem.ftp.listdir_iter(path):
                yield posixpath.join(path, item.filename), stat.S_ISDIR(item.st_mode)
        elif found:
            yield path, False

    def _rename(self, old: str, new: str) -> None:
        try:
            self.filesystem.ftp.posix_rename(old, new)
        except OSError as error:
            if error.errno:  # The error has no number if the server only lacks this extension.
                raise
            if self.type_of(new) == "file":
                raise FileExistsError(new) from None
            self.filesystem.ftp.rename(old, new)


class Ftp(Store):
    """Every request has a connection of its own."""

    def connect(self, path: str) -> None:
        ftp, timer = self.filesystem.ftp, self.timer

        def read_listing(command: str, take_line: Callable[[str], object]) -> None:
            try:
                type(ftp).retrlines(ftp, command, timer.watching(take_line))
            except ftplib.Error as error:
                # fsspec takes any of ftplib's errors for a missing folder. Only 450 and 5xx can mean that.
                if isinstance(error, ftplib.error_perm) or str(error).startswith("450"):
                    raise
                raise ConnectionError(str(error)) from None

        ftp.retrlines = read_listing

    def download(self, path: str, write: Write) -> None:
        try:
            self.filesystem.ftp.retrbinary(f"RETR {path}", self.timer.watching(write))
        except ftplib.error_perm:
            if (found := self.type_of(path)) == "file":
                raise
            raise (IsADirectoryError if found else FileNotFoundError)(path) from None

    def _write(self, source: IO[bytes], path: str) -> None:
        def send() -> None:
            self.filesystem.ftp.storbinary(f"STOR {path}", source, callback=lambda _: self.timer.restart())

        try:
            send()
        except ftplib.error_perm:
            self._make_folder(posixpath.dirname(path))
            source.seek(0)
            send()

    def _make_folder(self, path: str) -> None:
        if path != posixpath.dirname(path):
            self._make_folder(posixpath.dirname(path))
            with suppress(ftplib.error_perm):  # It may be there already.
                self.filesystem.ftp.mkd(path)

    def _rename(self, old: str, new: str) -> None:
        try:
            self.filesystem.mv(old, new)
        except ftplib.error_perm:
            self.filesystem.invalidate_cache()
            if self.type_of(old) == self.type_of(new) == "file":
                raise FileExistsError(new) from None
            raise


class Smb(Store):
    """Uses smbclient where fsspec cannot rename over a file, or asks about each file of a listing."""

    def _share_path(self, path: str) -> str:
        return f"//{self.filesystem.host}{path}".replace("/", "\\")

    def _list(self, path: str) -> Iterator[Entry]:
        import smbclient  # type: ignore[import-not-found, unused-ignore]

        if (found := self.type_of(path)) == "directory":
            for item in smbclient.scandir(self._share_path(path), port=self.filesystem._port):
                yield posixpath.join(path, item.name), item.is_dir()
        elif found:
            yield path, False

    def _open(self, path: str, mode: str, block_size: int | None) -> Any:
        # By default, one reader would lock out all others.
        return _retry_if_in_use(
            lambda: self.filesystem.open(path, mode, block_size=block_size, share_access="rwd")
        )

    def type_of(self, path: str) -> str | None:
        with unless_absent():
            return _retry_if_in_use(lambda: Store.type_of(self, path))
        return None

    def _rename(self, old: str, new: str) -> None:
        import smbclient

        paths = self._share_path(old), self._share_path(new)
        _retry_if_in_use(lambda: smbclient.replace(*paths, port=self.filesystem._port))

    def remove(self, path: str) -> None:
        _retry_if_in_use(lambda: Store.remove(self, path))


def _retry_if_in_use(operation: Callable[[], Answer]) -> Answer:
    """Return `operation()`, waiting a while for a file that another client has open."""
    from smbprotocol.header import NtStatus  # type: ignore[import-not-found, unused-ignore]

    in_use = NtStatus.STATUS_ACCESS_DENIED, NtStatus.STATUS_DELETE_PENDING, NtStatus.STATUS_SHARING_VIOLATION

    def attempt() -> Answer:
        try:
            return operation()
        except OSError as error:
            if (status := getattr(error, "ntstatus", None)) in in_use:
                raise PermissionError(errno.EACCES, error.strerror) from None
            if status == NtStatus.STATUS_OBJECT_NAME_INVALID:  # such as a glob pattern
                raise FileNotFoundError(errno.ENOENT, "No file can have this name") from None
            raise

    return retry_while_in_use(attempt, lambda: True)
