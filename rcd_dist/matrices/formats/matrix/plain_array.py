"""Plain arrays of numbers: vectors such as a start point, and dense matrices without labels."""

import re
from itertools import islice

import numpy as np

from rcd_dist.base.memory import require_memory
from rcd_dist.errors import InputError
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.matrices.formats.content import FileContent
from rcd_dist.matrices.formats.options import ReadOptions
from rcd_dist.matrices.formats.text.cells import ABSENT, SPREADSHEET_ERROR, cells_of
from rcd_dist.matrices.formats.text.number_spelling import Column, NumberReader, is_meant_as_number, words_of
from rcd_dist.matrices.formats.text.number_table import NumberTable
from rcd_dist.problems.inputs.labels import Labels
from rcd_dist.storage.text import NumberedLine, Text

LABELLED_HEADER = ("node", "x")  # the header of a solution that was saved with its labels
_COMMENTS = "%#"
_MAX_TITLE_LINES = 3
_GAP = re.compile(r'^""$|[0-9"] *([,;\t]) *(?:"" *)?\1(?=[,;\t "]*+[-+.0-9])')
_MAY_HAVE_GAP = re.compile(rb'#[A-Z]|([,;\t"]) *\1')  # This is far quicker than a look at each line.


def read_vector(text: Text, options: ReadOptions) -> FileContent:
    """Read a vector, and refuse or warn of entries that look like a title, a comment or an empty cell."""
    titles, first = _top(text)
    if titles and tuple(_words(titles[0])) == LABELLED_HEADER:
        return _labelled_vector(text, titles[0], options)
    warnings = [
        f"line {line.number}, {line.text[:40]!r}, was skipped as a title. If it is one, start it with #."
        for line in titles[-1:]
        if any(map(is_meant_as_number, _words(line)))
    ]
    for line in text.lines() if any(map(_MAY_HAVE_GAP.search, text.blocks())) else titles:
        cells = re.split(f"[{_COMMENTS}]", line.text)[0]
        is_absent = line in titles and ABSENT.fullmatch(cells.strip('" ,;'))
        if absent := is_absent or SPREADSHEET_ERROR.match(line.text, len(cells)):
            raise InputError(f"line {line.number}: the value {absent[0]!r} is no number. Replace it by one.")
        if not warnings and first and line.number >= first.number and _GAP.search(cells):
            warnings.append(f"line {line.number} has an empty cell, which was skipped. Fill or delete it.")
    return FileContent("dense", read_dense(text, options, is_vector=True), warnings=warnings)


def _top(text: Text) -> tuple[list[NumberedLine], NumberedLine | None]:
    """Return the titles, and the first line of numbers if one is near the top."""
    text.longest_line = 2 * text.size  # A whole vector may be on one line.
    lines = list(islice((line for line in text.top_lines() if _words(line)), _MAX_TITLE_LINES + 1))
    first = next((line for line in lines if all(map(is_meant_as_number, _words(line)[:2]))), None)
    return lines[: lines.index(first)] if first else lines, first


def read_dense(text: Text, options: ReadOptions, is_vector: bool) -> Vector:
    """Return the numbers below any titles, with a row for each line."""
    titles, first = _top(text)
    if first is None:
        found = f", and starts with {titles[0].text[:40]!r}" if titles else ""
        raise InputError(f"it has no numbers at its top{found}. Write one on each line.")
    separator = _separator(first.text, is_vector, options)
    columns = [Column("value", may_be_infinite=is_vector)] * len(words_of(first.text, _COMMENTS, separator))
    numbers = NumberReader(options.decimal, separator if separator in first.text else "")
    blocks, size = [], 0
    for block in NumberTable(text, columns, numbers, separator, _COMMENTS).blocks(first.start, first.number):
        blocks.append(block.T.copy())
        require_memory(3 * (size := size + block.nbytes), "its table of numbers")
    return np.concatenate(blocks)


def _words(line: NumberedLine) -> list[str]:
    return words_of(line.text.replace(",", " "), _COMMENTS)


def _separator(line: str, is_vector: bool, options: ReadOptions) -> str:
    """Return the separator of the numbers besides white space, judging by the first line of them.

    In a vector, a single comma between digits, as in `1,5`, is a decimal mark. The result ";" also stands for
    no separator.
    """
    line = re.split(f"[{_COMMENTS}]", line)[0]
    if ";" in line or options.decimal == "comma":
        return ";"
    separates_numbers = re.search(r'",|,\s|\s,|,[^\s,]*,|\.[0-9]*,|,[+-]', line)
    return "," if separates_numbers or (not is_vector and len(line.split()) == 1) else ";"


def _labelled_vector(text: Text, header: NumberedLine, options: ReadOptions) -> FileContent:
    """Read a solution as `--save-x` writes it, in the order of the file."""
    separator = next((mark for mark in "\t;," if mark in header.text), " ")
    numbers, column = NumberReader(options.decimal, separator), Column("value")
    names, values = [], []
    for line in text.lines(header.end, header.number + 1):
        if cells := cells_of(line.text, separator):
            names.append(cells[0].removeprefix("'"))  # An apostrophe is saved before a label like =a.
            values.append(numbers.value(cells[-1], column, line.number))
    numbers.finish()
    return FileContent("dense", np.array(values), labels=Labels.of(names))
