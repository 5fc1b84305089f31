"""Finding, from an edge list's first rows, where its edges start and which row names its columns."""

import re
from dataclasses import dataclass, field, replace

from rcd_dist.errors import InputError
from rcd_dist.matrices.formats.options import ReadOptions, option
from rcd_dist.matrices.formats.text.cells import NETWORKX_ATTRIBUTES, SPACE, Row, cells_of
from rcd_dist.matrices.formats.text.column_names import (
    is_time_name,
    name_key,
    source_and_target,
)
from rcd_dist.matrices.formats.text.column_values import are_distinct, are_row_numbers, are_whole
from rcd_dist.matrices.formats.text.number_spelling import is_meant_as_number, is_number
from rcd_dist.matrices.formats.text.sample import MAX_LEADING_ROWS, Sample, starts_with_numbers
from rcd_dist.problems.inputs.label_matching import are_default_names


@dataclass(frozen=True)
class EdgeListLayout:
    rows: list[Row]  # the first edges
    header: list[str] = field(default_factory=list)
    # Rows that were taken for a title or a header. `check_first_rows` checks that once all nodes are known.
    skipped: list[Row] = field(default_factory=list)
    names: list[str] = field(default_factory=list)  # from the header, or else from a comment
    width: int = 2
    # The first row was taken for an edge, but looks like a header. `check_first_rows` checks this too.
    may_start_with_header: bool = False
    version: int = 1  # as in FileContent

    def column(self, k: int) -> list[str]:
        return [row.cells[k] for row in self.rows if k < len(row.cells)]

    def name(self, k: int) -> str | None:
        return self.names[k] if k < len(self.names) else None


def find_layout(sample: Sample, options: ReadOptions) -> EdgeListLayout:
    if sample.width < 2:
        raise InputError(
            "it is in none of the formats that can be read, and as an edge list it would have two nodes on "
            "each line. Save it as Matrix Market, or as a list of edges."
        )
    _refuse_spaces_in_names(sample)
    layout = _with_row_names(sample, options) or _split_at_first_edge(sample, options)
    if not layout.rows:
        line = sample.rows[-1].line.number
        raise InputError(f"it has no edges after its header, in line {line}. Save it again.")
    header, first = layout.header, layout.rows[0]
    if len(first.cells) == 1 and not header and is_number(first.line.text):
        raise InputError(
            f"line {first.line.number}: {first.line.text[:60]!r} is no edge. If it gives a size, set "
            f"{option('header', True)} to skip it."
        )
    is_in_doubt = options.header is None and not header
    if is_in_doubt and sample.separator == "," and first.cells == ["0", "1", "2"]:  # pandas' default names
        raise header_ambiguity(first)
    width = len(header) if source_and_target(header) else max(len(header), len(first.cells), 2)
    return replace(
        layout,
        skipped=[] if options.header else layout.skipped,
        names=header or _names_in_comment(sample, first, width),
        width=width,
        may_start_with_header=is_in_doubt and _could_be_header(layout.rows),
    )


def header_ambiguity(row: Row) -> InputError:
    """Return the error that asks the user whether this row is a header or an edge."""
    return InputError(
        f"line {row.line.number}: {row.line.text[:60]!r} may be a header or an edge. Set "
        f"{option('header', True)} to skip it, or {option('header', False)} to keep it."
    )


def _refuse_spaces_in_names(sample: Sample) -> None:
    """Raise if a line from NetworkX has more than two words before its attribute dict."""
    for line, _ in sample.rows if sample.separator in (SPACE, ",") else []:
        found = NETWORKX_ATTRIBUTES.search(line.text) if line.text.endswith("}") else None
        if (
            found
            and line.text[found.start() - 1] != ","
            and len(cells_of(line.text[: found.start()], SPACE)) > 2
        ):
            raise InputError(
                f"line {line.number}: the nodes in {line.text[:60]!r} have spaces in their names, and cannot "
                "be told apart. Save the graph with nx.write_weighted_edgelist(G, path, delimiter='\\t')."
            )


def _with_row_names(sample: Sample, options: ReadOptions) -> EdgeListLayout | None:
    """Return the layout of a file from R's write.table, or None for any other file.

    R starts each row with its number, but gives that column no name, so the header is one cell short.
    """
    header, *rows = sample.rows
    if options.header is False or {len(row.cells) for row in rows} != {len(header.cells) + 1}:
        return None
    names, numbers = header.cells, [row.cells[0] for row in rows]
    is_quoted = header.line.text.count('"') == 2 * len(names) and rows[0].line.text.startswith('"')
    is_known = source_and_target(names) or (are_default_names(names) and not is_number(names[0]))
    is_numbered = are_row_numbers(numbers) and (is_known or (are_row_numbers(names) and names[0] == "0"))
    if names[1:] and (is_numbered or (is_quoted and are_whole(numbers) and are_distinct(numbers))):
        return EdgeListLayout(rows, ["", *names], version=2)
    return None


