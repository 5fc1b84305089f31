"""Lines of numbers, read quickly where they are clean and with a named cause where they are not."""

import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TextIO

import numpy as np

from rcd_dist.errors import InputError
from rcd_dist.kernels.arrays import Vector

BLOCK_CHARACTERS = 2**22
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eEdD][+-]?[0-9]+)?")
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE | re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_PLAIN_SPELLING = str.maketrans("dD,", "ee.")


@dataclass(frozen=True)
class Column:
    name: str
    whole: bool = False
    count: int | None = None  # Set for an index, which runs from 1 to this.
    may_be_infinite: bool = False

    def accepts(self, values: Vector) -> bool:
        return bool(
            (~np.isnan(values) if self.may_be_infinite else np.isfinite(values)).all()
            and (not self.whole or (values == np.floor(values)).all())
            and (self.count is None or ((values >= 1) & (values <= self.count)).all())
        )


def words_of(line: str, comments: str = "%") -> list[str]:
    """Without a comment, and without the end-of-file mark of old editors."""
    for mark in comments:
        line = line.partition(mark)[0]
    return line.replace("\x1a", " ").replace("\N{MINUS SIGN}", "-").split()


class NumberTable:
    def __init__(self, text: TextIO, columns: list[Column], first_line: int, comments: str = "%") -> None:
        self._text, self._columns, self._line, self._comments = text, columns, first_line, comments
        self._numbers = NumberReader()

    def blocks(self) -> Iterator[Vector]:
        """Arrays with one row for each line that holds numbers."""
        while lines := self._text.readlines(BLOCK_CHARACTERS):
            block = self._read_clean(lines)
            yield self._read_with_care(lines) if block is None else block
            self._line += len(lines)
        self._numbers.finish()

    def _read_clean(self, lines: list[str]) -> Vector | None:
        try:
            with warnings.catch_warnings(action="ignore"):  # NumPy warns of a block of comments.
                block = np.loadtxt(lines, comments=self._comments[0], ndmin=2)
        except ValueError:
            return None
        fits = block.shape[1] == len(self._columns) and all(map(Column.accepts, self._columns, block.T))
        return block if fits else None

    def _read_with_care(self, lines: list[str]) -> Vector:
        values: list[float] = []
        for number, line in enumerate(lines, self._line):
            words = words_of(line, self._comments)
            if words and len(words) != len(self._columns):
                names = ", ".join(dict.fromkeys(column.name for column in self._columns))
                raise InputError(
                    f"line {number}: expected {len(self._columns)} numbers ({names}) with spaces between "
                    f"them, found {line.strip()[:60]!r}. Mend the line, or the header if that is wrong."
                )
            values += (self._numbers.value(*pair, number) for pair in zip(words, self._columns, strict=False))
        return np.array(values).reshape(-1, len(self._columns))


class NumberReader:
    """Single numbers, however they are spelled."""

    def __init__(self) -> None:
        self._doubtful_comma = ""
        self._has_decimal_commas = False

    def finish(self) -> None:
        if self._doubtful_comma and not self._has_decimal_commas:
            raise InputError(
                f"{self._doubtful_comma} may have a decimal comma or a thousands separator. "
                "Write it with a decimal point, or with no separator."
            )

    def value(self, word: str, column: Column, line: int) -> float:
        if column.may_be_infinite and _INFINITY.fullmatch(word):
            return float(word)
        subject = f"line {line}: the {column.name} {word[:40]!r}"
        value = float(word.translate(_PLAIN_SPELLING)) if _NUMBER.fullmatch(word) else math.nan
        if not math.isfinite(value):
            raise InputError(f"{subject} is NaN, infinite or no number. Replace it by a finite number.")
        if _MAYBE_THOUSANDS.fullmatch(word):
            if column.whole:
                raise InputError(f"{subject} has a comma. Write whole numbers with no separator.")
            self._doubtful_comma = self._doubtful_comma or subject
        elif "," in word:
            self._has_decimal_commas = True
        if column.whole and not value.is_integer():
            mend = "Mend the line." if column.count else "If it is right, write 'real' in the header."
            raise InputError(f"{subject} is not a whole number. {mend}")
        if column.count is not None and not 1 <= value <= column.count:
            raise InputError(
                f"{subject} is outside 1 to {column.count}. Indices count from 1; check the size line too."
            )
        return value
