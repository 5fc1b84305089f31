"""Taking the matrix out of a tar or zip archive.

A member's name is never used as a path, so an archive cannot make us write anywhere.
"""

import re
import tarfile
import zipfile
import zlib
from collections.abc import Collection
from contextlib import AbstractContextManager
from itertools import islice
from pathlib import PurePosixPath
from typing import BinaryIO

from rcd_dist.errors import InputError, refused_as
from rcd_dist.matrices.formats.options import ReadOptions, chosen_member
from rcd_dist.storage.decompression import Unpacker, first_bytes, iter_chunks

ZIP_MAGIC = b"PK\x03\x04"
MAX_MEMBERS = 10_000  # This bounds the work of listing a hostile archive.
_TAR_MARK = slice(257, 263)
# Members that are never the matrix: hidden files, macOS metadata, READMEs, licences and KONECT's meta.NAME.
_CLUTTER = re.compile(r"(^|/)(\.[^./]|__macosx/|(readme|licen[cs]e|meta\.)[^/]*$)", re.IGNORECASE)
_DOCUMENT = re.compile(
    r"\.(bib|gif|html?|jpe?g|json|log|m|md|pdf|png|py|r|rst|sh|svg|tex|toml|ya?ml)$"
    r"|(^|/)(about|changelog|citation|copying|description|info|notes?)(\.txt)?$",
    re.IGNORECASE,
)


def is_npz(file: BinaryIO) -> bool:
    return first_bytes(file).startswith(ZIP_MAGIC) and all(name.endswith(".npy") for name in _zip_names(file))


def member_of(file: BinaryIO, unpacker: Unpacker, options: ReadOptions) -> tuple[str, BinaryIO] | None:
    """Return the name and content of the member to read, or None if `file` is not a tar or zip archive.

    An .npz file does not count as an archive here.
    """
    head = first_bytes(file, _TAR_MARK.stop)
    if head[_TAR_MARK] in (b"ustar\0", b"ustar ") and b"\0" in head:
        return _from_tar(file, unpacker, options)
    if head.startswith(ZIP_MAGIC) and not is_npz(file):
        return _from_zip(file, unpacker, options)
    return None


def _from_tar(file: BinaryIO, unpacker: Unpacker, options: ReadOptions) -> tuple[str, BinaryIO]:
    message = "it is a tar archive, but cut short or damaged ({}). Fetch it again."
    with (
        refused_as(message, tarfile.TarError, MemoryError, OverflowError, RecursionError, ValueError),
        tarfile.open(fileobj=file, mode="r:") as archive,
    ):
        entries = list(islice(archive, MAX_MEMBERS + 1))
        _check_member_count(entries)
        members = {entry.name: entry for entry in entries if entry.isreg()}
        name = _member_to_read(members, options)
        stream = archive.extractfile(members[name])
        assert stream is not None
        # Only a sparse member can be larger than its part of the archive, so only such a member counts
        # towards the limit on unpacked size.
        return name, unpacker.to_temporary_file(iter_chunks(stream), counts_to_limit=members[name].issparse())


def _from_zip(file: BinaryIO, unpacker: Unpacker, options: ReadOptions) -> tuple[str, BinaryIO]:
    names = _zip_names(file)
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise InputError("it is a spreadsheet's or another office program's own file. Save it as CSV.")
    name = _member_to_read(names, options)
    with zip_errors(), zipfile.ZipFile(file) as archive:
        unpacker.count_unpacked(archive.getinfo(name).file_size, ahead=True)
        with archive.open(name) as stream:
            return name, unpacker.to_temporary_file(iter_chunks(stream), counts_to_limit=False)


def _zip_names(file: BinaryIO) -> list[str]:
    with zip_errors(), zipfile.ZipFile(file) as archive:
        members = archive.infolist()
    file.seek(0)
    _check_member_count(members)
    # Python's zipfile decompresses the other methods with no limit on memory.
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise InputError("it is a zip file with an unusual compression. Unpack it yourself.")
    return [member.filename for member in members if not member.filename.endswith("/")]


def zip_errors() -> AbstractContextManager[None]:
    message = "it is a zip or .npz file, but locked, cut short or damaged ({}). Save it again."
    return refused_as(message, zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


def _check_member_count(members: Collection[object]) -> None:
    if len(members) > MAX_MEMBERS:
        raise InputError(f"it has over {MAX_MEMBERS:,} members, which is the limit. Unpack it yourself.")


def _member_to_read(names: Collection[str], options: ReadOptions) -> str:
    """Return the member that the `member` option names, or else the one that holds the main matrix.

    SuiteSparse's archives have NAME/NAME.mtx beside extras such as NAME_b.mtx, and KONECT's have out.NAME.
    """
    paths = {name: PurePosixPath(name.lower()) for name in names if not _CLUTTER.search(name)}
    matrices = {name: path for name, path in paths.items() if ".mtx" in path.suffixes}
    # A lone .mtx file may hold only the features of a graph that is in another file.
    rivals = {name: path for name, path in paths.items() if not _DOCUMENT.search(name)}
    main = [
        name
        for name, path in matrices.items()
        if path.stem == path.parent.name
        or all(other == path or other.name.startswith(f"{path.stem}_") for other in rivals.values())
    ]
    konect = [name for name, path in paths.items() if path.name.startswith("out.")]
    return chosen_member(names, main or konect or (rivals if matrices else paths), options, "file")