def _split_at_first_edge(sample: Sample, options: ReadOptions) -> EdgeListLayout:
    """Split the sample into titles, a header and edges.

    A header is first looked for by its names. Failing that, the option `header` decides. Without it, the
    edges start at the first row that resembles the later rows, and the row above may be the header.
    """
    rows, width = sample.rows, sample.width
    leading = rows[:MAX_LEADING_ROWS]
    asked = {name_key(name) for name in options.nodes or () if isinstance(name, str)}
    for place, row in enumerate(leading if options.header is not False else []):
        is_from_pandas = row.cells in (["", *map(str, range(max(width - 1, 2)))], ["", "", "0"])
        if is_from_pandas or (asked and asked <= set(map(name_key, row.cells))):
            return EdgeListLayout(rows[place + 1 :], row.cells)
        if starts_with_numbers(row):
            break
        if (ends := source_and_target(row.cells)) and (
            options.header or _is_header(row, ends, rows[place + 1 :])
        ):
            return EdgeListLayout(
                rows[place + 1 :], row.cells, [top for top in rows[:place] if len(top.cells) == width]
            )
    if options.header is not None:
        place = next(k for k, row in enumerate(rows) if len(row.cells) >= (width if options.header else 2))
        if not options.header:
            return EdgeListLayout(rows[place:])
        is_size = place and all(map(is_number, rows[place - 1].cells))
        if is_size or (place and starts_with_numbers(rows[place]) and not are_row_numbers(rows[place].cells)):
            return EdgeListLayout(rows[place:], version=2)  # The shorter line above it is the header.
        return EdgeListLayout(rows[place + 1 :], rows[place].cells)

    body = rows[min(len(rows) // 2, MAX_LEADING_ROWS) :]
    numeric = [k for k in range(min(width, 3)) if all(_is_number_at(row, k) for row in body)]

    def is_edge(row: Row) -> bool:
        fits = len(row.cells) == width and all(_is_number_at(row, k) for k in numeric)
        return fits or starts_with_numbers(row) or not any(map(str.isalpha, row.line.text))

    start = next((k for k, row in enumerate(leading) if is_edge(row) and row.line.text.strip("-=_*+| ")), 0)
    above = rows[start - 1].cells if start else []
    if _names_empty_columns(above, rows[start], sample):
        return EdgeListLayout(rows[start:], above, version=2 if width > 3 else 1)
    header = above if len(above) == width else []
    skipped = [row for row in rows[:start] if len(row.cells) == width or numeric[:2] != [0, 1]]
    return EdgeListLayout(rows[start:], header, skipped)


def _names_empty_columns(above: list[str], first: Row, sample: Sample) -> bool:
    """Return whether the row above the first edge is a header whose last columns are mostly empty."""
    if sample.separator == "\t":  # Trailing tabs were stripped, so they cannot be counted.
        return len(above) > sample.width and any(map(is_time_name, above))
    return (
        sample.separator != SPACE and sample.width < len(above) <= first.line.text.count(sample.separator) + 1
    )


def _names_in_comment(sample: Sample, first: Row, width: int) -> list[str]:
    """Return the column names from a comment above the edges, such as SNAP's `# FromNodeId ToNodeId`."""
    for line in reversed([line for line in sample.comments if line.number < first.line.number]):
        names = cells_of(line.text.lstrip('#%" \t'), sample.separator)
        if len(names) == width and source_and_target(names):
            return names
    return []


def _name_pattern(name: str) -> str:
    """Return the pattern of a name, which is the same for n1 and n2, or for a and b."""
    return "a" if len(name) == 1 and name.isalpha() else re.sub("[0-9]+", "0", name)


def _is_number_at(row: Row, column: int) -> bool:
    return column < len(row.cells) and is_meant_as_number(row.cells[column])


def _is_header(row: Row, ends: tuple[int, int], later: list[Row]) -> bool:
    """Return whether a row with names like those of node columns, at the indices `ends`, is a header.

    It is not if the later nodes follow the same pattern: `node1,node2` above `node2,node3` is an edge.
    """
    edges = [other.cells for other in later if other.cells != row.cells]
    patterns = {_name_pattern(cells[end]) for cells in edges for end in ends if end < len(cells)}
    is_usual = [name_key(row.cells[end]) for end in ends] == ["source", "target"]
    return is_usual or not any(_name_pattern(row.cells[end]) in patterns for end in ends)


def _could_be_header(edges: list[Row]) -> bool:
    """Return whether the first row is so unlike the others that it may be a header."""
    (_, cells), *others = edges
    patterns = {_name_pattern(cell) for row in others for cell in row.cells[:2]}
    if cells == ["0", "1"]:  # as pandas names columns
        return bool(others) and "0" not in patterns
    if others and [cell.lower() for cell in cells] in (["u", "v"], ["i", "j"]):
        return True
    return (
        bool(others)
        and not any(map(is_number, cells))
        and not any(_name_pattern(c) in patterns for c in cells[:2])
    )
