"""Splitting lines into cells, as spreadsheets and graph collections write them."""

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

from rcd_dist.errors import InputError
from rcd_dist.matrices.formats.text.number_spelling import is_number
from rcd_dist.storage.text import NumberedLine

SPACE = " "  # As a separator, this stands for any run of white space.
SPREADSHEET_ERROR = re.compile(r"#(?:N/A|DIV/0!|NAME\?|NULL!|NUM!|REF!|VALUE!)")
ABSENT = re.compile(rf"n/?a|nan|null|none|[+-]?inf(?:inity)?|{SPREADSHEET_ERROR.pattern}", re.IGNORECASE)
_SURE_COMMENT = re.compile(r'"?[#%](?:$|[\s#%])')
_TRAILING_COMMENT = re.compile(r"\s[#%](?:\s.*)?$")
# NetworkX's write_edgelist ends each line with a dict, such as {} or {'weight': 2.0}.
NETWORKX_ATTRIBUTES = re.compile(r"\s\{(?:'[^'{}]*+': [^{}]*+)?\}$")
_NETWORKX_WEIGHT = re.compile(r"'weight': (?:np\.\w+\()?([^,(){}]+)")
_OPEN_QUOTE = re.compile(r'(?:^|[,;|\t]) *+"(?:[^"]|"")*+$')
_MAX_LINES_IN_A_CELL = 100


class Row(NamedTuple):
    line: NumberedLine
    cells: list[str]


def row_of(line: NumberedLine, separator: str) -> Row:
    return Row(line, cells_of(text_of(line, separator), separator))


def records(lines: Iterator[NumberedLine]) -> Iterator[NumberedLine]:
    """Yield the lines, but join those over which a quoted cell continues into one."""
    for line in lines:
        first = line.number
        while line.text.count('"') % 2 and not has_comment_mark(line.text) and _OPEN_QUOTE.search(line.text):
            rest = next(lines, None)
            if rest is None or rest.number > first + _MAX_LINES_IN_A_CELL:
                raise InputError(f"line {first}: a quotation mark is never closed. Mend the line.")
            line = line._replace(text=f"{line.text} {rest.text}", end=rest.end)
        yield line


def repeats_header(cells: list[str], header: list[str]) -> bool:
    """Return whether a row is the header again, as in concatenated files. Numbers like `0,1` are data."""
    return cells == header and not all(map(is_number, cells))


def has_comment_mark(line: str) -> bool:
    """Return whether the line starts with # or %, other than in a spreadsheet error such as #N/A.

    Such a line is a comment, unless the file has names like `#ai`. See `Sample.has_comments`.
    """
    return line.startswith(("#", "%")) and not SPREADSHEET_ERROR.match(line)


def is_sure_comment(line: str) -> bool:
    """Return whether the line starts with a # or % that cannot begin a name, as in `# text` or `##`."""
    return bool(_SURE_COMMENT.match(line))


def cells_of(line: str, separator: str) -> list[str]:
    """Return the cells of a line, stripped and unquoted, without any empty cells at the end."""
    if separator == SPACE or (separator == "\t" and "\t" not in line):
        line = _TRAILING_COMMENT.sub("", line) if "#" in line or "%" in line else line
        line = NETWORKX_ATTRIBUTES.sub(_networkx_weight, line) if line.endswith("}") else line
        if '"' not in line:
            return line.split()
        line, separator = line.replace("\t", SPACE), SPACE
    try:
        parts = next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if '"' in line else None
    except csv.Error:
        parts = None
    cells = [cell.strip() for cell in parts or line.split(separator)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _networkx_weight(attributes: re.Match[str]) -> str:
    """Return the text that replaces a NetworkX attribute dict: its weight, or nothing if it is empty.

    A dict with only other attributes leaves a placeholder, so that it is refused if it is read as a weight.
    """
    weight = _NETWORKX_WEIGHT.search(attributes[0])
    return f" {weight[1]}" if weight else "" if attributes[0].endswith("{}") else " {...}"


def text_of(line: NumberedLine, separator: str) -> str:
    """Return the line's text. If tabs separate cells, restore the leading tabs, which mark empty cells."""
    return "\t" * line.tabs + line.text if separator == "\t" else line.text
