"""Text as users save it: compressed or not, in any usual encoding, with any line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO, TextIO

from rcd_dist.errors import InputError

_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\x00": lzma.open}
# UTF-32's marks come first, as one of them starts with one of UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("rcd_dist.cp1252", _as_windows_1252)


def first_bytes(file: BinaryIO) -> bytes:
    head = file.read(8)
    file.seek(0)
    return head


@contextmanager
def decoded(file: BinaryIO, strict: bool = False) -> Iterator[TextIO]:
    """Bytes that are not Unicode are taken for Windows-1252, or with `strict` raise UnicodeDecodeError."""
    errors = "strict" if strict else "rcd_dist.cp1252"
    head = first_bytes(file)
    unpack = next((opener for magic, opener in _UNPACKERS.items() if head.startswith(magic)), None)
    try:
        plain = unpack(file) if unpack else file
        with io.TextIOWrapper(plain, _encoding(first_bytes(plain)), errors) as text:
            yield text
    except (EOFError, OSError, lzma.LZMAError, zlib.error) as error:
        if not unpack:
            raise
        raise InputError(f"it is compressed, but cut short or damaged ({error}). Fetch it again.") from None


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if head[1:2] == b"\0":
        return "utf-16-le"
    return "utf-16-be" if head[:1] == b"\0" else "utf-8-sig"
