"""Checking that rows which were read as edges really are a graph, and not some other table.

Almost any table can be parsed as an edge list. These checks raise an error that names the option to set,
where a guess could silently give the wrong matrix.
"""

import re

import numpy as np

from rcd_dist.errors import InputError
from rcd_dist.matrices.formats.content import shown_columns
from rcd_dist.matrices.formats.graphs.edge_columns import AS_TABLE, EdgeColumns
from rcd_dist.matrices.formats.graphs.edge_layout import EdgeListLayout, header_ambiguity
from rcd_dist.matrices.formats.graphs.graph import Edges
from rcd_dist.matrices.formats.options import ambiguity, option
from rcd_dist.matrices.formats.text.column_names import (
    is_outcome_name,
    named_pair,
    source_and_target,
)
from rcd_dist.matrices.formats.text.column_values import are_timestamps, are_whole, numbers_in
from rcd_dist.matrices.formats.text.number_spelling import is_meant_as_number, is_number
from rcd_dist.problems.inputs.label_matching import are_default_names

_MIN_EVIDENCE_ROWS = 10  # In fewer rows, a pattern may be a coincidence.


def require_whole_nodes(layout: EdgeListLayout, columns: EdgeColumns) -> None:
    """Raise if a node column holds numbers with fractions, which suggests measurements."""
    for end in columns[:2]:
        if numbers_in(cells := layout.column(end)) and not are_whole(cells):
            odd = next(cell for cell in cells if not are_whole([cell]))
            raise _table_ambiguity(layout, f"read as an edge list, it has a node called {odd[:40]!r}")


def require_graph(edges: Edges, layout: EdgeListLayout, columns: EdgeColumns) -> None:
    """Raise unless the header names the node columns, or their values look like those of a graph."""
    ends = columns[:2]
    if source_and_target(layout.names) or named_pair(
        [layout.names[k] for k in ends if k < len(layout.names)]
    ):
        return
    count, is_named = edges.sources.size, not (are_default_names(layout.names) or _is_title(layout))
    if layout.width == 2 and not is_named:
        return
    is_source, is_target = (np.bincount(nodes, minlength=len(edges.labels)) > 0 for nodes in edges[:2])
    sources, targets, shared = map(np.count_nonzero, (is_source, is_target, is_source & is_target))
    is_star = min(sources, targets) == 1 and max(sources, targets) == count
    # In a graph, many nodes are both a source and a target. In a table, the first column is often a key: its
    # values occur once each, and never in the second column.
    is_linked = is_star or 4 * shared >= min(sources, targets)
    is_one_row_each = sources == count > 2 and not shared and not is_star
    numeric = [k for k in range(layout.width) if numbers_in(layout.column(k))]
    further = [k for k in numeric if k > max(ends) and not are_timestamps(layout.column(k))]
    if columns.weight is not None and is_outcome_name(layout.name(columns.weight) or ""):
        is_table = True
    elif not set(ends) <= set(numeric):
        are_categories = is_named and not shared and count > max(2 * sources * targets, _MIN_EVIDENCE_ROWS)
        is_table = are_categories or (is_one_row_each and (is_named or ends[1] in numeric))
    elif is_named:
        is_table = len(further) > 1 or not (is_linked and _is_simple(edges))
    elif len(further) > 2:
        is_table = count < _MIN_EVIDENCE_ROWS or not (is_linked and _is_simple(edges))
    else:
        is_table = is_one_row_each and (len(further) > 1 or (count > 4 and _has_wide_gaps(edges)))
    if is_table:
        raise _table_ambiguity(
            layout, f"nothing shows that {shown_columns(ends, layout.names)} hold a graph's nodes"
        )


def _is_title(layout: EdgeListLayout) -> bool:
    """Return whether the header is really a title, like `Exported network data` above three columns."""
    return bool(layout.skipped and re.fullmatch("[A-Z][a-z]*(?: [a-z]+)+", layout.skipped[-1].line.text))


