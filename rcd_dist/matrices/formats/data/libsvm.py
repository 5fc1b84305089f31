"""LIBSVM files: on each line a label, and then index:value for the features that are not zero."""

import re
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from rcd_dist.errors import InputError
from rcd_dist.kernels.parsing.lines import parse_libsvm
from rcd_dist.kernels.runtime.arrays import Csr, Offsets, Vector
from rcd_dist.matrices.formats.content import FileContent, Format
from rcd_dist.matrices.formats.options import ReadOptions, option
from rcd_dist.matrices.formats.text.number_spelling import Column, NumberReader, is_number, words_of
from rcd_dist.matrices.formats.unpacked import UnpackedFile
from rcd_dist.problems.inputs.sparse import require_room, to_scipy
from rcd_dist.storage.text import Text, line_count, lines_of

_FEATURE = re.compile(r"[\s;](?:qid|\+?[0-9]++)\s*+:\s*+[-+.0-9]", re.IGNORECASE)
_FIRST_FEATURE = re.compile(
    r'"?(?![.,0-9]*[0-9][-.][0-9]+[-.][0-9])'  # not a date, which a time such as 12:30 may follow
    rf"[-+\N{{MINUS SIGN}}.,0-9eEdD]++[\s;]*{_FEATURE.pattern}[^\s;:]*+(?!:)",
    re.IGNORECASE,
)
_MAX_TITLE_LINES = 3
_LABEL, _INDEX, _VALUE = Column("label"), Column("index", whole=True), Column("value")
_EXAMPLE = "A LIBSVM line looks like '-1 3:0.5 7:2'"


class _Rows(NamedTuple):
    """The rows of one block. Each starts with its label, which has the index -1."""

    indices: Vector
    values: Vector
    ends: Offsets  # where each row ends in `indices` and `values`


def is_libsvm(first_lines: list[str]) -> bool:
    return any(map(_FIRST_FEATURE.match, first_lines))


def _recognises(file: UnpackedFile) -> bool:
    if is_libsvm(file.first_lines):
        return True
    if file.form != "data":
        return False
    # A data set that is no table is a faulty LIBSVM file, and this reader names the fault.
    return any(re.search(r"\s[+-]?[0-9]+\s*:", line) for line in file.first_lines) or file.sample.width < 2


def _read_libsvm(file: UnpackedFile) -> FileContent:
    """Read a LIBSVM file into one CSR array, with the labels in column 0 and the features after them."""
    text, options = file.text, file.options
    text.longest_line = 2**30
    start, first_line = _past_titles(text)
    # Counting first lets the arrays be allocated once, at their full size.
    sizes = [(line_count(block), bytes(block).count(b":")) for block in text.blocks(start)]
    max_rows, max_entries = sum(lines for lines, _ in sizes), sum(map(sum, sizes))
    require_room((max_rows, 1), max_entries)
    indptr = np.zeros(max_rows + 1, np.uint64)
    columns, values = np.empty(max_entries, np.int32), np.empty(max_entries)
    reader, rows, entries, largest, has_zero = _Reader(options), 0, 0, -1, False
    for block, size in zip(text.blocks(start), sizes, strict=False):
        part = reader.read(block, first_line, *size)
        largest, has_zero = (
            max(largest, int(part.indices.max(initial=-1))),
            has_zero or not part.indices.all(),
        )
        require_room((max_rows, largest + 2), max_entries)
        span = slice(entries, entries + part.values.size)
        columns[span], values[span] = part.indices + 1, part.values
        indptr[rows + 1 : rows + 1 + part.ends.size] = part.ends + np.uint64(entries)
        first_line, rows, entries = first_line + size[0], rows + part.ends.size, span.stop
    reader.finish()
    if not rows or (largest < 0 and not options.features):
        raise InputError(f"it has no features. {_EXAMPLE}.")

    detected_base = 0 if has_zero else 1
    base = detected_base if options.index_base is None else options.index_base
    features = options.features or largest + 1 - base
    require_room((rows, features + 1), entries)
    csr = Csr(indptr[: rows + 1], columns[:entries].view(np.uint32), values[:entries])
    table = to_scipy(csr, (rows, max(largest + 2, features + 1)))
    table.sort_indices()
    _check_indices(text, table, base, features)
    # Feature 1 is in column 2 so far. Shift all columns left, and put the labels back in column 0.
    if base:
        table.indices -= 1
        table.indices[table.indptr[:-1]] = 0
    table = scipy.sparse.csr_array((table.data, table.indices, table.indptr), shape=(rows, features + 1))
    table.eliminate_zeros()
    return FileContent("libsvm", table, f"indices counted from {base}")


