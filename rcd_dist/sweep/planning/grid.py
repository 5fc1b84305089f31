"""Expanding a workflow's table into a grid of settings. Each list or range in the table is one axis."""

import math
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from rcd_dist.base.parameters import Parameters, number_type
from rcd_dist.base.terminal import counted
from rcd_dist.errors import InputError, at, require_known
from rcd_dist.matrices.arrays import is_array, shape_of
from rcd_dist.problems.kind import inputs_of

MOST_RUNS = 10**6
_RANGE_KEYS = ("from", "to", "count", "log")
_DIGITS = 12  # This many leave out the rounding errors, as in 0.30000000000000004.
_BITS = 36  # This many tell fewer numbers apart than those digits do.


class Range(Parameters):
    """The numbers that ``{ from = 1, to = 100, count = 3, log = true }`` stands for."""

    first: float = Field(alias="from", description="the first value")
    to: float = Field(description="the last value")
    count: int = Field(ge=2, le=MOST_RUNS, description="the number of values")
    log: bool = False

    @model_validator(mode="after")
    def _check_signs(self) -> Self:
        if self.log and min(self.first, self.to) <= 0:
            raise ValueError("with log = true, from and to should be greater than 0")
        return self

    def values(self, kind: type) -> list[Any]:
        """Return the values without repeats. If `kind` is int, they are rounded to whole numbers."""
        values = [self.first, *(float(f"{value:.{_DIGITS}g}") for value in self._spaced()[1:-1]), self.to]
        return list(dict.fromkeys(map(round, values) if kind is int else values))

    def least_size(self, kind: type) -> int:
        """Return a lower bound on the number of values, far faster than they can be listed."""
        fractions, exponents = np.frexp(self._spaced())
        coarse = np.ldexp(np.round(np.ldexp(fractions, _BITS)), exponents - _BITS)
        return 1 + int(np.count_nonzero(np.diff(np.round(coarse) if kind is int else coarse)))

    def _spaced(self) -> NDArray[np.float64]:
        spaced = (np.geomspace if self.log else np.linspace)(self.first, self.to, self.count)
        if not self.log:
            spaced[abs(spaced) < 10.0**-_DIGITS * abs(self.to - self.first)] = 0
        return spaced


def require_grid_size(count: int) -> None:
    if count > MOST_RUNS:
        raise InputError(f"the grid has {count:,} runs, over the limit of {MOST_RUNS:,}. Split the sweep.")


def axis_size(key: str, value: Any, *models: type[Parameters]) -> int:
    """Return a lower bound on the number of values that `with_axes` makes of one item of a key's list."""
    if not isinstance(value, dict) and not is_array(value):
        return 1
    kinds, vectors = _number_keys(models)
    if key in kinds and isinstance(value, dict) and "count" in value and value.keys() <= {*_RANGE_KEYS}:
        return Range.parse(value).least_size(kinds[key])
    if key in kinds.keys() - vectors and is_array(value) and len(shape := shape_of(value)) == 1:
        return shape[0]
    return 1


def wrap_node_columns(table: dict[str, Any]) -> dict[str, Any]:
    """Return the table with `nodes = ["i", "j"]` wrapped in a list, as it is one value and not an axis."""
    nodes = table.get("nodes")
    is_one = isinstance(nodes, list) and not any(isinstance(item, list) for item in nodes)
    return table | {"nodes": [nodes]} if is_one else table


def axis(key: str, value: Any) -> list[Any]:
    """Return the values that `key` takes in the grid: the items of a list, or the single value."""
    if isinstance(value, list) and not value:
        raise InputError(f"{key} is an empty list, which leaves nothing to run. Give it a value.")
    return value if isinstance(value, list) else [value]


def expand(table: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return one dictionary for each combination of the values in the table's lists."""
    axes = [axis(key, value) for key, value in table.items()]
    require_grid_size(math.prod(map(len, axes)))
    return [dict(zip(table, values, strict=True)) for values in product(*axes)]


def zipped_keys(value: Any) -> list[list[str]]:
    """Return the groups of keys that advance together, from the value of `zip`: one list, or several."""
    groups = value if isinstance(value, list) and all(isinstance(own, list) for own in value) else [value]
    if not all(
        isinstance(own, list) and own[1:] and all(isinstance(key, str) for key in own) for own in groups
    ):
        raise InputError(f'found {value!r:.80}. Give a list of two or more keys, such as ["A", "B"].')
    keys = [key for group in groups for key in group]
    if repeated := [key for key in keys if keys.count(key) > 1]:
        raise InputError(
            f"it has {repeated[0]} twice. List the keys that advance together once, in one list."
        )
    return list(groups)


def positions(table: Mapping[str, list[Any]], zipped: list[list[str]]) -> Iterator[dict[str, int]]:
    """Yield each point of the grid as the position of every key in its list. Zipped keys share theirs."""
    leaders = {key: key for key in table} | {key: group[0] for group in zipped for key in group}
    for key, leader in leaders.items():
        if len(table[key]) != len(table[leader]):
            raise InputError(
                f"zip: {leader} has {counted(len(table[leader]), 'value')}, and {key} has "
                f"{len(table[key]):,}. Give them equally many."
            )
    sizes = {leader: len(table[leader]) for leader in leaders.values()}
    require_grid_size(math.prod(sizes.values()))
    for point in product(*map(range, sizes.values())):
        places = dict(zip(sizes, point, strict=True))
        yield {key: places[leader] for key, leader in leaders.items()}


def with_axes(table: Mapping[str, Any], *models: type[Parameters], may_tune: bool = False) -> dict[str, Any]:
    """Return the table with a list in place of each range and array that is given for a number of `models`.

    Other keys keep their values, as an array may be a vector there, and a plug-in may take any table.
    """
    kinds, vectors = _number_keys(models)
    listed = dict(table)
    for key in kinds.keys() & table.keys():
        listed[key] = []
        for value in axis(key, table[key]):
            if key in vectors and not (isinstance(value, dict) and value.keys() & _RANGE_KEYS):
                listed[key].append(value)
            else:
                with at(key):
                    listed[key] += _numbers(value, kinds[key], may_tune and key not in vectors)
    return listed


def _number_keys(models: tuple[type[Parameters], ...]) -> tuple[dict[str, type], set[str]]:
    """Return the type of each key that takes a number, and those of the keys that take a vector too."""
    kinds: dict[str, type] = {}
    vectors = {key for model in models for key, form in inputs_of(model).items() if form == "vector"}
    for key, field in (item for model in models for item in model.model_fields.items()):
        if kind := float if key in vectors else number_type(field):
            kinds[key] = kind
    return kinds, vectors


def _numbers(value: Any, kind: type, may_tune: bool) -> list[Any]:
    if is_array(value):
        if len(shape_of(value)) != 1 or not np.size(value):
            raise InputError(
                f"it has the shape {shape_of(value)}. Give a number, or a vector of those to try."
            )
        return list(np.asarray(value).tolist())
    if not isinstance(value, dict) or (may_tune and "tune" in value):
        return [value]
    if "tune" in value:
        raise InputError("only a solver's numeric settings can be tuned. Give a value, a list or a range.")
    require_known("key", value, (*_RANGE_KEYS, "tune") if may_tune else _RANGE_KEYS)
    return Range.parse(value).values(kind)
