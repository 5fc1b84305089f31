"""Decompressing files into anonymous temporary files, with limits that stop decompression bombs."""

import bz2
import gzip
import io
import lzma
import tempfile
import zlib
from collections.abc import Iterable
from contextlib import ExitStack
from typing import IO, Any, BinaryIO, cast

from rcd_dist.base.memory import format_bytes
from rcd_dist.errors import InputError, refused_as

# A file may expand to ALWAYS_ALLOWED_BYTES plus MAX_RATIO times its size. Text compresses about tenfold, and
# only long runs of the same bytes come near this ratio.
MAX_RATIO = 200
ALWAYS_ALLOWED_BYTES = 2**28
_MAX_LAYERS = 4  # An archive can contain itself, so nesting needs a limit.
_MAX_BYTES_IN_MEMORY = 2**22
CHUNK_BYTES = 2**20
_DAMAGED = "it is compressed, but cut short or damaged ({}). Fetch it again."
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\x00": lzma.open}


def first_bytes(file: BinaryIO, count: int = 8) -> bytes:
    """Read up to `count` bytes from a file that is at its start, and rewind it."""
    head = file.read(count)
    file.seek(0)
    return head


def size_of(file: BinaryIO) -> int:
    """Return the size of the file in bytes, and rewind it."""
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    return size


def iter_chunks(stream: IO[bytes]) -> Iterable[bytes]:
    """Iterate over the rest of `stream` in chunks of up to `CHUNK_BYTES`."""
    return iter(lambda: stream.read(CHUNK_BYTES), b"")


class Unpacker(ExitStack):
    """Owns the temporary files that are unpacked from one file, at any depth, and limits their total size.

    Leaving its `with` block deletes them.
    """

    def __init__(self, outermost: BinaryIO) -> None:
        super().__init__()
        self._outermost, self._packed, self._unpacked, self._layers = outermost, 0, 0, 0

    def count_unpacked(self, count: int, ahead: bool = False) -> None:
        """Count `count` unpacked bytes towards the limit, and raise InputError if it is exceeded.

        The limit grows with the part of the outermost file that has been read so far. Set `ahead` for a size
        that is known before reading; the limit is then that for the whole file.
        """
        self._packed = max(self._packed, size_of(self._outermost) if ahead else self._outermost.tell())
        self._unpacked += count
        if self._unpacked > ALWAYS_ALLOWED_BYTES + MAX_RATIO * self._packed:
            raise InputError(
                f"it unpacks to over {format_bytes(ALWAYS_ALLOWED_BYTES)} plus {MAX_RATIO} times its size, "
                "which is the limit. If you trust it, unpack it yourself, or save it with no compression."
            )

    def count_layer(self) -> None:
        """Count one more layer of compression or archiving, and raise InputError if there are too many."""
        self._layers += 1
        if self._layers > _MAX_LAYERS:
            raise InputError(f"it is packed more than {_MAX_LAYERS} times over. Unpack it yourself.")

    def to_temporary_file(self, pieces: Iterable[bytes], counts_to_limit: bool = True) -> BinaryIO:
        """Write the chunks in `pieces` to a temporary file, and return it rewound.

        They count towards the size limit unless `counts_to_limit` is False.
        """
        copy = self.enter_context(tempfile.SpooledTemporaryFile(_MAX_BYTES_IN_MEMORY))  # noqa: SIM115
        for chunk in pieces:
            self.count_unpacked(len(chunk) if counts_to_limit else 0)
            try:
                copy.write(chunk)
            except OSError as error:
                raise InputError(
                    f"cannot unpack it in {tempfile.gettempdir()}: {error.strerror}. Set TMPDIR to a folder "
                    "with more room."
                ) from None
        copy.seek(0)
        return cast(BinaryIO, copy)

    def decompressed(self, file: BinaryIO) -> BinaryIO:
        """Remove every layer of gzip, bzip2 or xz compression. Return `file` itself if it has none."""
        while opener := _opener(first_bytes(file, 10)):
            self.count_layer()
            with refused_as(_DAMAGED, EOFError, OSError, lzma.LZMAError, zlib.error), opener(file) as stream:
                file = self.to_temporary_file(iter_chunks(stream))
        return file


def _opener(head: bytes) -> Any:
    """Return the function that opens a compressed file that starts with `head`, or None for any other."""
    # An edge list may start with a node called BZh, so check the magic number after bzip2's header too.
    if head.startswith(b"BZh") and head[4:7] not in (b"1AY", b"\x17rE"):
        return None
    return next((opener for magic, opener in _OPENERS.items() if head.startswith(magic)), None)
