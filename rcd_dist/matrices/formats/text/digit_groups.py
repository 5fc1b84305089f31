"""Taking the no-break and thin spaces out of numbers such as 1 234 567, before any reader sees them.

French and SI spelling group digits so. But text from a web page has no-break spaces between its numbers, so
the whole file decides whether they group or separate.
"""

import re
from collections.abc import Iterator

from rcd_dist.errors import InputError
from rcd_dist.matrices.formats.text.cells import has_comment_mark, is_sure_comment
from rcd_dist.storage.decompression import Unpacker
from rcd_dist.storage.text import Text, as_string

_SPACES = "\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{FIGURE SPACE}"
_SPACE = re.compile(f"[{_SPACES}]")
_ENCODED = [b"\xa0", *(space.encode() for space in _SPACES[1:])]  # The first is in Windows-1252 too.
_SPACE_IN_DIGITS = re.compile(rb"[0-9]\xc2?(?:%s)[0-9]" % b"|".join(_ENCODED))
_GROUPED = re.compile(
    rf"[+\-\N{{MINUS SIGN}}]?[1-9][0-9]{{0,2}}(?:[{_SPACES}][0-9]{{3}})++"
    r"(?:\.[0-9]*+)?(?:[eEdD][+-]?[0-9]++)?"
)
_TWO_NUMBERS = re.compile(rf"[0-9][{_SPACES}]++[-+.0-9]")
_HAS_CELLS = re.compile(r'[;|\t"]|,(?![0-9])|(?<![0-9]),')  # A comma between digits may be a decimal mark.
_CELL_ENDS, _WORD_ENDS = re.compile(r'([,;|\t"])'), re.compile("([ ,:])")
_LETTER = re.compile(r"(?![eEdD][+-]?[0-9])[^\W\d]")


def without_digit_groups(text: Text, unpacker: Unpacker, is_vector: bool) -> Text:
    """Return a copy with the digits of each grouped number joined, or `text` itself if it has none."""
    if not _may_have_groups(text):
        return text
    lines = alone = with_others = 0
    for line in _lines(text):
        words = [] if _is_comment(line) else _words(line)
        odd = [word for word in words if _TWO_NUMBERS.search(word) and not _is_grouped(word)]
        if odd and not _HAS_CELLS.search(line):
            return text
        if any(word.strip()[:1].isdigit() for word in words):
            lines += 1
        if _is_grouped(line):
            alone += 1
        elif any(map(_is_grouped, words)):
            with_others += 1
    # Only a vector has one number on each line. Elsewhere such lines are edges, like `1 234`.
    if not (with_others or (alone and is_vector)):
        return text
    if not with_others and lines == 1:
        raise InputError(
            "its only line of numbers has no-break spaces, which may part numbers or group thousands. Put "
            "each number on a line of its own, or delete the spaces."
        )
    return Text(unpacker.to_temporary_file(map(_joined, _lines(text)), counts_to_limit=False), unpacker)


def _may_have_groups(text: Text) -> bool:
    """Search the bytes, quickest test first, so that other files lose no time."""
    tail = b""
    for chunk in text.chunks():
        if not (chunk.isascii() and tail.isascii()):
            both = tail + chunk
            if any(space[-1:] in both for space in _ENCODED) and _SPACE_IN_DIGITS.search(both):
                return True
        tail = chunk[-4:]
    return False


def _lines(text: Text) -> Iterator[str]:
    """Yield every line with its end, as blank lines and indents have a meaning in some formats."""
    return (as_string(raw) for block in text.blocks() for raw in bytes(block).splitlines(keepends=True))


def _is_comment(line: str) -> bool:
    """A line that starts with # or % may also be a row, like `#ai,#ml,2`."""
    bare = line.strip(' ,;\t"\r\n')
    return has_comment_mark(bare) and (is_sure_comment(bare) or not _HAS_CELLS.search(bare))


def _words(line: str) -> list[str]:
    """Split a line into words and what lies between them. A name in a cell stays whole."""
    has_cells = _HAS_CELLS.search(line)
    return [
        word
        for cell in _CELL_ENDS.split(line)
        for word in ([cell] if has_cells and _LETTER.search(cell) else _WORD_ENDS.split(cell))
    ]


def _is_grouped(word: str) -> bool:
    return bool(_GROUPED.fullmatch(word.strip()))


def _joined(line: str) -> bytes:
    words = [line] if line.isascii() else _words(line)
    return "".join(_SPACE.sub("", word) if _is_grouped(word) else word for word in words).encode()
