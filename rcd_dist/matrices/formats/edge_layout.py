"""Telling from an edge list's first lines what parts its cells, which is which, and where its edges start."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Literal, NamedTuple

from rcd_dist.errors import InputError, unknown
from rcd_dist.matrices.formats.cells import SPACE, cells_of, is_marked, is_sure_comment, records, text_of
from rcd_dist.matrices.formats.options import Reading, option
from rcd_dist.matrices.formats.spelling import is_meant_as_number, is_number
from rcd_dist.text import Line, Text

_SEPARATORS = ("\t", ";", "|", ",")
_SAMPLE_ROWS = 200
_MOST_LEADING_ROWS = 10
_QUOTED = re.compile(r'"[^"]*"')
_KONECT = re.compile(r'"?%\s*(sym|asym|bip)[\s;,]+(\w*(?:weighted|signed|positive|dynamic))\b', re.IGNORECASE)
_END = r"(?:node|vertex)?(?:id|name)?"
_SOURCE = re.compile(rf"(?:source|src|from|start|origin){_END}|(?:node|vertex|id)(?:id)?[1a]")
_TARGET = re.compile(rf"(?:target|tgt|dst|dest|destination|to|end){_END}|(?:node|vertex|id)(?:id)?[2b]")
_GEPHI_COLUMNS = ("type", "id", "label", "kind", "timeset", "interval")

Kind = Literal["sym", "asym", "bip"]


class Row(NamedTuple):
    line: Line
    cells: list[str]


@dataclass(frozen=True)
class Layout:
    separator: str
    first: Row  # of the edges
    header: list[str]  # empty if there is none
    width: int
    source: int
    target: int
    weight: int | None
    direction: int | None  # Gephi's column Type
    has_comments: bool  # Otherwise a name may start with #.
    skipped: list[Row]  # taken for a title or a header, which the nodes' names may yet disprove
    may_start_with_header: bool  # taken for an edge, which the same may leave in doubt
    kind: Kind | None = None  # as KONECT declares it
    counts_repeats: bool = False


def find_layout(text: Text, reading: Reading) -> Layout:
    comments, lines = _sample(text)
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0].text, re.IGNORECASE) if lines else None
    lines = lines[bool(declared) :]
    plain = [line for line in lines if not is_marked(line.text)]
    separator = declared[1] if declared else _separator([line.text for line in plain or lines])
    konect = next(filter(None, (_KONECT.match(line.text) for line in [*comments[:3], *lines[:3]])), None)
    if konect and separator == "\t":
        separator = SPACE
    rows = [row for line in lines if (row := Row(line, cells_of(text_of(line, separator), separator))).cells]
    # Spreadsheets have no comments, but they do have hashtags.
    unmarked = [row for row in rows if not is_marked(row.line.text)]
    has_comments = separator == SPACE or (bool(unmarked) and _has_numeric_ends(unmarked[-1]))
    if has_comments:
        comments, rows = sorted({*comments, *lines} - {*plain}), unmarked
    if not any(len(row.cells) > 1 for row in rows):
        raise InputError(
            "it is in none of the formats that can be read: Matrix Market, .mat, .npz, .npy, LIBSVM, or an "
            "edge list with two nodes on each line. Convert the file."
        )
    start, header, skipped = _find_start(rows, reading)
    if start == len(rows):
        raise InputError(f"it has no edges after its header, in line {rows[-1].line.number}. Save it again.")
    edges, above = rows[start:], [line for line in comments if line.number < rows[start].line.number]
    width = len(header) if _names_ends(header) else max(len(header), len(edges[0].cells), 2)
    names = header or _names_in_comment(above, separator, width)
    source, target = _names_ends(names) or ((1, 2) if names[:1] == [""] and width > 2 else (0, 1))
    keys = [_key(name) for name in names]
    return Layout(
        separator,
        edges[0],
        header,
        width,
        source,
        target,
        _weight_column(names, max(source, target) + 1, width, edges, reading),
        keys.index("type") if "type" in keys else None,
        has_comments,
        [] if reading.header else skipped,
        reading.header is None and not header and _could_be_header(edges),
        konect[1].lower() if konect else None,  # type: ignore[arg-type]
        bool(konect and konect[2].lower() == "positive"),
    )


def _sample(text: Text) -> tuple[list[Line], list[Line]]:
    comments: list[Line] = []
    lines: list[Line] = []
    plain = 0
    for line in records(text.top_lines()):
        if is_sure_comment(line.text):
            comments[_SAMPLE_ROWS:] = [line]
        elif line.text.strip(',;|" \t'):
            lines.append(line)
            plain += not is_marked(line.text)
        if plain == _SAMPLE_ROWS or len(lines) == 50 * _SAMPLE_ROWS:
            break
    return comments, lines


def _separator(lines: list[str]) -> str:
    bare = [_QUOTED.sub("q", line) for line in lines]
    for separator in _SEPARATORS:
        votes = [_is_parted_by(line, separator) for line in bare]
        if votes and 2 * sum(votes) + votes[-1] > len(votes):
            return separator
    for separator in _SEPARATORS:
        if any(_names_ends(cells_of(line, separator)) for line in lines[:_MOST_LEADING_ROWS]):
            return separator
    return SPACE


def _is_parted_by(line: str, separator: str) -> bool:
    cells = [cell.strip() for cell in line.split(separator) if cell.strip()]
    if len(cells) < 2:
        return False
    if separator == "\t":  # KONECT mixes tabs with spaces, and a tab may follow another separator.
        words = cells[0].split()
        return not (words[1:] and all(map(is_number, words))) and not cells[0].endswith(_SEPARATORS)
    return not (separator == "," and re.match(r"[^\s,]+\s+[^\s,]+\s+[+-]?[0-9]*,[0-9]", line))


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _names_ends(names: list[str]) -> tuple[int, int] | None:
    keys = [_key(name) for name in names]
    if "source" in keys and "target" in keys:
        return keys.index("source"), keys.index("target")
    source, target = ([k for k, key in enumerate(keys) if end.fullmatch(key)] for end in (_SOURCE, _TARGET))
    return (source[0], target[0]) if source and target else None


def _names_in_comment(comments: list[Line], separator: str, width: int) -> list[str]:
    for line in reversed(comments):
        names = cells_of(line.text.lstrip('#%" \t'), separator)
        if len(names) == width and _names_ends(names):
            return names
    return []


def _has_numeric_ends(row: Row) -> bool:
    return len(row.cells) > 1 and is_number(row.cells[0]) and is_number(row.cells[1])


def _shape(name: str) -> str:
    """What names such as n1 and n2, or a and b, have in common."""
    return "a" if len(name) == 1 and name.isalpha() else re.sub("[0-9]+", "0", name)


def _find_start(rows: list[Row], reading: Reading) -> tuple[int, list[str], list[Row]]:
    """The first edge's place, the header's names, and the rows before it that might have been edges."""
    width = Counter(len(row.cells) for row in reversed(rows) if len(row.cells) > 1).most_common(1)[0][0]
    leading = rows[:_MOST_LEADING_ROWS]
    for place, row in enumerate(leading if reading.header is not False else []):
        if _has_numeric_ends(row):
            break
        if (ends := _names_ends(row.cells)) and (reading.header or _is_header(row, ends, rows[place + 1 :])):
            return place + 1, row.cells, [title for title in rows[:place] if len(title.cells) == width]
    if reading.header is not None:
        place = next(k for k, row in enumerate(rows) if len(row.cells) >= (width if reading.header else 2))
        return place + reading.header, rows[place].cells if reading.header else [], []

    body = rows[min(len(rows) // 2, _MOST_LEADING_ROWS) :]
    numeric = [k for k in range(min(width, 3)) if all(_is_number_at(row, k) for row in body)]

    def is_edge(row: Row) -> bool:
        fits = len(row.cells) == width and all(_is_number_at(row, k) for k in numeric)
        return fits or _has_numeric_ends(row) or not any(map(str.isalpha, row.line.text))

    start = next((k for k, row in enumerate(leading) if is_edge(row) and row.line.text.strip("-=_*+| ")), 0)
    header = rows[start - 1].cells if start and len(rows[start - 1].cells) == width else []
    has_numeric_ids = numeric[:2] == [0, 1]
    return start, header, [row for row in rows[:start] if len(row.cells) == width or not has_numeric_ids]


def _is_number_at(row: Row, column: int) -> bool:
    return column < len(row.cells) and is_meant_as_number(row.cells[column])


def _is_header(row: Row, ends: tuple[int, int], later: list[Row]) -> bool:
    """Not if the nodes are named like it, as those after `node1,node2` may be."""
    edges = [other.cells for other in later if other.cells != row.cells]
    shapes = {_shape(cells[end]) for cells in edges for end in ends if end < len(cells)}
    is_usual = [_key(row.cells[end]) for end in ends] == ["source", "target"]
    return is_usual or not any(_shape(row.cells[end]) in shapes for end in ends)


def _could_be_header(edges: list[Row]) -> bool:
    (_, cells), *others = edges
    shapes = {_shape(cell) for row in others for cell in row.cells[:2]}
    if cells == ["0", "1"]:  # as pandas names columns
        return bool(others) and "0" not in shapes
    if others and [cell.lower() for cell in cells] in (["u", "v"], ["i", "j"]):
        return True
    return bool(others) and not any(map(is_number, cells)) and not any(_shape(c) in shapes for c in cells[:2])


def _weight_column(
    names: list[str], third: int, width: int, edges: list[Row], reading: Reading
) -> int | None:
    keys, given = [_key(name) for name in names], str(reading.weight)
    if reading.weight is None:
        named = [k for k, key in enumerate(keys) if key in ("weight", "weights", "edgeweight")]
        if named or third >= width:
            return named[0] if named else None
        if keys[third:] and (
            keys[third] in _GEPHI_COLUMNS or not any(_is_number_at(row, third) for row in edges)
        ):
            return None
        return third
    if _key(given) == "none":
        return None
    if re.fullmatch("[0-9]{1,9}", given) and 1 <= int(given) <= width:
        return int(given) - 1
    if _key(given) in keys:
        return keys.index(_key(given))
    known = [*filter(None, names), "none"]
    raise InputError(f"{unknown('weight column', given, known)} Or give its number, from 1 to {width}.")


def header_doubt(row: Row) -> InputError:
    return InputError(
        f"line {row.line.number}: {row.line.text[:60]!r} may be a header or an edge. Set "
        f"{option('header', True)} to skip it, or {option('header', False)} to keep it."
    )
