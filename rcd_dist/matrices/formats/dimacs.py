"""DIMACS graphs: comments `c ...`, a line `p edge n m`, then a line `e i j` for each edge."""

import re
from itertools import islice

from rcd_dist.errors import InputError
from rcd_dist.matrices.formats.content import FileContent
from rcd_dist.matrices.formats.declared_graph import collect_edges, declared_graph
from rcd_dist.matrices.formats.graph import Edges
from rcd_dist.matrices.formats.number_spelling import Column, NumberReader, words_of
from rcd_dist.matrices.formats.number_table import NumberTable
from rcd_dist.matrices.formats.options import ReadOptions
from rcd_dist.storage.text import NumberedLine, Text, as_string

_PROBLEM = re.compile(r'"?p[\s;,"]+([a-z]+)[\s;,"]+\+?([0-9]{1,18})[\s;,"]+\+?([0-9]{1,18})\b', re.IGNORECASE)
_GRAPHS = ("edge", "edges", "col", "clq")
_OTHER_PROBLEMS = ("sp", "max", "min", "asn", "cnf", "wcnf")
_COMMENT = re.compile(r'"?(?:[cC](?![0-9])|[%#])')
_EDGE = re.compile(r'(?<![^\r\n])[ \t"]*[eE]"?(?=[\s;,])[;,]?')
# Lines to skip: comments, node weights (n), and the parameters that graph generators record (d, v and x).
_OTHER_LINE = re.compile(r'(?<![^\r\n])[ \t"]*(?:[cC%#]|([nN])\b|[dvxDVX]\b)[^\r\n]*')
_MAX_TITLE_LINES = 3
_MAX_LINES = 10**6


def find_problem_line(text: Text) -> NumberedLine | None:
    """Return the line like `p edge n m`, if only comments and a few titles precede it."""
    titles = 0
    for line in islice(text.lines(), _MAX_LINES):
        if (found := _PROBLEM.match(line.text)) and found[1].lower() in (*_GRAPHS, *_OTHER_PROBLEMS):
            return line
        titles += not _COMMENT.match(line.text)
        if titles > _MAX_TITLE_LINES:
            break
    return None


def read_dimacs(text: Text, options: ReadOptions, symmetrize: str | None) -> FileContent:
    line = find_problem_line(text)
    if line is None or not (problem := _PROBLEM.match(line.text)):
        raise InputError("it has no line like 'p edge 171 9435' at its top. Add it, or set another format.")
    if problem[1].lower() not in _GRAPHS:
        raise InputError(
            f"it is a DIMACS '{problem[1]}' problem, and only undirected graphs ('p edge') are read. Save "
            "its graph as a list of edges."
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

    columns = [Column("node", True, n)] * 2 + [Column("weight")] * has_weights
    numbers = NumberReader(options.decimal, separator if separator in line.text else "")
    table = NumberTable(text, columns, numbers, separator, "%#", clean=without_letters)
    nodes, weights = collect_edges(table.blocks(line.end, line.number + 1), n, has_weights)
    edges = Edges(nodes[0] - 1, nodes[1] - 1, weights, range(1, n + 1), "sym")
    ignored = "the nodes' weights" if any(node_weights) else ""
    return declared_graph("dimacs", edges, m, line, options, symmetrize, ignored)
