"""Choosing the columns of an edge list that hold its nodes and its weights."""

import re
from itertools import pairwise
from typing import NamedTuple

from rcd_dist.errors import InputError, unknown
from rcd_dist.matrices.formats.content import shown_columns
from rcd_dist.matrices.formats.graphs.edge_layout import EdgeListLayout
from rcd_dist.matrices.formats.options import ReadOptions, ambiguity, option
from rcd_dist.matrices.formats.text import column_names as names
from rcd_dist.matrices.formats.text import column_values as values
from rcd_dist.matrices.formats.text.number_spelling import is_meant_as_number
from rcd_dist.problems.inputs.label_matching import are_default_names

_GEPHI_COLUMNS = ("type", "id", "label", "kind", "timeset", "interval")
# One of the choices that an `ambiguity` error can offer.
AS_TABLE = {"a data set": "target (--target) to the column that holds y, and use the file as `data`"}
_MIN_EVIDENCE_ROWS = 6  # In fewer rows, a pattern may be a coincidence.


class EdgeColumns(NamedTuple):
    """The indices of the columns to read. Callers slice the first four fields, so their order matters."""

    source: int
    target: int
    weight: int | None
    direction: int | None  # Gephi's column Type, which says Directed or Undirected
    warnings: list[str]
    version: int  # as in FileContent


def choose_columns(layout: EdgeListLayout, options: ReadOptions, is_declared: bool) -> EdgeColumns:
    """Return the columns to read, going by the options, then the header, and then the values.

    `is_declared` is true for KONECT's and NetworkX's files, where the nodes are known to come first and the
    weight next.
    """
    keys = [names.name_key(name) for name in layout.names]
    usual = names.source_and_target(layout.names) or (
        (1, 2) if layout.name(0) == "" and layout.width > 2 else (0, 1)
    )
    if options.nodes:
        source, target = (_given_column(column, "node", layout) for column in options.nodes)
        if source == target:
            raise InputError(f"nodes names {shown_columns([source], layout.names)} twice. Name two columns.")
    else:
        source, target = (
            usual if is_declared or names.source_and_target(layout.names) else _node_columns(layout, options)
        )
    direction = keys.index("type") if "type" in keys else None
    columns = EdgeColumns(
        source, target, None, direction, [], layout.version if (source, target) == usual else 2
    )
    if options.ignores_weights:
        return columns
    if options.weight is not None:
        return columns._replace(weight=_given_column(options.weight, "weight", layout))
    if named := [k for k, key in enumerate(keys) if key in ("weight", "weights", "edgeweight")]:
        return columns._replace(weight=named[0])
    third = max(source, target) + 1
    if third >= layout.width or (keys[third:] and not _may_hold_weights(layout, third)):
        return columns
    return columns._replace(weight=third) if is_declared else _with_weights(columns, layout, third)


def unused_weights(layout: EdgeListLayout, columns: EdgeColumns) -> list[str]:
    """Return a warning if a column that is named like weights, and has digits, was passed over."""
    return [
        f"{shown_columns([k], layout.names)} may hold weights, and was ignored. Set "
        f"{option('weight', 'none')} if that is right, or {option('weight', k + 1)} to use it."
        for k, name in enumerate(layout.names)
        if k not in columns[:4]
        and names.is_weight_name(name)
        and re.search("[0-9]", "".join(layout.column(k)))
    ][:1]


def _given_column(given: int | str, role: str, layout: EdgeListLayout) -> int:
    """Return the index of the column that an option gives by name, or by number from 1."""
    keys, key = [names.name_key(name) for name in layout.names], names.name_key(str(given))
    is_position = role == "weight" or isinstance(given, int) or key not in keys
    if is_position and re.fullmatch("[0-9]{1,9}", str(given)) and 1 <= int(given) <= layout.width:
        return int(given) - 1
    if key in keys:
        return layout.names.index(given) if given in layout.names else keys.index(key)
    known = [*filter(None, layout.names), *(["none"] if role == "weight" else [])]
    raise InputError(
        f"{unknown(f'{role} column', str(given), known)} Or give its number, from 1 to {layout.width}."
    )


