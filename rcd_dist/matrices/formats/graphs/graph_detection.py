"""Telling METIS graphs, Gset graphs and edge lists apart. All three may start with a few whole numbers."""

from rcd_dist.errors import InputError
from rcd_dist.matrices.formats.content import FileContent, format_named
from rcd_dist.matrices.formats.options import ambiguity, option
from rcd_dist.matrices.formats.text.number_spelling import is_meant_as_number
from rcd_dist.matrices.formats.text.size_line import CountError, SizeLine, find_size_line, metis_flags
from rcd_dist.matrices.formats.unpacked import UnpackedFile

_MIN_EVIDENCE_ROWS = 5  # In fewer rows, a pattern may be a coincidence.


def read_sized_graph(file: UnpackedFile) -> FileContent | None:
    """Read a METIS or Gset graph. Return None if there is no size line, or if it may be an edge or a row.

    Every format that the first lines fit is tried. Raise if the file can be read in more than one way.
    """
    if not (size := find_size_line(file.text)):
        return None
    widths = {len(row) for row in size.sample}
    if len(size.sizes) < 2 or (size.titles and widths == {len(size.titles[-1])} == {len(size.sizes)}):
        return None  # The title names the columns.
    may_be_edge = widths <= {len(size.sizes)}
    if may_be_edge and (file.options.header is False or not widths):
        return None
    graphs: dict[str, FileContent] = {}
    errors: dict[str, InputError] = {}
    for name in _candidates(size, widths):
        try:
            graphs[name] = format_named(name).read(file)
        except InputError as error:
            errors[name] = error
    if [*graphs] == ["metis"]:
        return graphs["metis"]
    if may_be_edge and file.options.header:
        return None
    n, m = size.sizes[0], size.sizes[-1]
    # Read as an edge, a line `n m` with m > n + 1 would join the last node to one well beyond it, whose
    # number happens to be the count of the other lines. That is too unlikely.
    is_size = len(size.sizes) == 2 and (not may_be_edge or m > n + 1)
    if [*graphs] == ["gset"] and is_size:
        return graphs["gset"]
    if graphs:
        raise _ambiguity(size, [*graphs], may_be_edge)
    for name, fault in errors.items():
        message = f"read as {format_named(name).title}: {fault}"
        if not may_be_edge:
            raise InputError(message)
        if isinstance(fault, CountError) and _is_likely_size(size):
            raise InputError(f"{message} If that line is an edge, set {option('format', 'edges')}.")
    return None


def _candidates(size: SizeLine, widths: set[int]) -> list[str]:
    """Return the formats that the first lines fit, the likelier first. `widths` are their word counts."""
    n, m = size.sizes[:2]

    def are_nodes(words: list[str]) -> bool:
        return all(word.isascii() and word.isdigit() and len(word) < 19 and int(word) <= n for word in words)

    names: list[str] = []
    is_ragged = len(widths) > 1
    if len(size.sizes) == 2 or size.sizes[1:-1] == [n]:
        fit = [len(row) in (2, 3) and are_nodes(row[:2]) for row in size.sample]
        if all(fit) or (2 * sum(fit) > len(fit) > _MIN_EVIDENCE_ROWS and not is_ragged):
            names.append("gset")
    if (flags := metis_flags(size)) and all(is_meant_as_number(row[0]) for row in size.sample):
        fit = [are_nodes(row[flags.node_values :: flags.step]) for row in size.sample]
        is_regular = all(n * (width - flags.node_values) == 2 * m * flags.step for width in widths)
        if all(fit) or (2 * sum(fit) > len(fit) > _MIN_EVIDENCE_ROWS and is_ragged):
            has_repeats = any(len(set(row)) < len(row) for row in size.sample)
            is_likelier = is_regular or len(widths) > 2 or (len(size.sample) <= n < m and not has_repeats)
            names.insert(0 if is_likelier else 1, "metis")
    return names


def _is_likely_size(size: SizeLine) -> bool:
    """Return whether the first line looks like sizes and not an edge, although its count is wrong.

    That is what a file that was cut short looks like.
    """
    n, m = size.sizes[0], size.sizes[2 if size.sizes[1:-1] == size.sizes[:1] else 1]
    return (
        len(size.sample) >= _MIN_EVIDENCE_ROWS
        and n + 1 < m <= n * (n + 1) // 2
        and n <= 50 * len(size.sample)
    )


def _ambiguity(size: SizeLine, names: list[str], may_be_edge: bool) -> InputError:
    readings = {format_named(name).title: option("format", name) for name in names}
    if len(size.sizes) == 3 and "gset" in names and all("0" not in row[:2] for row in size.sample):
        readings["a Matrix Market file that lacks its banner"] = option("format", "mtx")
    if may_be_edge:
        readings["an edge list that starts with that edge"] = option("format", "edges")
    other = "or be an edge" if may_be_edge else "in more than one format"
    return ambiguity(
        f"line {size.line.number}: {size.line.text[:60]!r} may give the sizes, {other}", readings
    )
