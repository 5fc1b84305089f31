"""Unpacking compressed files into nameless temporary ones, within a limit."""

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

# Text packs to a tenth or so. Only a long run of the same bytes comes near this ratio.
MOST_RATIO = 200
FREE_BYTES = 2**28
_MOST_LAYERS = 4
_MOST_BYTES_IN_MEMORY = 2**22
PIECE_BYTES = 2**20
_DAMAGED = "it is compressed, but cut short or damaged ({}). Fetch it again."
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\x00": lzma.open}


def first_bytes(file: BinaryIO, count: int = 8) -> bytes:
    head = file.read(count)
    file.seek(0)
    return head


def size_of(file: BinaryIO) -> int:
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    return size


def pieces_of(stream: IO[bytes]) -> Iterable[bytes]:
    return iter(lambda: stream.read(PIECE_BYTES), b"")


class Unpacker(ExitStack):
    """Holds all that comes out of one file, at any depth, and keeps the account of its size."""

    def __init__(self, outermost: BinaryIO) -> None:
        super().__init__()
        self._outermost, self._packed, self._unpacked, self._layers = outermost, 0, 0, 0

    def charge(self, count: int, ahead: bool = False) -> None:
        """For bytes that came out of what was read so far, or `ahead` of reading, out of the whole file."""
        self._packed = max(self._packed, size_of(self._outermost) if ahead else self._outermost.tell())
        self._unpacked += count
        if self._unpacked > FREE_BYTES + MOST_RATIO * self._packed:
            raise InputError(
                f"it unpacks to over {format_bytes(FREE_BYTES)} plus {MOST_RATIO} times its size, which is "
                "the limit. If you trust it, unpack it yourself, or save it with no compression."
            )

    def descend(self) -> None:
        self._layers += 1
        if self._layers > _MOST_LAYERS:
            raise InputError(f"it is packed more than {_MOST_LAYERS} times over. Unpack it yourself.")

    def keep(self, pieces: Iterable[bytes], is_charged: bool = True) -> BinaryIO:
        copy = self.enter_context(tempfile.SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY))  # noqa: SIM115
        for piece in pieces:
            self.charge(len(piece) * is_charged)
            try:
                copy.write(piece)
            except OSError as error:
                raise InputError(
                    f"cannot unpack it in {tempfile.gettempdir()}: {error.strerror}. Set TMPDIR to a folder "
                    "with more room."
                ) from None
        copy.seek(0)
        return cast(BinaryIO, copy)

    def decompressed(self, file: BinaryIO) -> BinaryIO:
        while opener := _opener(first_bytes(file, 10)):
            self.descend()
            with refused_as(_DAMAGED, EOFError, OSError, lzma.LZMAError, zlib.error), opener(file) as stream:
                file = self.keep(pieces_of(stream))
        return file


def _opener(head: bytes) -> Any:
    if head.startswith(b"BZh") and head[4:7] not in (b"1AY", b"\x17rE"):  # A node may be called BZh.
        return None
    return next((opener for magic, opener in _OPENERS.items() if head.startswith(magic)), None)
