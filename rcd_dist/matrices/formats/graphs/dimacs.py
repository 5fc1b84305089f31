"""DIMACS graphs: comments `c ...`, a line `p edge n m`, then a line `e i j` for each edge.

The graphs of the PACE challenges have another word for `edge`, and no `e`. Other problems are refused.
"""

import re
from collections.abc import Iterator
from itertools import islice

from rcd_dist.errors import InputError
from rcd_dist.matrices.formats.content import FileContent, Format
from rcd_dist.matrices.formats.graphs.declared_graph import collect_edges, declared_graph
from rcd_dist.matrices.formats.graphs.graph import Edges
from rcd_dist.matrices.formats.options import option
from rcd_dist.matrices.formats.text.number_spelling import Column, NumberReader, is_number, words_of
from rcd_dist.matrices.formats.text.number_table import NumberTable
from rcd_dist.matrices.formats.text.sample import MAX_LEADING_ROWS
from rcd_dist.matrices.formats.unpacked import UnpackedFile
from rcd_dist.storage.text import NumberedLine, Text, as_string

_PROBLEM = re.compile(
    r'"?p[\s;,"]++((?:[a-z][\w+-]*+[\s;,"]++){0,3})\+?([0-9]{1,18})\b(?:[\s;,"]+\+?([0-9]{1,18})\b)?',
    re.IGNORECASE,
)
_PACE_GRAPHS = ("tw", "td", "tdp", "tww", "cep", "ds")
_GRAPHS = ("edge", "edges", "col", "clq", *_PACE_GRAPHS)
_OTHER_PROBLEMS = ("sp", "max", "min", "asn", "mat", "cnf", "wcnf", "sat", "qubo", "hs", "ocr")
_COMMENT = re.compile(r'"?(?:[cC](?![0-9])|[%#*!]|//)')
_EDGE = re.compile(r'(?<![^\r\n])[ \t"]*[eE]"?(?=[\s;,])[;,]?')
# Lines to skip: comments, node weights (n), the parameters that graph generators record (d, v and x), and a
# solution's value (s), bound (b), clique (v) and colours (l).
_OTHER_LINE = re.compile(r'(?<![^\r\n])[ \t"]*(?:[c%#]|(n)\b|[bdlsvx]\b)[^\r\n]*', re.IGNORECASE)
_SAMPLE_ROWS = 200
_MAX_LINES = 10**6


def _find_problem_line(text: Text) -> NumberedLine | None:
    """Return the line like `p edge n m`, if only comments and a few titles precede it."""
    top = list(islice(_uncommented(text), MAX_LEADING_ROWS + 1))
    # A title such as "P hat 300" looks like a problem line too, so the last one counts.
    for k, line in reversed(list(enumerate(top))):
        if _PROBLEM.match(line.text):
            below = islice(_uncommented(text, line.end), _SAMPLE_ROWS)
            if not _is_an_edge(_words(line), [*map(_words, top[:k])], [*map(_words, below)]):
                return line
    return None


def _uncommented(text: Text, start: int = 0) -> Iterator[NumberedLine]:
    return (line for line in islice(text.lines(start), _MAX_LINES) if not _COMMENT.match(line.text))


def _words(line: NumberedLine) -> list[str]:
    # A decimal comma splits a weight in two, so it is dropped where something else separates the cells.
    has_commas_only = not re.search(r"[^,\s]\s+[^,\s]|;", line.text)
    return words_of(line.text.lower().replace(",", " " if has_commas_only else ""), "")


def _is_an_edge(words: list[str], above: list[list[str]], below: list[list[str]]) -> bool:
    """Return whether a line like `p q 1 2` is an edge from a node p, as the rows around it are like it."""
    rows = [row for row in above if len(row) == len(words)] + [row for row in below if row]
    are_as_wide = all(len(row) == len(words) for row in rows)
    are_marked = bool(rows) and {row[0] for row in rows} in ({"e"}, {"a"})
    # Below a problem line, the second word of a row is a number.
    named = sum(row[0] in words[:2] or not all(map(is_number, row[1:2])) for row in rows)
    name = words[1] if words[1:] else ""
    if name in (*_GRAPHS, *_OTHER_PROBLEMS):
        has_long_names = any(len(row[0]) > 1 for row in below if row)
        return named > 0 and (are_as_wide or (has_long_names and 2 * named > len(rows)))
    if is_number(name):
        are_numbers = all(is_number(row[0]) and len(row) != len(words) for row in rows)
        return not rows or named > 0 or not (are_numbers or (are_marked and words[-1] == str(len(rows))))
    is_weighted_edge = len(words) <= 3 and not are_marked
    return 2 * named > len(rows) or (are_as_wide and (named > 0 or is_weighted_edge or not rows))


def _read_dimacs(file: UnpackedFile) -> FileContent:
    text, options = file.text, file.options
    line = _find_problem_line(text)
    if line is None or not (problem := _PROBLEM.match(line.text)):
        raise InputError("it has no line like 'p edge 171 9435' at its top. Add it, or set another format.")
    name = " ".join(re.findall(r"[\w+-]+", problem[1].lower()))
    if name not in _GRAPHS or not problem[3]:
        what = f"a DIMACS {name[:40]!r} problem" if name and name not in _GRAPHS else "in a variant of DIMACS"
        raise InputError(
            f"it is {what} (line {line.number}: {line.text[:60]!r}), and only undirected graphs like 'p edge "
            "171 9435' are read. Save its matrix as Matrix Market, or its graph as a list of edges. If that "
            f"line is an edge, set {option('format', 'edges')}."
        )
    n, m, separator = int(problem[2]), int(problem[3]), "," if "," in line.text else ";"
    first = next((row.text for row in text.top_lines(line.end) if _EDGE.match(row.text)), "")
    has_weights = len(words_of(first, "%#", separator)) > 3
    node_weights = []

    def without_letters(block: memoryview) -> memoryview:
        """Leave only numbers: remove the `e` from edge lines, and blank out the lines to skip."""
        content = (b"\n" + block).replace(b"\ne ", b"\n")[1:]
        if content.translate(None, b"0123456789 \t\r\n.-"):
            lines = _EDGE.sub("", as_string(content))
            node_weights.append(any(_OTHER_LINE.findall(lines)))
            content = _OTHER_LINE.sub(" ", lines).encode()
        return memoryview(content)

    columns = [Column("node", True, n)] * 2
    if has_weights:
        columns.append(Column("weight"))
    numbers = NumberReader(options.decimal, separator if separator in line.text else "")
    table = NumberTable(text, columns, numbers, separator, "%#", clean=without_letters)
    nodes, weights = collect_edges(table.blocks(line.end, line.number + 1), n, has_weights)
    edges = Edges(nodes[0] - 1, nodes[1] - 1, weights, range(1, n + 1), "sym")
    ignored = "the nodes' weights" if any(node_weights) else ""
    graph = declared_graph("dimacs", edges, m, line, file, ignored)
    return graph._replace(version=3) if name in _PACE_GRAPHS else graph


DIMACS = Format(
    "a DIMACS graph",
    "A DIMACS or PACE graph: a line `p edge n m`, then a line for each edge.",
    _read_dimacs,
    recognises=lambda file: not file.wants_vector and _find_problem_line(file.text) is not None,
    gives_csr=True,
)
