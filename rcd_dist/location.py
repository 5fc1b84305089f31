"""A file or folder, on this machine or behind an fsspec URL."""

import glob
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, cast

import fsspec
from fsspec.implementations.local import LocalFileSystem

from rcd_dist.errors import InputError

Place = str | os.PathLike[str]


@dataclass(frozen=True)
class Location:
    """`address` is a URL or an absolute path, so it means the same in a worker's folder."""

    address: str

    @classmethod
    def of(cls, place: Place, base: "Location | None" = None) -> "Location":
        text = os.fspath(place).removeprefix("file://") if isinstance(place, str | os.PathLike) else ""
        if not text or "\0" in text:
            raise InputError(f"{place!r:.60} is no path. Name a file or folder.")
        if "://" in text:
            return cls(text.rstrip("/"))
        path = Path(os.path.expanduser(text))  # noqa: PTH111 - Path's raises on a name like ~draft.mtx
        return base / text if base and not path.is_absolute() else cls(str(path.absolute()))

    def __str__(self) -> str:
        """As the user would type it."""
        if self.is_local and Path(self.address).parent.is_relative_to(Path.cwd()):
            return str(Path(self.address).relative_to(Path.cwd()))
        return self.address

    def __truediv__(self, name: str) -> "Location":
        return Location(str(Path(self.address, name)) if self.is_local else f"{self.address}/{name}")

    @property
    def is_local(self) -> bool:
        return "://" not in self.address

    @property
    def name(self) -> str:
        return Path(self.address).name

    @property
    def parent(self) -> "Location":
        return Location(str(Path(self.address).parent) if self.is_local else self.address.rpartition("/")[0])

    @property
    def for_zarr(self) -> Path | str:
        return Path(self.address) if self.is_local else self.address

    def _resolve(self) -> tuple[Any, str]:
        if self.is_local:
            return LocalFileSystem(), self.address
        try:
            filesystem, path = fsspec.url_to_fs(self.address)
        except (ImportError, ValueError) as error:
            raise InputError(f"cannot open {self}: {error}") from None
        filesystem.invalidate_cache()  # Other processes write here too.
        return filesystem, path

    def exists(self) -> bool:
        filesystem, path = self._resolve()
        return bool(filesystem.exists(path))

    def is_same_file(self, other: "Location") -> bool:
        if self.is_local and other.is_local:
            return Path(self.address).resolve() == Path(other.address).resolve()
        return self == other

    def names(self) -> list[str]:
        """What is in this folder: nothing, if there is no such folder."""
        filesystem, path = self._resolve()
        try:
            return sorted(Path(entry).name for entry in filesystem.ls(path, detail=False))
        except FileNotFoundError:
            return []

    def matches(self, pattern: str) -> list["Location"]:
        """What `pattern`, relative to this folder, names. Only the pattern's own * ? and [] are special."""
        literal = Location.of(pattern, self)
        if literal.exists():
            return [literal]
        if literal.is_local:
            spelled = os.path.expanduser(pattern.removeprefix("file://"))  # noqa: PTH111
            root = self.address if self.is_local else None
            found = glob.glob(spelled, root_dir=root, recursive=True)  # noqa: PTH207 - may be absolute
            return [Location.of(path, self) for path in sorted(found)]
        filesystem, path = literal._resolve()
        return [Location(filesystem.unstrip_protocol(match)) for match in sorted(filesystem.glob(path))]

    def open(self) -> BinaryIO:
        filesystem, path = self._resolve()
        if self.is_local and Path(path).is_fifo():
            raise InputError(f"{self} is a pipe, which cannot be read twice. Save it to a file.")
        return cast(BinaryIO, Path(path).open("rb") if self.is_local else filesystem.open(path, "rb"))

    def read(self) -> bytes:
        filesystem, path = self._resolve()
        return bytes(filesystem.cat_file(path))

    def write(self, content: bytes) -> None:
        """Readers see all of `content` or none of it, also after a power cut."""
        filesystem, path = self._resolve()
        if not self.is_local:
            filesystem.pipe_file(path, content)
            return
        if Path(path).exists() and not Path(path).is_file():  # a pipe, or /dev/stdout
            Path(path).write_bytes(content)
            return
        target = Path(path).resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = _draft_beside(target)
        try:
            with draft.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)

    def remove(self) -> None:
        """Delete this file, if it is there."""
        filesystem, path = self._resolve()
        if self.is_local:
            Path(path).unlink(missing_ok=True)
        elif filesystem.exists(path):
            filesystem.rm_file(path)

    @contextmanager
    def replacing_folder(self) -> Iterator["Location"]:
        """Where to write this folder's successor. On a local disk it takes over only once it is whole."""
        if not self.is_local:
            yield self
            return
        new, old = _draft_beside(Path(self.address)), _draft_beside(Path(self.address))
        try:
            yield Location(str(new))
            with suppress(FileNotFoundError):
                Path(self.address).rename(old)
            new.rename(self.address)
        finally:
            for leftover in (new, old):
                shutil.rmtree(leftover, ignore_errors=True)


def _draft_beside(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex}.partial")
