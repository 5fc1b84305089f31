"""Expanding a TOML table into a grid of settings. Each list in the table is one axis of the grid."""

import math
from collections.abc import Mapping
from itertools import product
from typing import Any

from rcd_dist.errors import InputError

MOST_RUNS = 10**6


def require_grid_size(count: int) -> None:
    if count > MOST_RUNS:
        raise InputError(f"the grid has {count:,} runs, over the limit of {MOST_RUNS:,}. Split the sweep.")


def grid_size(value: Any) -> int:
    """Return the number of grid points of a table, including the tables nested in it.

    A list inside a list is a single value, a vector, and not a further axis.
    """
    if isinstance(value, dict):
        return math.prod(map(grid_size, wrap_node_columns(value).values()))
    if isinstance(value, list):
        return sum(grid_size(item) if isinstance(item, dict) else 1 for item in value)
    return 1


def wrap_node_columns(table: dict[str, Any]) -> dict[str, Any]:
    """Return the table with `nodes = ["i", "j"]` wrapped in a list, as it is one value and not an axis."""
    nodes = table.get("nodes")
    is_one = isinstance(nodes, list) and not any(isinstance(item, list) for item in nodes)
    return table | {"nodes": [nodes]} if is_one else table


def axis(key: str, value: Any) -> list[Any]:
    """Return the values that `key` takes in the grid: the items of a list, or the single value."""
    if value == []:
        raise InputError(f"{key} is an empty list, which leaves nothing to run. Give it a value.")
    return value if isinstance(value, list) else [value]


def expand(table: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return one dictionary for each combination of the values in the table's lists."""
    axes = [axis(key, value) for key, value in table.items()]
    require_grid_size(math.prod(map(len, axes)))
    return [dict(zip(table, values, strict=True)) for values in product(*axes)]
