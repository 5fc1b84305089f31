"""The line of sizes that starts a METIS, Gset or BoxQP file."""

import re
from itertools import islice
from typing import NamedTuple

from rcd_dist.errors import InputError
from rcd_dist.matrices.formats.text.number_spelling import NumberReader, words_of
from rcd_dist.matrices.formats.text.ragged import COMMENTS
from rcd_dist.storage.text import NumberedLine, Text

_MAX_TITLE_LINES = 3
_SAMPLE_ROWS = 200


class CountError(InputError):
    """The lines are well formed, but there are more or fewer of them than the file declares."""


class SizeLine(NamedTuple):
    line: NumberedLine
    sizes: list[int]
    separator: str  # besides white space
    titles: list[list[str]]  # the words of the lines above it
    sample: list[list[str]]  # the words of the first lines below it

    def number_reader(self, decimal: str | None) -> NumberReader:
        """Return a `NumberReader` for the lines below the size line."""
        return NumberReader(decimal, self.separator if self.separator in self.line.text else "")


def find_size_line(text: Text) -> SizeLine | None:
    """Return the first line after any comments and titles if it holds one to four whole numbers, or None."""
    lines = (line for line in text.top_lines() if words_of(line.text.replace(",", " "), COMMENTS))
    titles: list[list[str]] = []
    for line in islice(lines, _MAX_TITLE_LINES + 1):
        separator = "," if "," in re.split(f"[{COMMENTS}]", line.text)[0] else ";"
        words = words_of(line.text, COMMENTS, separator)
        if len(words) <= 4 and all(re.fullmatch(r"\+?[0-9]{1,18}", word) for word in words):
            sample = [words_of(row.text, COMMENTS, separator) for row in islice(lines, _SAMPLE_ROWS)]
            return SizeLine(line, [*map(int, words)], separator, titles, sample)
        if not any(word[0].isalpha() for word in words):
            break
        titles.append(words)
    return None


def require_size_line(text: Text, lengths: tuple[int, ...], expected: str) -> SizeLine:
    """Return the size line, whose count of numbers must be in `lengths`. `expected` is for the error."""
    found = find_size_line(text)
    if found is None or len(found.sizes) not in lengths:
        raise InputError(f"it does not start with {expected}. Add that line, or set another format.")
    return found


class MetisFlags(NamedTuple):
    """What the `fmt` and `ncon` in the size line say about each node's line."""

    node_values: int  # how many numbers, the node's size and weights, come before its neighbours
    has_weights: bool  # whether an edge weight follows each neighbour

    @property
    def step(self) -> int:
        """How many numbers each neighbour takes."""
        return 2 if self.has_weights else 1


def metis_flags(size: SizeLine) -> MetisFlags | None:
    """Return the flags, or None if this is not a METIS size line.

    The three digits of `fmt` say whether there are node sizes, node weights and edge weights.
    """
    fmt, constraints = [*size.sizes[2:], 0, 0][:2]
    digits = f"{fmt:03}"
    if len(size.sizes) < 2 or len(digits) > 3 or digits.strip("01"):
        return None
    return MetisFlags(int(digits[0]) + int(digits[1]) * max(constraints, 1), digits[2] == "1")


def count_error(what: str, declared: int, found: int, size_line: NumberedLine) -> CountError:
    return CountError(
        f"{declared:,} {what} declared, {found:,} found. Fetch the file again if it was cut short, or mend "
        f"the size in line {size_line.number}."
    )
