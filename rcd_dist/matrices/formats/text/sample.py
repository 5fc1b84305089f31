"""Sampling the first rows of a CSV-like file, and detecting its separator and its comments."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from rcd_dist.matrices.formats.text.cells import (
    NETWORKX_ATTRIBUTES,
    SPACE,
    Row,
    cells_of,
    has_comment_mark,
    is_sure_comment,
    records,
    row_of,
)
from rcd_dist.matrices.formats.text.column_names import source_and_target
from rcd_dist.matrices.formats.text.number_spelling import is_number
from rcd_dist.storage.text import NumberedLine, Text

MAX_LEADING_ROWS = 10  # how many rows of titles and headers may precede the data
_SEPARATORS = ("\t", ";", "|", ",")
_SAMPLE_ROWS = 200
_QUOTED = re.compile(r'"[^"]*"')
_KONECT = re.compile(r'"?%\s*(sym|asym|bip)[\s;,]+(\w*(?:weighted|signed|positive|dynamic))\b', re.IGNORECASE)


@dataclass(frozen=True)
class Sample:
    """The first rows of a file, split into cells. The readers guess its layout from these."""

    separator: str
    rows: list[Row]
    comments: list[NumberedLine]
    has_comments: bool  # If false, a line like `#ai,#ml` is data, and only one like `# text` is a comment.
    konect: tuple[str, ...]  # the two words with which KONECT declares a graph's kind and weights

    @property
    def width(self) -> int:
        """The usual number of cells in a row."""
        widths = Counter(len(row.cells) for row in reversed(self.rows) if len(row.cells) > 1)
        return widths.most_common(1)[0][0] if widths else 1

    def without_comments(self, lines: Iterator[NumberedLine]) -> Iterator[NumberedLine]:
        """Yield the lines that hold data, with those of a multi-line quoted cell joined."""
        for line in records(lines):
            is_comment = is_sure_comment(line.text) or (self.has_comments and has_comment_mark(line.text))
            if not is_comment and line.text.strip(f'{self.separator}" \t'):
                yield line


def take_sample(text: Text) -> Sample:
    comments, lines = _first_lines(text)
    # Excel lets a first line such as `sep=;` declare the separator.
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0].text, re.IGNORECASE) if lines else None
    lines = lines[1:] if declared else lines
    plain = [line for line in lines if not has_comment_mark(line.text)]
    separator = declared[1] if declared else _separator([line.text for line in plain or lines])
    konect = next(filter(None, (_KONECT.match(line.text) for line in [*comments[:3], *lines[:3]])), None)
    if konect and separator == "\t":
        separator = SPACE
    rows = [row for line in lines if (row := row_of(line, separator)).cells]
    # Spreadsheets have no comments, but their names may be hashtags. So a leading # or % marks a comment only
    # if spaces separate the cells, or if the rows start with numbers.
    unmarked = [row for row in rows if not has_comment_mark(row.line.text)]
    has_comments = separator == SPACE or (bool(unmarked) and starts_with_numbers(unmarked[-1]))
    if has_comments:
        comments, rows = sorted({*comments, *lines} - {*plain}), unmarked
    return Sample(
        separator, rows, comments, has_comments, (*map(str.lower, konect.groups()),) if konect else ()
    )


def starts_with_numbers(row: Row) -> bool:
    return len(row.cells) > 1 and is_number(row.cells[0]) and is_number(row.cells[1])


def _first_lines(text: Text) -> tuple[list[NumberedLine], list[NumberedLine]]:
    """Return the lines at the top that are certainly comments, and the other lines that are not empty."""
    comments: list[NumberedLine] = []
    lines: list[NumberedLine] = []
    plain = 0
    for line in records(text.top_lines()):
        if is_sure_comment(line.text):
            comments[_SAMPLE_ROWS:] = [line]
        elif line.text.strip(',;|" \t'):
            lines.append(line)
            if not has_comment_mark(line.text):
                plain += 1
        if plain == _SAMPLE_ROWS or len(lines) == 50 * _SAMPLE_ROWS:
            break
    return comments, lines


def _separator(lines: list[str]) -> str:
    """Return the first separator that splits most lines, or else that splits a header, or else `SPACE`."""
    bare = [
        _QUOTED.sub("q", NETWORKX_ATTRIBUTES.sub("", line) if line[-1] == "}" else line) for line in lines
    ]
    for separator in _SEPARATORS:
        votes = [_is_separated_by(line, separator) for line in bare]
        majority = votes.count(True) - votes.count(False)
        if majority > 0 or (majority == 0 and votes and votes[-1]):  # The last line breaks a tie.
            return separator
    for separator in _SEPARATORS:
        if any(source_and_target(cells_of(line, separator)) for line in lines[:MAX_LEADING_ROWS]):
            return separator
    return SPACE


def _is_separated_by(line: str, separator: str) -> bool:
    """Return whether the line looks like cells with this separator between them."""
    cells = [cell.strip() for cell in line.split(separator) if cell.strip()]
    if len(cells) < 2:
        return False
    if separator == "\t":  # KONECT mixes tabs with spaces, and a tab may follow another separator.
        words = cells[0].split()
        return not (words[1:] and all(map(is_number, words))) and not cells[0].endswith(_SEPARATORS)
    # In a line like `a b 1,5`, the comma is a decimal mark.
    return not (separator == "," and re.match(r"[^\s,]+\s+[^\s,]+\s+[+-]?[0-9]*,[0-9]", line))
