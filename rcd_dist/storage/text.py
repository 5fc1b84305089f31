"""Text as users save it: in any usual encoding, and with any line ends."""

import codecs
import io
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import BinaryIO, NamedTuple, TextIO

from rcd_dist.errors import InputError
from rcd_dist.storage.decompression import Unpacker, first_bytes, pieces_of, size_of

BLOCK_BYTES = 2**20
LONGEST_LINE = 2**24
_OR_WINDOWS_1252 = "rcd_dist.cp1252"
_MOST_TOP_LINES = 10**6
_SAMPLE_BYTES = 4096
# UTF-32's marks come first, as one of them starts with one of UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    stray = error.object[error.start : error.end]
    # Windows-1252 leaves five bytes out. They keep their number, so that different names stay different.
    return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in stray), error.end


codecs.register_error(_OR_WINDOWS_1252, _as_windows_1252)


@contextmanager
def decoded(file: BinaryIO, strict: bool = False) -> Iterator[TextIO]:
    """Bytes that are not Unicode are taken for Windows-1252, or with `strict` raise UnicodeDecodeError."""
    with Unpacker(file) as unpacker:
        plain = unpacker.decompressed(file)
        with io.TextIOWrapper(plain, _encoding(plain), "strict" if strict else _OR_WINDOWS_1252) as text:
            yield text


def _encoding(file: BinaryIO) -> str:
    head = first_bytes(file, _SAMPLE_BYTES)
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows by the zero byte of each digit and space.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if 8 * abs(even - odd) > len(head):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8-sig"


class NumberedLine(NamedTuple):
    number: int
    text: str  # with no space at either end
    start: int
    end: int
    tabs: int  # at its start


class Text:
    """A file's lines, as bytes for the kernels or as strings. It can be read any number of times."""

    def __init__(self, file: BinaryIO, unpacker: Unpacker, encoding: str | None = None) -> None:
        found = _encoding(file)
        if encoding or found != "utf-8-sig":
            file = unpacker.keep(_in_utf8(file, encoding or found, bool(encoding)), is_charged=False)
        self._file, self.size = file, size_of(file)
        self.head = as_string(first_bytes(file, BLOCK_BYTES))
        self._start = len(codecs.BOM_UTF8) * first_bytes(file).startswith(codecs.BOM_UTF8)
        self.longest_line = LONGEST_LINE

    def blocks(self, start: int = 0) -> Iterator[memoryview]:
        """Whole lines. Each block ends with a line end, the last one too."""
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

    def top_lines(self, start: int = 0, number: int = 1) -> Iterator[NumberedLine]:
        """For the search of a file's first data, which is slow."""
        yield from islice(lines := self.lines(start, number), _MOST_TOP_LINES)
        if next(lines, None):
            raise InputError(f"it has over {_MOST_TOP_LINES:,} lines before its data, which is the limit.")

    def lines(self, start: int = 0, number: int = 1) -> Iterator[NumberedLine]:
        """Those that are not blank."""
        start = max(start, self._start)
        for block in self.blocks(start):
            yield from lines_of(block, number, start)
            number, start = number + line_count(block), start + len(block)


def line_count(block: memoryview) -> int:
    content = bytes(block)
    return content.count(b"\n") + (b"\r" in content and content.count(b"\r") - content.count(b"\r\n"))


def lines_of(block: memoryview, first_number: int, start: int = 0) -> Iterator[NumberedLine]:
    content = bytes(block)
    for number, raw in enumerate([] if content.isspace() else _split_lazily(content), first_number):
        if text := as_string(raw).strip():
            yield NumberedLine(number, text, start, start + len(raw), len(raw) - len(raw.lstrip(b"\t")))
        start += len(raw)


def _split_lazily(content: bytes) -> Iterator[bytes]:
    """With their line ends. Most callers want only the first few lines of a block."""
    cut = content.find(b"\n", _SAMPLE_BYTES) + 1
    yield from content[:cut].splitlines(True)
    yield from content[cut:].splitlines(True)


def as_string(raw: bytes) -> str:
    """Without byte-order marks, and without the end-of-file mark of old editors."""
    return raw.decode(errors=_OR_WINDOWS_1252).replace("\ufeff", "").replace("\x1a", "")


def _in_utf8(file: BinaryIO, encoding: str, is_given: bool) -> Iterator[bytes]:
    try:
        for text in codecs.iterdecode(pieces_of(file), encoding, "strict" if is_given else "replace"):
            yield text.encode()
    except UnicodeError as error:
        raise InputError(f"it is not {encoding} text ({error}). Set another encoding.") from None
