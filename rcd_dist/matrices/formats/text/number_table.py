"""Parsing lines that all have the same count of numbers.

A compiled kernel parses blocks of lines on several threads. A block that it gives up on is parsed again in
Python, which accepts more spellings or names the faulty line.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rcd_dist.errors import InputError
from rcd_dist.kernels.parsing.lines import parse_lines
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.matrices.formats.text.number_spelling import Column, NumberReader, words_of
from rcd_dist.matrices.formats.threads import map_blocks
from rcd_dist.storage.text import Text, lines_of

SMALL_BLOCK = 2**14  # Python parses this many bytes far sooner than the kernel is compiled.
_ID, _DECIMAL = rb"(0|[1-9]\d{0,13})", rb"(-?\d{1,17}(?:\.\d{1,17})?(?:[eE][-+]?\d{1,2})?)"


class Parsed(NamedTuple):
    block: memoryview
    table: Vector | None  # indexed [column, row], or None if the kernel gave up
    lines: int


@dataclass(frozen=True)
class NumberTable:
    text: Text
    columns: list[Column]
    numbers: NumberReader
    separator: str = ";"  # besides white space
    comments: str = "%"
    ids: int = 0  # In this many leading columns, the kernel accepts only digits with no leading 0.
    # Rewrites a block before it is parsed. It must keep the line ends, so that line numbers stay right.
    clean: Callable[[memoryview], memoryview] = memoryview

    def blocks(self, start: int, line: int) -> Iterator[Vector]:
        """Yield an array, indexed [column, row], for each block from the byte offset `start` on.

        `line` is the number of the line at that offset.
        """
        for block, table, lines in self.parsed_blocks(start):
            yield self._read_slowly(block, line) if table is None else table
            line += len(bytes(block).splitlines()) if table is None else lines
        self.numbers.finish()

    def parsed_blocks(self, start: int) -> Iterator[Parsed]:
        """Yield the kernel's result for each block, with no fallback to Python."""
        # The decimal mark may become known partway through the file. It is looked up here and not in the
        # threads, so that the result does not depend on their timing.
        blocks = ((block, self.numbers.point) for block in self.text.blocks(start))
        return map_blocks(lambda pair: self._parse(*pair), blocks)

    def _parse(self, block: memoryview, point: str) -> Parsed:
        block, width = self.clean(block), len(self.columns)
        if len(block) < SMALL_BLOCK and (plain := self._parse_plain(bytes(block), point)):
            (table, lines), rows = plain, plain[0].shape[1]
        else:
            table = np.empty((width, len(block) // (2 * width)))
            marks = map(ord, (self.separator, point, self.comments[0]))
            rows, lines = parse_lines(np.frombuffer(block, np.uint8), table, self.ids, *marks)
        fits = rows >= 0 and all(map(Column.accepts, self.columns, table[:, :rows]))
        return Parsed(block, table[:, :rows] if fits else None, lines)

    def _parse_plain(self, block: bytes, point: str) -> tuple[Vector, int] | None:
        """Return the kernel's table and count of lines, or None unless the numbers are plainly spelt."""
        width, lines, comment = len(self.columns), block.splitlines(), self.comments[0].encode()
        cells = [_ID if k < self.ids or point != "." else _DECIMAL for k in range(width)]
        between = b"(?:[ \t]+|%s)" % re.escape(self.separator.encode())
        matches = map(re.compile(b" *%s *" % between.join(cells)).fullmatch, lines)
        rows = [match.groups() for match in matches if match]
        if len(rows) + sum(not line or line.startswith(comment) for line in lines) < len(lines):
            return None
        return np.array([[*map(float, row)] for row in rows]).reshape(-1, width).T.copy(), len(lines)

    def _read_slowly(self, block: memoryview, first_line: int) -> Vector:
        values: list[float] = []
        for number, line, *_ in lines_of(block, first_line):
            words = words_of(line, self.comments, self.separator)
            if words and len(words) != len(self.columns):
                names = ", ".join(dict.fromkeys(column.name for column in self.columns))
                raise InputError(
                    f"line {number}: expected {len(self.columns)} numbers ({names}), found {line[:60]!r}. "
                    "Mend the line, or the header if that is wrong."
                )
            values += (self.numbers.value(*pair, number) for pair in zip(words, self.columns, strict=False))
        return np.array(values).reshape(-1, len(self.columns)).T
