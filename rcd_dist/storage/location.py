"""A file or folder, on this machine or behind an fsspec URL."""

import glob
import io
import os
import re
import shutil
import stat
import tempfile
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Literal, TypeVar, cast

from rcd_dist.base.terminal import decode_surrogates
from rcd_dist.errors import DISK_FAULTS, InputError, StorageOutageError, file_errors
from rcd_dist.redaction import redact_urls
from rcd_dist.storage import local, remote

PathOrUrl = str | os.PathLike[str]
Item = TypeVar("Item")
Answer = TypeVar("Answer")

# An S3 client has this many connections. A request that waited for one would seem to make no progress.
_CONCURRENT_REQUESTS = 10
# Unicode has two ways to encode an accented letter. macOS prefers NFD in file names.
_NORMAL_FORMS: tuple[Literal["NFC", "NFD"], ...] = ("NFC", "NFD")

_PLAIN_NAME = re.compile(r"\w[\w.-]*", re.ASCII)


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
        if self.is_local and _PLAIN_NAME.fullmatch(name):  # Every run joins several, and `Path` is slow.
            return Location(os.path.join(self.address, name))  # noqa: PTH118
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
        """Return whether anything is here. If the storage cannot tell, raise its error."""
        if not self.is_local:
            return remote.call(self.address, lambda store, path: store.type_of(path)) is not None
        with self._reporting_disk_errors():
            return local.file_mode(self.address) is not None

    def is_file(self) -> bool:
        if not self.is_local:
            return remote.call(self.address, lambda store, path: store.type_of(path)) == "file"
        with self._reporting_disk_errors():
            return stat.S_ISREG(local.file_mode(self.address) or 0)

    def is_same_file(self, other: "Location") -> bool:
        if self.is_local and other.is_local:
            return Path(self.address).resolve() == Path(other.address).resolve()
        return self == other

    def names(self) -> list[str]:
        """Return the sorted names in this folder, or none if it does not exist. A file lists itself."""
        if not self.is_local:
            entries = remote.call(self.address, lambda store, path: store.entries(path))
            return sorted(Path(path).name for path, _ in entries)
        try:
            if self.is_file():
                return [self.name]
            with self._reporting_disk_errors():
                return sorted(os.listdir(self.address))  # noqa: PTH208 - much faster
        except FileNotFoundError:
            return []

    def files(self) -> list[str]:
        """Return the sorted paths of all files below this folder, relative to it."""
        if self.is_local:
            top = Path(self.address)
            with self._reporting_disk_errors():
                return sorted(path.relative_to(top).as_posix() for path in local.files_below(top))
        found, root = remote.call(self.address, lambda store, path: (store.files(path), path))
        return sorted(path.removeprefix(f"{root}/") for path in found)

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
        with file_errors(f"read {literal}"):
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
            with local.open_to_read(self.address) as file:
                yield file

    def read(self) -> bytes | None:
        """Return the content of this file, or None if it does not exist."""
        try:
            if not self.is_local:
                remote.download(self.address, content := io.BytesIO())
                return content.getvalue()
            with self._reporting_disk_errors(), local.open_to_read(self.address) as file:
                return file.read()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, content: bytes, durable: bool = True) -> None:
        """Replace the content of this file atomically. See `writing` for `durable`."""
        if not self.is_local:
            remote.upload(io.BytesIO(content), self.address)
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
                    copy.flush()
                    remote.upload(copy, self.address)
            elif (mode := local.file_mode(self.address)) and not stat.S_ISREG(mode):  # such as /dev/stdout
                with Path(self.address).open("wb") as file:
                    yield file
            else:
                with local.replacing_file(Path(self.address), durable) as file:
                    yield file

    def copy_to(self, target: "Location") -> None:
        with self.open() as source, target.writing(durable=False) as copy:
            shutil.copyfileobj(source, copy)

    def remove(self) -> None:
        """Delete this file, if it is there."""
        if self.is_local:
            local.remove(Path(self.address))
        else:
            remote.call(self.address, lambda store, path: store.remove(path))

    def remove_temporary_files(self, older_than: float) -> None:
        """Delete the temporary files and folders that killed writers left in this folder.

        Only those unchanged for `older_than` seconds are deleted, or all of them if that is 0.
        """
        if self.is_local:
            local.remove_temporary_files(Path(self.address), older_than)
        else:
            remote.call(self.address, lambda store, path: store.remove_temporary_files(path, older_than))

    def replace_folder(self, files: dict[str, bytes], marker: str) -> None:
        """Replace the content of this folder by `files`, which maps relative paths to their bytes.

        `marker` names the file that marks the folder as complete. After an interruption, the folder is
        either complete or lacks that file.
        """
        if not self.is_local:  # A remote store cannot rename a folder, so the marker file is written last.
            (self / marker).remove()
            self.map_requests(lambda name: (self / name).remove(), set(self.files()) - set(files))
            self.map_requests(lambda name: (self / name).write(files[name]), set(files) - {marker})
            (self / marker).write(files[marker])
            return
        with self._reporting_disk_errors():
            local.replace_folder(Path(self.address), files)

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
