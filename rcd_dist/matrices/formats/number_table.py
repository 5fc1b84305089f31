"""Lines of numbers, read quickly where they are clean and with a named cause where they are not."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rcd_dist.errors import InputError
from rcd_dist.kernels.parsing.lines import parse_lines
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.matrices.formats.number_spelling import Column, NumberReader, words_of
from rcd_dist.matrices.formats.threads import map_blocks
from rcd_dist.storage.text import Text, lines_of


class Parsed(NamedTuple):
    block: memoryview
    table: Vector | None  # by columns; None where the kernel gave up
    lines: int


@dataclass(frozen=True)
class NumberTable:
    text: Text
    columns: list[Column]
    numbers: NumberReader
    separator: str = ";"  # besides white space
    comments: str = "%"
    ids: int = 0  # The kernel takes only plain digits in so many columns.
    clean: Callable[[memoryview], memoryview] = memoryview  # Rewrites a block, and keeps its line ends.

    def blocks(self, start: int, line: int) -> Iterator[Vector]:
        """Tables[column, row] of the lines from `start` on, of which the first has the number `line`."""
        for block, table, lines in self.parsed_blocks(start):
            yield self._read_with_care(block, line) if table is None else table
            line += len(bytes(block).splitlines()) if table is None else lines
        self.numbers.finish()

    def parsed_blocks(self, start: int) -> Iterator[Parsed]:
        # The decimal mark may become known on the way. No thread's timing must decide which a block gets.
        blocks = ((block, self.numbers.point) for block in self.text.blocks(start))
        return map_blocks(lambda pair: self._parse(*pair), blocks)

    def _parse(self, block: memoryview, point: str) -> Parsed:
        block, width = self.clean(block), len(self.columns)
        table = np.empty((width, len(block) // (2 * width)))
        marks = map(ord, (self.separator, point, self.comments[0]))
        rows, lines = parse_lines(np.frombuffer(block, np.uint8), table, self.ids, *marks)
        fits = rows >= 0 and all(map(Column.accepts, self.columns, table[:, :rows]))
        return Parsed(block, table[:, :rows] if fits else None, lines)

    def _read_with_care(self, block: memoryview, first_line: int) -> Vector:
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
