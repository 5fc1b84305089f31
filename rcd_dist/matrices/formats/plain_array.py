"""Plain arrays of numbers: vectors such as a start point, and dense matrices without labels."""

import re
from itertools import islice

import numpy as np

from rcd_dist.base.memory import require_memory
from rcd_dist.errors import InputError
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.matrices.formats.cells import cells_of
from rcd_dist.matrices.formats.number_spelling import Column, NumberReader, is_meant_as_number, words_of
from rcd_dist.matrices.formats.number_table import NumberTable
from rcd_dist.matrices.formats.options import ReadOptions
from rcd_dist.storage.text import NumberedLine, Text

LABELLED_HEADER = ("node", "x")  # the header of a solution that was saved with its labels
_COMMENTS = "%#"
_MAX_TITLE_LINES = 3


def read_dense(text: Text, options: ReadOptions, is_vector: bool) -> Vector:
    """Return the numbers below any titles, with a row for each line. A saved x with labels gives a vector."""
    text.longest_line = 2 * text.size  # A whole vector may be on one line.
    lines = list(islice((line for line in text.top_lines() if _words(line)), _MAX_TITLE_LINES + 1))
    if lines and tuple(_words(lines[0])) == LABELLED_HEADER:
        return _labelled_vector(text, lines[0], options)
    first = next((line for line in lines if all(map(is_meant_as_number, _words(line)[:2]))), None)
    if first is None:
        found = f", and starts with {lines[0].text[:40]!r}" if lines else ""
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
    separates_numbers = re.search(r",\s|\s,|,[^\s,]*,|\.[0-9]*,|,[+-]", line)
    return "," if separates_numbers or (not is_vector and len(line.split()) == 1) else ";"


def _labelled_vector(text: Text, header: NumberedLine, options: ReadOptions) -> Vector:
    """Read a solution as `--save-x` writes it. The labels are ignored, as the rows are already in order."""
    separator = next((mark for mark in "\t;," if mark in header.text), " ")
    numbers, column = NumberReader(options.decimal, separator), Column("value")
    rows = (
        (line.number, cells_of(line.text, separator)) for line in text.lines(header.end, header.number + 1)
    )
    vector = np.array([numbers.value(cells[-1], column, line) for line, cells in rows if cells])
    numbers.finish()
    return vector