def _is_simple(edges: Edges) -> bool:
    """Return whether no edge is listed twice in one direction, and loops are few or every pair is listed."""
    n, loops = len(edges.labels), np.count_nonzero(edges.sources == edges.targets)
    pairs = np.sort(edges.sources * np.int64(n) + edges.targets)
    return bool(np.diff(pairs).all() and (10 * loops <= pairs.size or pairs.size == n * n))


def _has_wide_gaps(edges: Edges) -> bool:
    """Return whether the nodes are numbers whose range is over twice their count."""
    n = len(edges.labels)
    extremes = numbers_in([str(edges.labels[0]), str(edges.labels[n - 1])])
    return bool(extremes) and extremes[1] - extremes[0] > 2 * n


def _table_ambiguity(layout: EdgeListLayout, doubt: str) -> InputError:
    """Return the error that asks whether the file is an edge list, a dense matrix or a data set."""
    readings = {"an edge list": option("format", "edges")}
    if all(map(is_meant_as_number, layout.rows[0].cells[1:])):
        readings["the rows of a matrix"] = option("format", "dense")
    if len(layout.rows) in (2, 3) and layout.width > 4:
        doubt += ". If each column is an edge, save the transpose"
    return ambiguity(doubt, readings | AS_TABLE)


def check_first_rows(edges: Edges, layout: EdgeListLayout) -> None:
    """Raise if a skipped row may be an edge, or if the first edge may be a header.

    A skipped row is suspect if it names a node. The first edge is suspect if it looks like a header and
    neither of its nodes occurs again.
    """
    for row in layout.skipped:
        if len(row.cells) > 1 and any(cell in edges.labels for cell in row.cells[:2]):
            raise header_ambiguity(row)
    if layout.may_start_with_header and edges.kind is None:
        ends = (edges.sources[0], edges.targets[0])
        if not any(np.isin(nodes[1:], ends).any() for nodes in (edges.sources, edges.targets)):
            raise header_ambiguity(layout.rows[0])


def refuse_default_header(edges: Edges, layout: EdgeListLayout) -> None:
    """Raise if a first line `0,1` may be the header that pandas gives to two unnamed columns.

    The sign is that node 0 occurs on no other line, which is rare for a real edge except in a tree.
    """
    first = layout.rows[0]
    if layout.header or first.line.text != "0,1" or edges.sources.size < 3:
        return
    zero, one = (any((nodes[1:] == end[0]).any() for nodes in edges[:2]) for end in edges[:2])
    has_cycles = edges.sources.size > len(edges.labels)
    if not zero and (has_cycles or not (one or "2" in edges.labels)):
        raise header_ambiguity(first)


def refuse_size_line(edges: Edges, layout: EdgeListLayout) -> None:
    """Raise if the first edge may be a size line, as it gives the numbers of nodes and of other lines."""
    (line, first), others = layout.rows[0], edges.sources.size - 1
    if layout.header or first[-1] != str(others):
        return
    source, target = edges.sources[0], edges.targets[0]
    is_long = others >= _MIN_EVIDENCE_ROWS
    if (
        layout.width == 2
        and is_long
        and first[0] == str(np.union1d(edges.sources[1:], edges.targets[1:]).size)
    ):
        raise header_ambiguity(layout.rows[0])
    bounds_all = source == edges.sources.max() and target == edges.targets.max()
    if layout.width == 3 and bounds_all and (is_long or source == target) and "0" not in edges.labels:
        raise ambiguity(
            f"line {line.number}: {line.text[:60]!r} may give the sizes, or be an edge",
            {
                "a Matrix Market file that lacks its banner": option("format", "mtx"),
                "an edge list that starts with that edge": option("format", "edges"),
            },
        )


def refuse_square_array(edges: Edges, layout: EdgeListLayout) -> None:
    """Refuse n rows of n numbers. Without symmetry, nothing tells such a matrix from a list of n edges."""
    is_numeric = all(is_number(cell) for row in layout.rows for cell in row.cells)
    if is_numeric and not layout.header and edges.sources.size == layout.width:
        raise InputError(
            f"it may be a {layout.width} x {layout.width} matrix, or a list of {layout.width} edges. Set "
            'format = "dense" or "edges" (on the command line, --format dense or --format edges).'
        )
