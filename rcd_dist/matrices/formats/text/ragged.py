"""Parsing lines whose counts of numbers may differ, as in a METIS file."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from rcd_dist.kernels.parsing.lines import parse_ragged_lines
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.matrices.formats.text.number_spelling import Column, NumberReader, words_of
from rcd_dist.storage.text import NumberedLine, Text, as_string, line_count

COMMENTS = "%#"
_VALUE = Column("value")


class Ragged(NamedTuple):
    """The numbers in a block of lines. A blank line counts as a line, and a comment does not."""

    numbers: Vector
    counts: Any  # how many numbers each line has
    line_numbers: Any


def ragged_blocks(text: Text, after: NumberedLine, reader: NumberReader, separator: str) -> Iterator[Ragged]:
    """Yield the numbers on the lines below the line `after`, block by block."""
    first_line = after.number + 1
    for block in text.blocks(after.end):
        ragged = parse_ragged(block, first_line, reader.point, separator)
        yield ragged or _read_slowly(block, first_line, reader, separator)
        first_line += line_count(block)
    reader.finish()


def parse_ragged(block: memoryview, first_line: int, point: str, separator: str) -> Ragged | None:
    """Parse a block with the compiled kernel. Return None unless it holds only plain numbers."""
    numbers, ends = np.empty(len(block) // 2), np.empty(line_count(block), np.uint64)
    if parse_ragged_lines(np.frombuffer(block, np.uint8), numbers, ends, ord(separator), ord(point)) < 0:
        return None
    counts = np.diff(ends.view(np.int64), prepend=0)
    return Ragged(numbers[: ends[-1]].copy(), counts, first_line + np.arange(ends.size))


def _read_slowly(block: memoryview, first_line: int, reader: NumberReader, separator: str) -> Ragged:
    """Parse a block that the kernel gave up on, or raise an error that names the line."""
    numbers: list[float] = []
    counts = {}
    for number, raw in enumerate(bytes(block).splitlines(), first_line):
        if not (line := as_string(raw)).lstrip(' \t"').startswith(tuple(COMMENTS)):
            words = words_of(line, COMMENTS, separator)
            numbers += (reader.value(word, _VALUE, number) for word in words)
            counts[number] = len(words)
    return Ragged(np.array(numbers), np.array([*counts.values()], int), np.array([*counts], int))
