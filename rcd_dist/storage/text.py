"""Reading text files in any common encoding and with any line ends."""

import codecs
import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import BinaryIO, NamedTuple, TextIO

from rcd_dist.errors import InputError
from rcd_dist.storage.decompression import Unpacker, first_bytes, iter_chunks, size_of

BLOCK_BYTES = 2**20
LONGEST_LINE = 2**24  # A line is held whole, so a file with no line ends must not fill the memory.
_OR_WINDOWS_1252 = "rcd_dist.cp1252"
_MAX_HEADER_LINES = 10**6  # This bounds the search for the first line of data.
_SAMPLE_BYTES = 4096
# UTF-32's marks come first, as one of them starts with one of UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Decode the bytes that caused `error` as Windows-1252. This is an error handler for `codecs`."""
    assert isinstance(error, UnicodeDecodeError)
    invalid = error.object[error.start : error.end]
    # Windows-1252 leaves five bytes undefined. Each becomes the code point of the same number, so that
    # different names stay different.
    return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in invalid), error.end


codecs.register_error(_OR_WINDOWS_1252, _as_windows_1252)


@contextmanager
def decoded(file: BinaryIO, strict: bool = False) -> Iterator[TextIO]:
    """Yield `file` as text, decompressed if necessary, in its detected encoding.

    Bytes that are invalid in that encoding are read as Windows-1252, or with `strict` raise
    UnicodeDecodeError.
    """
    with Unpacker(file) as unpacker:
        plain = unpacker.decompressed(file)
        with io.TextIOWrapper(plain, _encoding(plain), "strict" if strict else _OR_WINDOWS_1252) as text:
            yield text


def _encoding(file: BinaryIO) -> str:
    head = first_bytes(file, _SAMPLE_BYTES)
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    # Without a byte-order mark, UTF-16 is recognised by the zero byte in each digit and space.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if 8 * abs(even - odd) > len(head):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8-sig"


class NumberedLine(NamedTuple):
    """A line of a file, with its line number and the byte offsets of its start and end."""

    number: int
    text: str  # stripped of white space at both ends
    start: int
    end: int
    tabs: int  # the number of tabs at the start of the line


class Text:
    """The lines of a file, as blocks of bytes for the kernels or as strings. They can be read repeatedly.

    A file in UTF-16, UTF-32 or a given `encoding` is first converted to UTF-8, and byte offsets refer to that
    copy.
    """

    def __init__(self, file: BinaryIO, unpacker: Unpacker, encoding: str | None = None) -> None:
        found = _encoding(file)
        if encoding or found != "utf-8-sig":
            file = unpacker.to_temporary_file(
                _in_utf8(file, encoding or found, bool(encoding)), counts_to_limit=False
            )
        self._file, self.size = file, size_of(file)
        self.head = as_string(first_bytes(file, BLOCK_BYTES))
        self._start = len(codecs.BOM_UTF8) if first_bytes(file).startswith(codecs.BOM_UTF8) else 0
        self.longest_line = LONGEST_LINE

    def blocks(self, start: int = 0) -> Iterator[memoryview]:
        """Yield blocks of whole lines from the byte offset `start` on. Even the last ends with a line end."""
        position, length = max(start, self._start), BLOCK_BYTES
        while position < self.size:
            self._file.seek(position)
            block = self._file.read(length)
            if position + length >= self.size:
                yield memoryview(block if block.endswith(b"\n") else block + b"\n")
                return
            # A CR at the very end may be half of a CRLF.
            if end := block.rfind(b"\n") + 1 or block.rfind(b"\r", 0, -1) + 1:
                yield memoryview(block)[:end]
                position, length = position + end, BLOCK_BYTES
            elif (length := 2 * length) > self.longest_line:
                raise InputError(f"it has a line of over {self.longest_line:,} bytes, which is the limit.")

    def chunks(self) -> Iterable[bytes]:
        """Iterate over the bytes in pieces that may end within a line."""
        self._file.seek(0)
        return iter_chunks(self._file)

    def top_lines(self, start: int = 0, number: int = 1) -> Iterator[NumberedLine]:
        """Yield the same as `lines`, but raise InputError after `_MAX_HEADER_LINES` of them.

        This is for finding where a file's data begin. That search is slow, so it must have a limit.
        """
        yield from islice(lines := self.lines(start, number), _MAX_HEADER_LINES)
        if next(lines, None):
            raise InputError(f"it has over {_MAX_HEADER_LINES:,} lines before its data, which is the limit.")

    def lines(self, start: int = 0, number: int = 1) -> Iterator[NumberedLine]:
        """Yield the lines that are not blank, from the byte offset `start`, where line `number` begins."""
        start = max(start, self._start)
        for block in self.blocks(start):
            yield from lines_of(block, number, start)
            number, start = number + line_count(block), start + len(block)


def line_count(block: memoryview) -> int:
    """Count the line ends in `block`, which may be LF, CRLF or CR."""
    content = bytes(block)
    lone_returns = content.count(b"\r") - content.count(b"\r\n") if b"\r" in content else 0
    return content.count(b"\n") + lone_returns


def lines_of(block: memoryview, first_number: int, start: int = 0) -> Iterator[NumberedLine]:
    """Yield the lines of `block` that are not blank. It begins at line `first_number` and offset `start`."""
    content = bytes(block)
    for number, raw in enumerate([] if content.isspace() else _split_lazily(content), first_number):
        if text := as_string(raw).strip():
            yield NumberedLine(number, text, start, start + len(raw), len(raw) - len(raw.lstrip(b"\t")))
        start += len(raw)


def _split_lazily(content: bytes) -> Iterator[bytes]:
    """Yield the lines with their line ends. The first few are split off first, as most callers stop there."""
    cut = content.find(b"\n", _SAMPLE_BYTES) + 1
    yield from content[:cut].splitlines(True)
    yield from content[cut:].splitlines(True)


def as_string(raw: bytes) -> str:
    """Decode UTF-8 or else Windows-1252, dropping byte-order marks and old editors' end-of-file mark."""
    return raw.decode(errors=_OR_WINDOWS_1252).replace("\ufeff", "").replace("\x1a", "")


def _in_utf8(file: BinaryIO, encoding: str, is_given: bool) -> Iterator[bytes]:
    """Yield the file in chunks of UTF-8. Invalid bytes are an error only if the user gave the encoding."""
    try:
        for text in codecs.iterdecode(iter_chunks(file), encoding, "strict" if is_given else "replace"):
            yield text.encode()
    except UnicodeError as error:
        raise InputError(f"it is not {encoding} text ({error}). Set another encoding.") from None
