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

from rcd_dist.base.terminal import with_letters
from rcd_dist.errors import DISK_FAULTS, InputError, StorageOutageError
from rcd_dist.redaction import redact_urls
from rcd_dist.storage import remote

Place = str | os.PathLike[str]
Item = TypeVar("Item")
Answer = TypeVar("Answer")

_DRAFT = re.compile(r"\.[0-9a-f]{32}\.partial")

_REQUESTS_AT_ONCE = 16
_FORMS: tuple[Literal["NFC", "NFD"], ...] = ("NFC", "NFD")  # of accented letters; macOS prefers the second


@dataclass(frozen=True)
class Location:
    """`address` is a URL or an absolute path, so it means the same in a worker's folder.

    It may hold credentials. Show or store `str(location)` or `name`, which do not.
    """

    address: str

    def __post_init__(self) -> None:
        if self.is_local and not self.address.isascii():  # It may come from a process with another locale.
            object.__setattr__(self, "address", _as_path(with_letters(self.address)))

    def __reduce__(self) -> tuple[type["Location"], tuple[str]]:
        return Location, (self.address,)

    @classmethod
    def of(cls, place: Place, base: "Location | None" = None) -> "Location":
        text = os.fspath(place).removeprefix("file://") if isinstance(place, str | os.PathLike) else ""
        if not text or "\0" in text:
            raise InputError(f"{place!r:.60} is no path. Name a file or folder.")
        if "://" in text:
            return cls(text.rstrip("/"))
        path = Path(os.path.expanduser(_as_path(text)))  # noqa: PTH111 - Path's raises on a name like ~draft.mtx
        return base / text if base and not path.is_absolute() else cls(str(path.absolute()))

    def __str__(self) -> str:
        """As the user would type it."""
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
        """Outside HTTP, a question mark belongs to the name or the pattern."""
        path, mark, query = self.address.partition("?")
        return (path, mark + query) if re.search(r"\bhttps?://", path) else (self.address, "")

    @property
    def is_local(self) -> bool:
        return "://" not in self.address

    @property
    def name(self) -> str:
        return with_letters(Path(redact_urls(self.address).removesuffix("?***")).name)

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
        """What is in this folder: nothing, if there is no such folder. A file lists itself."""
        try:
            if not self.is_local:
                entries = remote.ask(self.address, lambda filesystem, path: filesystem.ls(path, detail=False))
                return sorted(Path(entry).name for entry in entries)
            if Path(self.address).is_file():
                return [self.name]
            with self._disk_faults():
                return sorted(os.listdir(self.address))  # noqa: PTH208 - much faster
        except FileNotFoundError:
            return []

    def files(self) -> list[str]:
        """The paths of all files below this folder, relative to it."""
        if self.is_local:
            top = Path(self.address)
            return sorted(path.relative_to(top).as_posix() for path in top.rglob("*") if path.is_file())
        found, root = remote.ask(self.address, lambda filesystem, path: (filesystem.find(path), path))
        return sorted(path.removeprefix(f"{root}/") for path in found if path != root)

    def matches(self, pattern: str) -> list["Location"]:
        """What `pattern`, relative to this folder, names. Only the pattern's own * ? and [] are special."""
        spellings = dict.fromkeys([pattern, *(unicodedata.normalize(form, pattern) for form in _FORMS)])
        return next(filter(None, map(self._matches, spellings)), [])

    def _matches(self, pattern: str) -> list["Location"]:
        literal = Location.of(pattern, self)
        if literal.exists():
            return [literal]
        if literal.is_local:
            spelled = os.path.expanduser(_as_path(pattern.removeprefix("file://")))  # noqa: PTH111
            root = self.address if self.is_local else None
            found = glob.glob(spelled, root_dir=root, recursive=True)  # noqa: PTH207 - may be absolute
            return [Location.of(path, self) for path in sorted(found)]
        return [Location(address) for address in remote.matches(literal.address)]

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        """For reading. What is behind a URL is copied to a temporary file first."""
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
        """None if there is no such file."""
        try:
            if not self.is_local:
                return bytes(remote.ask(self.address, lambda filesystem, path: filesystem.cat_file(path)))
            with self._disk_faults(), open(self.address, "rb") as file:  # noqa: PTH123 - faster
                return file.read()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, content: bytes, durable: bool = True) -> None:
        """As `writing` does."""
        if not self.is_local:
            remote.ask(self.address, lambda filesystem, path: remote.put(filesystem, path, content))
            return
        with self.writing(durable) as file:
            file.write(content)

    @contextmanager
    def writing(self, durable: bool = True) -> Iterator[BinaryIO]:
        """Readers see all that is written or none of it; with `durable`, also after a power cut."""
        with self._disk_faults():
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

    def remove_drafts(self, older_than: float) -> None:
        """Delete what killed writers left in this folder, if it has not changed for so many seconds."""
        for draft in Path(self.address).glob(".*.partial") if self.is_local else []:
            with suppress(FileNotFoundError):
                is_old = not older_than or time.time() - draft.lstat().st_mtime > older_than
                if is_old and _DRAFT.fullmatch(draft.name):
                    (shutil.rmtree if draft.is_dir() and not draft.is_symlink() else os.unlink)(draft)

    def replace_folder(self, files: dict[str, bytes], keystone: str) -> None:
        """Make this folder hold `files`. If cut short, it is whole or it lacks the file `keystone`."""
        if not self.is_local:  # There is no renaming.
            (self / keystone).remove()
            self.each(lambda name: (self / name).remove(), set(self.files()) - set(files))
            self.each(lambda name: (self / name).write(files[name]), set(files) - {keystone})
            (self / keystone).write(files[keystone])
            return
        new, old = _draft_beside(Path(self.address)), _draft_beside(Path(self.address))
        try:
            with self._disk_faults():
                for name, content in files.items():
                    (new / name).parent.mkdir(parents=True, exist_ok=True)
                    (new / name).write_bytes(content)
                with suppress(FileNotFoundError):
                    Path(self.address).rename(old)
                new.rename(self.address)
        finally:
            for leftover in (new, old):
                shutil.rmtree(leftover, ignore_errors=True)

    def each(self, request: Callable[[Item], Answer], items: Iterable[Item]) -> list[Answer]:
        """The answers of many requests to this store; several at a time where each waits for a network."""
        if self.is_local:
            return list(map(request, items))
        threads = ThreadPoolExecutor(_REQUESTS_AT_ONCE)
        try:
            return list(threads.map(request, items))
        finally:
            threads.shutdown(wait=False, cancel_futures=True)

    @contextmanager
    def _disk_faults(self) -> Iterator[None]:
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
    """Where the locale's encoding lacks a letter of `text`, the path is its UTF-8."""
    try:
        os.fsencode(text)
    except UnicodeEncodeError:
        return os.fsdecode(text.encode(errors="surrogateescape"))
    return text


@contextmanager
def _replacing_file(path: Path, durable: bool) -> Iterator[BinaryIO]:
    target = path.resolve() if path.is_symlink() else path
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = _draft_beside(target)
    try:
        with draft.open("wb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        draft.replace(target)
    except BaseException:
        draft.unlink(missing_ok=True)
        raise


def _draft_beside(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex}.partial")