def _node_columns(layout: EdgeListLayout, options: ReadOptions) -> tuple[int, int]:
    """Return the first two columns that are not named as times, row numbers or weights.

    Raise if the names or values suggest that other columns may be the nodes.
    """
    pair = names.named_pair(layout.names)
    free = [k for k in range(layout.width) if k in (pair or ()) or not _is_named_as_non_node(layout, k)]
    # In a tree that is listed as `id, parent`, the ids are nodes although each occurs only once.
    if len(free) < 2 and re.fullmatch(r"id (parent|\w+id)", " ".join(map(names.name_key, layout.names))):
        free.insert(0, 0)
    if len(free) < 2:
        if options.format and layout.width == 2:
            return 0, 1
        raise ambiguity(
            f"by their names, {shown_columns(range(layout.width), layout.names)} do not hold two nodes",
            {"an edge list all the same": option("nodes", (1, 2)), **AS_TABLE},
        )
    source, target = free[:2]
    others = (target, free[2]) if free[2:] else None
    if pair == (source, target):
        return pair
    if pair and pair == others:
        raise _node_ambiguity(layout, (source, target), pair, "may be a node or something else")
    if others and not options.format and _is_relation(layout, source, *others):
        raise _node_ambiguity(
            layout, (source, target), (source, others[1]), "may be joined to either of the next two"
        )
    if cause := _evidence_against_nodes(layout, source, target, others, is_edge_list=bool(options.format)):
        raise _node_ambiguity(layout, (source, target), others, cause)
    return source, target


def _is_named_as_non_node(layout: EdgeListLayout, k: int) -> bool:
    """Return whether the header marks column `k` as times, row numbers, unique ids or weights."""
    if (name := layout.name(k)) is None:
        return False
    if names.name_key(name) == "id":
        return values.are_distinct(layout.column(k))
    return (
        names.is_time_name(name)
        or names.is_row_number_name(name)
        or names.name_key(name) in ("weight", "weights")
    )


def _is_relation(layout: EdgeListLayout, left: int, middle: int, right: int) -> bool:
    """Return whether the middle column names a relation between the others, as in Cytoscape's `a binds b`."""
    first, second, third = (set(layout.column(k)) for k in (left, middle, right))
    are_names = not any(map(is_meant_as_number, second))
    return (
        are_names
        and 2 * len(second) < len(third)
        and not first.isdisjoint(third)
        and second.isdisjoint(first | third)
    )


def _evidence_against_nodes(
    layout: EdgeListLayout, source: int, target: int, others: tuple[int, int] | None, is_edge_list: bool
) -> str | None:
    """Return a reason to doubt that the column `source` holds nodes, or None if its values give none.

    `others` is the next pair of columns that could be the nodes, if there is one. `is_edge_list` says that
    the user set the format, in which case only the strongest signs count.
    """
    first, second = layout.column(source), layout.column(target)
    is_apart = set(first).isdisjoint(second)
    for are_times in (values.are_dates, values.are_timestamps):
        if are_times(first) and not are_times(second) and is_apart and (others or len(set(first)) > 2):
            return "holds times"
    if others is None or len(third := layout.column(others[1])) != len(second):
        return None
    are_names = not any(map(is_meant_as_number, [*second, *third]))
    if are_names and values.numbers_in(first):
        return "holds numbers, and the next two hold names"
    can_be_nodes = (are_names or values.are_whole([*second, *third])) and not any(
        map(str.__eq__, second, third)
    )
    if is_edge_list or not can_be_nodes or len(first) < (3 if layout.width == 3 else 2):
        return None
    if set(first) in ({"e"}, {"a"}) and not are_names and not set(second).isdisjoint(third):
        return "may mark each line as an edge, as in DIMACS"
    if values.are_years(first) and not values.are_years(second):
        return "may hold years"
    # The sources of a path, `1 2`, `2 3` and so on, count up just as row numbers do.
    is_path = layout.width == 3 and second[:-1] == first[1:] and second[-1] not in first[1:]
    is_simple = len({*zip(second, third, strict=True)}) == len(third)
    if source == 0 and values.are_row_numbers(first) and is_simple and not is_path:
        return "may number the rows"
    nodes, shared = {*second, *third}, set(second) & set(third)
    is_unlike = 4 * len(nodes.intersection(first)) <= len(set(first)) > 2 and 5 * len(shared) >= len(nodes)
    return (
        "has values unlike those of the next two" if is_unlike and len(first) >= _MIN_EVIDENCE_ROWS else None
    )