def _check_indices(text: Text, table: Any, base: int, features: int) -> None:
    """Raise, with the line, if an index is repeated or out of range. In `table`, index i is column i + 1."""

    def refuse(faults: Any, fault: str) -> InputError:
        entry = int(faults.argmax())
        row = int(np.searchsorted(table.indptr, entry, "right")) - 1
        lines = (line for line in text.lines(*_past_titles(text)) if words_of(line.text.partition("#")[0]))
        line = next(islice(lines, row, None))
        return InputError(f"line {line.number}: the index {table.indices[entry] - 1} {fault}")

    if not table.has_canonical_format:
        raise refuse((np.diff(table.indices) == 0) & (table.indices[1:] > 0), "comes twice. Keep one.")
    if base and (zeros := table.indices == 1).any():
        raise refuse(zeros, f"shows that the indices count from 0. Set {option('index_base', 0)}.")
    if (needed := int(table.indices.max()) - base) > features:
        raise refuse(
            table.indices > features + base,
            f"is beyond the {features:,} features, counted from {base}. Set {option('features', needed)}, "
            "or more.",
        )


def _past_titles(text: Text) -> tuple[int, int]:
    """Return the byte offset and the line number at which the data starts, after any titles."""
    start, number = 0, 1
    for line in islice(
        (line for line in text.top_lines() if not line.text.startswith("#")), _MAX_TITLE_LINES
    ):
        words = words_of(line.text, "#")
        is_prose = any(word[0].isalpha() for word in words) and not _FEATURE.search(f" {line.text}")
        if words and (not is_prose or (is_number(words[0]) and ":" in line.text)):
            break
        start, number = line.end, line.number + 1
    return start, number


class _Reader:
    """Parses one block after another, and remembers what they show about decimal commas."""

    def __init__(self, options: ReadOptions) -> None:
        self._numbers = NumberReader(options.decimal)
        self._label_with_comma = ""
        self._values_have_commas = options.decimal == "comma"

    def read(self, block: memoryview, first_line: int, lines: int, colons: int) -> _Rows:
        """Parse a block. Its counts of `lines` and `colons` give the sizes of the arrays."""
        indices, values, ends = np.empty(lines + colons), np.empty(lines + colons), np.zeros(lines, np.uint64)
        point = ord(self._numbers.point if self._values_have_commas else ".")
        rows = parse_libsvm(np.frombuffer(block, np.uint8), indices, values, ends, point)
        if rows < 0:
            return self._read_slowly(block, first_line)
        entries = ends[rows - 1] if rows else 0
        return _Rows(indices[:entries], values[:entries], ends[:rows])

    def _read_slowly(self, block: memoryview, first_line: int) -> _Rows:
        """Parse a block that the compiled parser gave up on, or raise an error that names the line."""
        entries, ends = [], []
        for number, line, *_ in lines_of(block, first_line):
            if words := words_of(re.sub(r"\s*:\s*", ":", line.partition("#")[0])):
                entries.append((-1.0, self._label(words[0], number)))
                entries += (self._feature(word, number) for word in words[1:] if word[:4].lower() != "qid:")
                ends.append(len(entries))
        indices, values = np.array(entries).reshape(-1, 2).T
        return _Rows(indices, values, np.array(ends, np.uint64))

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
        """Raise if a comma is still ambiguous at the end of the file. A label `1,2` could be two labels."""
        self._numbers.finish()
        if self._label_with_comma and not self._values_have_commas:
            raise InputError(
                f"{self._label_with_comma} may have a decimal comma, or be two labels. Give each row one "
                f"label, or set {option('decimal', 'comma')}."
            )


LIBSVM = Format(
    "a LIBSVM file",
    "LIBSVM: a data set with a label and then `index:value` pairs on each line.",
    _read_libsvm,
    recognises=_recognises,
    is_data=True,
    gives_csr=True,
)
