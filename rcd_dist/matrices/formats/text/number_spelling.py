"""Parsing single numbers, which may have decimal commas, thousands separators or Fortran's D exponent."""

import math
import re
from dataclasses import dataclass

import numpy as np

from rcd_dist.errors import InputError
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.matrices.formats.options import option

_EXPONENT = r"(?:[eEdD][+-]?[0-9]+)?"
_NUMBER = re.compile(rf"[+-]?(?:[0-9]++[.,]?[0-9]*+|[.,][0-9]++){_EXPONENT}")
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE | re.ASCII)
_AMBIGUOUS = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")  # 1,500 or 1.500 may be 1.5 or 1500.
# Numbers with thousands separators, keyed by that separator.
_GROUPED = {
    ",": re.compile(r"[+-]?[1-9][0-9]{0,2}(?:,[0-9]{3})++(?:\.[0-9]*+)?"),
    ".": re.compile(r"[+-]?[1-9][0-9]{0,2}(?:\.[0-9]{3})++(?:,[0-9]*+)?"),
}
_PLAIN_SPELLING = str.maketrans("dD,", "ee.")
_MINUS = "\N{MINUS SIGN}"


@dataclass(frozen=True)
class Column:
    """The values that a column of numbers allows. `name` is what messages call one of them."""

    name: str
    whole: bool = False
    count: int | None = None  # For a column of indices, the largest allowed. The smallest is `first`.
    may_be_infinite: bool = False
    first: int = 1

    def accepts(self, values: Vector) -> bool:
        """Return whether the column allows all these values, which must be finite."""
        is_index = self.count is not None and values.size
        if is_index and not self.first <= values.min() <= values.max() <= self.count:
            return False
        return not self.whole or bool((values == np.floor(values)).all())


def is_number(word: str) -> bool:
    word = word.replace(_MINUS, "-")
    return any(pattern.fullmatch(word) for pattern in (_NUMBER, *_GROUPED.values()))


def is_meant_as_number(word: str) -> bool:
    """Return whether the word is a number, an infinity, NaN or NA.

    The last three count so that their row is taken as data, and any error can then name its line.
    """
    return is_number(word) or bool(_INFINITY.fullmatch(word)) or word.lower() in ("nan", "na", "#n/a")


def words_of(line: str, comments: str = "%", separator: str = ";") -> list[str]:
    """Split a line at white space and `separator`, and drop any comment and quotation marks.

    Each character of `comments` starts a comment.
    """
    for mark in comments:
        line = line.partition(mark)[0]
    return line.replace(separator, " ").replace('"', " ").split()


class NumberReader:
    """Parses the numbers of one file, and works out whether its decimal mark is a point or a comma.

    Unless `decimal` is given, `1,500` and `1.500` are both read as 1.5 at first. Call `finish` after the last
    number to check that. `1,500` is accepted only if other numbers, or ";" as the file's `separator`, show
    that commas are decimal. In that case `1.500` is refused.
    """

    def __init__(self, decimal: str | None = None, separator: str = "") -> None:
        self._given = {"point": ".", "comma": ",", None: ""}[decimal]
        self._commas_are_likely = separator == ";"
        self._ambiguous: dict[str, str] = {}  # for each mark, where the first ambiguous number with it is
        self._sure_marks = {self._given}  # the marks that are known to be used as decimal marks

    @property
    def point(self) -> str:
        """The decimal mark, as far as the numbers so far show it."""
        return "," if "," in self._sure_marks else "."

    def finish(self, advice: str = "") -> None:
        """Raise if a number like `1,500` is still ambiguous now that the whole file has been read.

        `advice` is the fix for a file that does not take the option `decimal`.
        """
        are_likely = self._commas_are_likely and "," in self._ambiguous and "." not in self._sure_marks
        has_commas = self.point == "," or are_likely
        mark, word = (".", "point") if has_commas else (",", "comma")
        if mark in self._ambiguous:
            options = f"{option('decimal', 'comma')} or {option('decimal', 'point')}"
            raise InputError(
                f"{self._ambiguous[mark]} may have a decimal {word} or a thousands separator. "
                + (advice or f"Say what marks the decimals, with {options}.")
            )

    def value(self, word: str, column: Column, line: int) -> float:
        """Return the value of `word`. Raise an error that names the `line` if `column` does not allow it."""
        is_plain = word.isascii() and word.isdigit()
        value = float(word) if is_plain else self._spelled_value(word.replace(_MINUS, "-"), column, line)
        if math.isnan(value) or (math.isinf(value) and not column.may_be_infinite):
            fault = "is NaN, infinite or no number. Replace it by a finite number."
        elif column.whole and not value.is_integer():
            advice = "Mend the line." if column.count else "If it is right, write 'real' in the header."
            fault = f"is not a whole number. {advice}"
        elif column.count is not None and not column.first <= value <= column.count:
            advice = (
                "Indices count from 1; check the size line too" if column.first else "Check the size line"
            )
            fault = f"is outside {column.first} to {column.count}. {advice}."
        else:
            return value
        raise InputError(f"{_mention(word, column, line)} {fault}")

    def _spelled_value(self, word: str, column: Column, line: int) -> float:
        """Return the value of a word that is not just digits, or NaN if it is not a number."""
        ambiguous = _AMBIGUOUS.fullmatch(word)
        if ambiguous and not self._given:
            if column.whole and ambiguous[1] == ",":
                raise InputError(
                    f"{_mention(word, column, line)} has a comma. If that groups the thousands, set "
                    f"{option('decimal', 'point')}."
                )
            if ambiguous[1] not in self._ambiguous:
                self._ambiguous[ambiguous[1]] = _mention(word, column, line)
            return float(word.replace(",", "."))
        for mark, other in (",.", ".,"):
            if mark != self._given and _GROUPED[mark].fullmatch(word):
                self._sure_marks.add(other)
                return float(word.replace(mark, "").replace(",", "."))
        if not _NUMBER.fullmatch(word):
            return float(word) if _INFINITY.fullmatch(word) else math.nan
        if mark := "," if "," in word else "." if "." in word else "":
            if self._given not in ("", mark):
                raise InputError(
                    f"{_mention(word, column, line)} lacks the decimal mark {self._given!r}. Mend the line, "
                    "or the option `decimal`."
                )
            self._sure_marks.add(mark)
        return float(word.translate(_PLAIN_SPELLING))


def _mention(word: str, column: Column, line: int) -> str:
    """Return the start of a message about a word, such as `line 3: the weight 'x'`."""
    return f"line {line}: the {column.name} {word[:40]!r}"
