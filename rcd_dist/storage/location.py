"""A file or folder, on this machine or behind an fsspec URL."""

import glob
import os
import re
import shutil
import tempfile
import time
import unicodedata
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Literal, TypeVar, cast

from rcd_dist.base.terminal import decode_surrogates
from rcd_dist.errors import DISK_FAULTS, InputError, StorageOutageError
from rcd_dist.redaction import redact_urls
from rcd_dist.storage import remote

PathOrUrl = str | os.PathLike[str]
Item = TypeVar("Item")
Answer = TypeVar("Answer")

_TEMPORARY_NAME = re.compile(r"\.[0-9a-f]{32}\.partial")

_CONCURRENT_REQUESTS = 16
# Unicode has two ways to encode an accented letter. macOS prefers NFD in file names.
_NORMAL_FORMS: tuple[Literal["NFC", "NFD"], ...] = ("NFC", "NFD")


@dataclass(frozen=True)
class Location:
    """A local path or a URL, with the same file operations for both.

    `address` is a URL or an absolute path, so it does not depend on a worker's working directory. It may hold
    credentials: show or store `str(location)` or `name`, which do not.
    """

    address: str

    def __post_init__(self) -> None:
        # The path may come from a process with another locale, so encode it again for this one.
        if self.is_local and not self.address.isascii():
            object.__setattr__(self, "address", _as_path(decode_surrogates(self.address)))

    def __reduce__(self) -> tuple[type["Location"], tuple[str]]:
        """Unpickle through the constructor, so that `__post_init__` runs in the receiving process."""
        return Location, (self.address,)

    @classmethod
    def of(cls, place: PathOrUrl, base: "Location | None" = None) -> "Location":
        """Return the location of a user's path or URL. A relative path starts at `base`, if one is given."""
        text = os.fspath(place).removeprefix("file://") if isinstance(place, str | os.PathLike) else ""
        if not text or "\0" in text:
            raise InputError(f"{place!r:.60} is no path. Name a file or folder.")
        if "://" in text:
            return cls(text.rstrip("/"))
        path = Path(os.path.expanduser(_as_path(text)))  # noqa: PTH111 - Path's raises on a name like ~draft.mtx
        return base / text if base and not path.is_absolute() else cls(str(path.absolute()))

    def __str__(self) -> str:
        """Return a path relative to the working directory if it is inside it, and hide a URL's secrets."""
        if self.is_local and Path(self.address).parent.is_relative_to(Path.cwd()):
            return str(Path(self.address).relative_to(Path.cwd()))
        return redact_urls(self.address)

    def __repr__(self) -> str:
        return f"Location({redact_urls(self.address)!r})"

    def __truediv__(self, name: str) -> "Location":
        if self.is_local:
            return Location(str(Path(self.address, _as_path(name))))
        path, query = self._path_and_query
        return Location(f"{path}/{name}{query}")

    @property
    def _path_and_query(self) -> tuple[str, str]:
        """The address split before its query string. Only HTTP URLs have one: elsewhere ? is in the path."""
        path, mark, query = self.address.partition("?")
        return (path, mark + query) if re.search(r"\bhttps?://", path) else (self.address, "")

    @property
    def is_local(self) -> bool:
        return "://" not in self.address

    @property
    def name(self) -> str:
        return decode_surrogates(Path(redact_urls(self.address).removesuffix("?***")).name)

    @property
    def parent(self) -> "Location":
        if self.is_local:
            return Location(str(Path(self.address).parent))
        path, query = self._path_and_query
        return Location(path.rpartition("/")[0] + query)

    def exists(self) -> bool:
        if self.is_local:
            return os.path.exists(self.address)  # noqa: PTH110 - Path's raises on a name that is too long
        return bool(remote.ask(self.address, lambda filesystem, path: filesystem.exists(path)))

    def is_same_file(self, other: "Location") -> bool:
        if self.is_local and other.is_local:
            return Path(self.address).resolve() == Path(other.address).resolve()
        return self == other

    def names(self) -> list[str]:
        """Return the sorted names in this folder, or none if it does not exist. A file lists itself."""
        try:
            if not self.is_local:
                entries = remote.ask(self.address, lambda filesystem, path: filesystem.ls(path, detail=False))
                return sorted(Path(entry).name for entry in entries)
            if Path(self.address).is_file():
                return [self.name]
            with self._reporting_disk_errors():
                return sorted(os.listdir(self.address))  # noqa: PTH208 - much faster
        except FileNotFoundError:
            return []

    def files(self) -> list[str]:
        """Return the sorted paths of all files below this folder, relative to it."""
        if self.is_local:
            top = Path(self.address)
            return sorted(path.relative_to(top).as_posix() for path in top.rglob("*") if path.is_file())
        found, root = remote.ask(self.address, lambda filesystem, path: (filesystem.find(path), path))
        return sorted(path.removeprefix(f"{root}/") for path in found if path != root)

    def matches(self, pattern: str) -> list["Location"]:
        """Return the locations that match the glob `pattern`, which is relative to this folder.

        Wildcards are special only in the pattern, not in this folder's path. If nothing matches, the pattern
        is tried again in each Unicode normal form.
        """
        spellings = dict.fromkeys(
            [pattern, *(unicodedata.normalize(form, pattern) for form in _NORMAL_FORMS)]
        )
        return next(filter(None, map(self._matches, spellings)), [])

    def _matches(self, pattern: str) -> list["Location"]:
        literal = Location.of(pattern, self)
        if literal.exists():
            return [literal]
        if literal.is_local:
            expanded = os.path.expanduser(_as_path(pattern.removeprefix("file://")))  # noqa: PTH111
            root = self.address if self.is_local else None
            found = glob.glob(expanded, root_dir=root, recursive=True)  # noqa: PTH207 - may be absolute
            return [Location.of(path, self) for path in sorted(found)]
        return [Location(address) for address in remote.matches(literal.address)]

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        """Open this file for reading bytes. A remote file is first downloaded to a temporary file."""
        if not self.is_local:
            with tempfile.TemporaryFile() as copy:
                remote.download(self.address, copy)
                copy.seek(0)
                yield cast(BinaryIO, copy)
        elif Path(self.address).is_fifo():
            raise InputError(f"{self} is a pipe, which cannot be read twice. Save it to a file.")
        elif Path(self.address).is_char_device():
            raise InputError(f"{self} is a device, which may never end. Name a file.")
        else:
            with Path(self.address).open("rb") as file:
                yield file

    def read(self) -> bytes | None:
        """Return the content of this file, or None if it does not exist."""
        try:
            if not self.is_local:
                return bytes(remote.ask(self.address, lambda filesystem, path: filesystem.cat_file(path)))
            with self._reporting_disk_errors(), open(self.address, "rb") as file:  # noqa: PTH123 - faster
                return file.read()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, content: bytes, durable: bool = True) -> None:
        """Replace the content of this file atomically. See `writing` for `durable`."""
        if not self.is_local:
            remote.ask(self.address, lambda filesystem, path: remote.put(filesystem, path, content))
            return
        with self.writing(durable) as file:
            file.write(content)

    @contextmanager
    def writing(self, durable: bool = True) -> Iterator[BinaryIO]:
        """Open this file for an atomic write: readers see all of the new content or none of it.

        With `durable`, a local file is flushed to the disk, so that this also holds after a power cut.
        """
        with self._reporting_disk_errors():
            if not self.is_local:
                with tempfile.TemporaryFile() as copy:
                    yield cast(BinaryIO, copy)
                    copy.seek(0)
                    remote.upload(copy, self.address)
            elif self.exists() and not Path(self.address).is_file():  # a pipe, or /dev/stdout
                with Path(self.address).open("wb") as file:
                    yield file
            else:
                with _replacing_file(Path(self.address), durable) as file:
                    yield file

    def copy_to(self, target: "Location") -> None:
        with self.open() as source, target.writing(durable=False) as copy:
            shutil.copyfileobj(source, copy)

    def remove(self) -> None:
        """Delete this file, if it is there."""
        with suppress(FileNotFoundError):
            if self.is_local:
                Path(self.address).unlink()
            elif self.exists():
                remote.ask(self.address, lambda filesystem, path: filesystem.rm_file(path))

    def remove_temporary_files(self, older_than: float) -> None:
        """Delete the temporary files and folders that killed writers left in this local folder.

        Only those unchanged for `older_than` seconds are deleted, or all of them if that is 0.
        """
        for temp in Path(self.address).glob(".*.partial") if self.is_local else []:
            with suppress(FileNotFoundError):
                is_old = not older_than or time.time() - temp.lstat().st_mtime > older_than
                if is_old and _TEMPORARY_NAME.fullmatch(temp.name):
                    (shutil.rmtree if temp.is_dir() and not temp.is_symlink() else os.unlink)(temp)

    def replace_folder(self, files: dict[str, bytes], keystone: str) -> None:
        """Replace the content of this folder by `files`, which maps relative paths to their bytes.

        `keystone` names the file that marks the folder as complete. After an interruption, the folder is
        either complete or lacks that file.
        """
        if not self.is_local:  # A remote store cannot rename a folder, so the marker file is written last.
            (self / keystone).remove()
            self.map_requests(lambda name: (self / name).remove(), set(self.files()) - set(files))
            self.map_requests(lambda name: (self / name).write(files[name]), set(files) - {keystone})
            (self / keystone).write(files[keystone])
            return
        new, old = _temporary_path_beside(Path(self.address)), _temporary_path_beside(Path(self.address))
        try:
            with self._reporting_disk_errors():
                for name, content in files.items():
                    (new / name).parent.mkdir(parents=True, exist_ok=True)
                    (new / name).write_bytes(content)
                with suppress(FileNotFoundError):
                    Path(self.address).rename(old)
                new.rename(self.address)
        finally:
            for leftover in (new, old):
                shutil.rmtree(leftover, ignore_errors=True)

    def map_requests(self, request: Callable[[Item], Answer], items: Iterable[Item]) -> list[Answer]:
        """Return `request(item)` for each item. For a remote store, several requests run concurrently."""
        if self.is_local:
            return list(map(request, items))
        threads = ThreadPoolExecutor(_CONCURRENT_REQUESTS)
        try:
            return list(threads.map(request, items))
        finally:
            threads.shutdown(wait=False, cancel_futures=True)

    @contextmanager
    def _reporting_disk_errors(self) -> Iterator[None]:
        """Turn the OSError of a full or failing disk into a StorageOutageError."""
        try:
            yield
        except OSError as error:
            if error.errno not in DISK_FAULTS:
                raise
            disk = f"the disk of {self}" if self.is_local else f"the disk of {tempfile.gettempdir()}"
            raise StorageOutageError(
                f"{disk} failed: {error.strerror}. Make room on it, or repair it."
            ) from None


def _as_path(text: str) -> str:
    """Return `text` as a path for this locale. If the locale cannot encode it, use its UTF-8 bytes."""
    try:
        os.fsencode(text)
    except UnicodeEncodeError:
        return os.fsdecode(text.encode(errors="surrogateescape"))
    return text


@contextmanager
def _replacing_file(path: Path, durable: bool) -> Iterator[BinaryIO]:
    """Yield a temporary file that replaces `path` on success, and is deleted on an error."""
    target = path.resolve() if path.is_symlink() else path
    target.parent.mkdir(parents=True, exist_ok=True)
    temp = _temporary_path_beside(target)
    try:
        with temp.open("wb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        temp.replace(target)
    except BaseException:
        temp.unlink(missing_ok=True)
        raise


def _temporary_path_beside(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex}.partial")
