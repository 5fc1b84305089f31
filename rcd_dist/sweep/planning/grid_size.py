"""Counting a workflow's runs before any is listed, so that a grid that is too large is refused at once.

The counts are lower bounds. A value that is not understood counts as 1, and is refused when it is parsed.
"""

import glob
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from rcd_dist.base.parameters import Parameters
from rcd_dist.base.registry import Registry
from rcd_dist.errors import InputError, at
from rcd_dist.problems.catalogue import DEFAULT_KIND
from rcd_dist.problems.kind import inputs_of
from rcd_dist.solvers.driver import Seed
from rcd_dist.solvers.stop import StopRules
from rcd_dist.storage.location import Location
from rcd_dist.sweep.planning.catalogue import Catalogue
from rcd_dist.sweep.planning.grid import (
    MOST_RUNS,
    axis_size,
    require_grid_size,
    wrap_node_columns,
    zipped_keys,
)
from rcd_dist.sweep.planning.inputs import matching_files
from rcd_dist.sweep.planning.tables import as_table, numbered_tables


def least_runs(content: dict[str, Any], trials: int, folder: Location, catalogue: Catalogue) -> int:
    """Return a lower bound on the number of runs. `trials` is that of each tuning."""
    size = _Counter(folder, catalogue).size
    with at("seeds"):
        given = content.get("seeds", 1)
        seeds = max(given, 1) if type(given) is int else size({"seed": given}, Seed)
    stop = as_table("stop", content.get("stop", {}))
    with at("[stop]"):
        size(stop, StopRules)  # An error in it is not the first solver's.
    solver_runs = problems = 0
    for place, table in numbered_tables("solver", content.get("solver", {"name": "auto"})):
        settings = {key: value for key, value in table.items() if key not in ("name", "stop")}
        is_tuned = any(isinstance(value, dict) and "tune" in value for value in settings.values())
        with at(place):
            with at("stop"):
                stops = size(stop | as_table("stop", table.get("stop", {})), StopRules)
            for method in _named(catalogue.solvers, table.get("name", [])):
                solver_runs += (
                    stops * size(settings, method.parameters) * (seeds + trials if is_tuned else seeds)
                )
    shared = {"start": content["start"]} if "start" in content else {}
    for place, table in numbered_tables("problem", content.get("problem", {})):
        with at(place):
            problems += size(shared | table, *_named(catalogue.kinds, table.get("kind", DEFAULT_KIND)))
    return max(problems, 1) * max(solver_runs, seeds)


def require_short_lists(workflow: Mapping[str, Any]) -> None:
    """Refuse a dict whose lists and `range` objects alone make too many runs, as copying them is slow."""
    solvers = given if isinstance(given := workflow.get("solver"), list | tuple) else [given]
    has_own_stop = any(isinstance(table, Mapping) and "stop" in table for table in solvers)
    keys = ["seeds", "problem", "solver", *([] if has_own_stop else ["stop"])]
    axes = {key: workflow.get(key) for key in keys}
    if type(seeds := axes["seeds"]) is int:
        axes["seeds"] = range(seeds)
    require_grid_size(_listed_size(axes, depth=3))  # This depth reaches a generator's parameters.


def _listed_size(value: Any, depth: int) -> int:
    if isinstance(value, range):  # `len` fails on one that is very long.
        return max(-((value.start - value.stop) // value.step), 1)
    if isinstance(value, list):
        return max(sum(_listed_size(item, depth) if isinstance(item, dict) else 1 for item in value), 1)
    if depth and isinstance(value, dict) and "tune" not in value:
        return math.prod(_listed_size(item, depth - 1) for item in _crossed(value).values())
    return 1


def _crossed(table: dict[str, Any]) -> dict[str, Any]:
    """Return the table without the lists that may be no axes of their own."""
    skipped = {"zip", "bounds"}
    with suppress(InputError):
        skipped |= {key for group in zipped_keys(table.get("zip")) for key in group[1:]}
    return {key: value for key, value in wrap_node_columns(table).items() if key not in skipped}


@dataclass(frozen=True)
class _Counter:
    folder: Location
    catalogue: Catalogue

    def size(self, table: dict[str, Any], *models: type[Parameters]) -> int:
        """Return the number of grid points of a table whose keys are those of `models`."""
        paths = {"file", "start", *(key for model in models for key in inputs_of(model))}
        points = 1
        for key, value in _crossed(table).items():
            values = 0
            with at(key):
                for item in value if isinstance(value, list) else [value]:
                    values += max(axis_size(key, item, *models), self._inputs(item) if key in paths else 1)
                    if values > MOST_RUNS:
                        break
            points *= max(values, 1)
        return points

    def _inputs(self, value: Any) -> int:
        """Return the number of files or generators that a value stands for."""
        if isinstance(value, dict) and value.keys() & {"file", "generator"}:
            return self.size(value, *_named(self.catalogue.generators, value.get("generator", [])))
        with suppress(InputError):
            if isinstance(value, str) and glob.has_magic(value):
                return len(matching_files(value, self.folder))
        return 1


def _named(registry: Registry[Any], names: Any) -> list[Any]:
    return [registry[name] for name in (names if isinstance(names, list) else [names])]
