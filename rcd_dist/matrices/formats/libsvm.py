"""LIBSVM files: on each line a label, and then index:value for the features that are not zero."""

import re
from itertools import islice
from typing import Any

import numpy as np
import scipy.sparse

from rcd_dist.errors import InputError
from rcd_dist.matrices.formats.options import Reading, option
from rcd_dist.matrices.formats.spelling import Column, NumberReader, is_number, words_of
from rcd_dist.problems.sparse import require_room
from rcd_dist.text import Text, as_string

_CLEAN_LINE = re.compile(r"[-+.0-9eE]++(?:[ \t]++[0-9]++:[-+.0-9eE]++)*+[ \t]*+")
_FEATURE = re.compile(r"[\s;](?:qid|\+?[0-9]++)\s*+:\s*+[-+.0-9]", re.IGNORECASE)
_FIRST_FEATURE = re.compile(
    rf'"?[-+\N{{MINUS SIGN}}.,0-9eEdD]++[\s;]*{_FEATURE.pattern}[^\s;:]*+(?!:)', re.IGNORECASE
)
_MOST_TITLE_LINES = 3
_LABEL, _INDEX, _VALUE = Column("label"), Column("index", whole=True), Column("value")
_EXAMPLE = "A LIBSVM line looks like '-1 3:0.5 7:2'"


def is_libsvm(first_lines: list[str]) -> bool:
    return any(map(_FIRST_FEATURE.match, first_lines))


def read_libsvm(text: Text, reading: Reading) -> scipy.sparse.csr_array:
    """The labels in column 0, then the features. Indices count from 0 if any is 0, or else from 1."""
    text.longest_line = 2**30
    reader, blocks, entries = _Reader(reading), [], 0
    start, first_line = _past_titles(text)
    for block in text.blocks(start):
        lines = as_string(bytes(block)).replace("\r\n", "\n").replace("\r", "\n").split("\n")[:-1]
        clean = None if reading.decimal == "comma" else _read_clean(lines, first_line)
        blocks.append(clean or reader.read(lines, first_line))
        first_line, entries = first_line + len(lines), entries + blocks[-1][-1].size
        require_room((first_line, int(blocks[-1][-2].max(initial=0)) + 2), entries + first_line)
    reader.finish()
    if not entries:
        raise InputError(f"it has no features. {_EXAMPLE}.")
    line_numbers, counts, labels, indices, values = map(np.concatenate, zip(*blocks, strict=True))
    base = int(indices.min() > 0)
    indptr = np.append(0, np.cumsum(counts))
    columns = (indices + 1 - base).astype(np.int32)
    parts = (np.insert(values, indptr[:-1], labels), np.insert(columns, indptr[:-1], 0))
    table = scipy.sparse.csr_array(
        (*parts, indptr + np.arange(indptr.size)), shape=(labels.size, int(columns.max()) + 1)
    )
    table.sort_indices()
    if (twins := np.flatnonzero((np.diff(table.indices) == 0) & (table.indices[1:] > 0))).size:
        line = line_numbers[np.searchsorted(table.indptr, twins[0], "right") - 1]
        raise InputError(
            f"line {line}: the index {table.indices[twins[0]] - 1 + base} comes twice. Keep one."
        )
    table.eliminate_zeros()
    return table


def _past_titles(text: Text) -> tuple[int, int]:
    """The place and number of the first line that is not a title."""
    start, number = 0, 1
    for line in islice(
        (line for line in text.top_lines() if not line.text.startswith("#")), _MOST_TITLE_LINES
    ):
        words = words_of(line.text, "#")
        is_prose = any(word[0].isalpha() for word in words) and not _FEATURE.search(f" {line.text}")
        if words and (not is_prose or (is_number(words[0]) and ":" in line.text)):
            break
        start, number = line.end, line.number + 1
    return start, number


def _read_clean(lines: list[str], first_line: int) -> tuple[Any, ...] | None:
    """Each row's line, count of features and label; then all indices and values."""
    if not all(map(_CLEAN_LINE.fullmatch, lines)):
        return None
    try:
        numbers = np.array(" ".join(lines).replace(":", " ").split(), np.float64)
    except ValueError:
        return None
    counts = np.array([line.count(":") for line in lines])
    return _split(np.arange(len(lines)) + first_line, counts, numbers) if np.isfinite(numbers).all() else None


def _split(line_numbers: Any, counts: Any, numbers: Any) -> tuple[Any, ...]:
    starts = np.cumsum(2 * counts + 1) - (2 * counts + 1)
    pairs = np.delete(numbers, starts)
    return line_numbers, counts, numbers[starts], pairs[::2], pairs[1::2]


class _Reader:
    def __init__(self, reading: Reading) -> None:
        self._numbers = NumberReader(reading.decimal)
        self._label_with_comma = ""
        self._values_have_commas = reading.decimal == "comma"

    def read(self, lines: list[str], first_line: int) -> tuple[Any, ...]:
        line_numbers, counts, numbers = [], [], []
        for number, line in enumerate(lines, first_line):
            if words := words_of(re.sub(r"\s*:\s*", ":", line.partition("#")[0])):
                features = [word for word in words[1:] if not word.lower().startswith("qid:")]
                numbers.append(self._label(words[0], number))
                for word in features:
                    numbers += self._feature(word, number)
                line_numbers.append(number)
                counts.append(len(features))
        return _split(np.array(line_numbers, int), np.array(counts, int), np.array(numbers))

    def _label(self, word: str, line: int) -> float:
        if ":" in word or not re.match(r"[-+\N{MINUS SIGN}.,0-9]", word):
            raise InputError(f"line {line}: it starts with {word[:40]!r}, not with a label. {_EXAMPLE}.")
        if "," in word:
            self._label_with_comma = self._label_with_comma or f"line {line}: the label {word[:40]!r}"
        return self._numbers.value(word, _LABEL, line)

    def _feature(self, word: str, line: int) -> tuple[float, float]:
        index, colon, value = word.partition(":")
        if not (colon and index.isascii() and index.removeprefix("+").isdigit()):
            raise InputError(f"line {line}: expected index:value, found {word[:40]!r}. {_EXAMPLE}.")
        self._values_have_commas |= "," in value
        return self._numbers.value(index, _INDEX, line), self._numbers.value(value, _VALUE, line)

    def finish(self) -> None:
        self._numbers.finish()
        if self._label_with_comma and not self._values_have_commas:
            raise InputError(
                f"{self._label_with_comma} may have a decimal comma, or be two labels. Give each row one "
                f"label, or set {option('decimal', 'comma')}."
            )