def _node_ambiguity(
    layout: EdgeListLayout, first: tuple[int, int], other: tuple[int, int] | None, cause: str
) -> InputError:
    """Return the error that asks the user to choose between two pairs of node columns."""
    readings = {
        f"edges between {shown_columns(pair, layout.names)}": option("nodes", (pair[0] + 1, pair[1] + 1))
        for pair in filter(None, (other, first))
    }
    return ambiguity(
        f"{shown_columns(first[:1], layout.names)} {cause}", readings | ({} if other else AS_TABLE)
    )


def _may_hold_weights(layout: EdgeListLayout, k: int) -> bool:
    return names.name_key(layout.name(k) or "") not in _GEPHI_COLUMNS and any(
        map(is_meant_as_number, layout.column(k))
    )


def _with_weights(columns: EdgeColumns, layout: EdgeListLayout, third: int) -> EdgeColumns:
    """Return `columns` with the weights in column `third`, the one after the nodes.

    Columns of times or ids are passed over. Raise if a column may hold either weights or something else.
    """
    for k in range(third, layout.width):
        name, cells, shown = layout.name(k), layout.column(k), shown_columns([k], layout.names)
        is_named = name is not None and not are_default_names([name])
        if name is not None and (names.is_time_name(name) or names.is_id_name(name)):
            continue
        if not is_named and (values.are_dates(cells) or values.are_timestamps(cells)):
            columns.warnings.append(
                f"{shown} holds times, and was ignored. Set {option('weight', 'none')} if that is right, or "
                f"{option('weight', k + 1)} if they are weights."
            )
            continue
        if k > third and not _may_hold_weights(layout, k):
            continue
        doubt = _evidence_against_weights(layout, columns, k) or ("may hold weights" if k > third else None)
        if doubt and not (name and names.is_weight_name(name)):
            readings = {
                "weights": option("weight", k + 1),
                "a graph without weights": option("weight", "none"),
            }
            raise ambiguity(f"{shown} {doubt}", readings)
        return columns._replace(weight=k, version=columns.version if k == third else 2)
    return columns._replace(version=2)


def _evidence_against_weights(layout: EdgeListLayout, columns: EdgeColumns, k: int) -> str | None:
    """Return a reason to doubt that column `k` holds weights, or None if there is none."""
    cells = layout.column(k)
    if values.are_timestamps(cells) or names.may_be_time_name(layout.name(k) or ""):
        return "may hold times or weights"
    if values.are_years(cells):
        return "may hold years or weights"
    if len(cells) < _MIN_EVIDENCE_ROWS or not values.are_whole(cells):
        return None
    if values.are_row_numbers(cells):
        return "may number the rows, or hold weights"
    # A log of contacts is sorted by time. So a rising column may hold times, if its steps are all equal or if
    # some pair of nodes occurs more than once.
    numbers, pairs = values.numbers_in(cells), {*zip(*map(layout.column, columns[:2]), strict=False)}
    steps = {later - earlier for earlier, later in pairwise(numbers)} - {0}
    is_rising, has_repeats = min(steps, default=0) > 0, len(pairs) < len(cells)
    is_timed = len(set(numbers)) > (3 if has_repeats else 10) and (has_repeats or len(steps) == 1)
    return "rises from row to row, and may hold times" if is_rising and is_timed else None
