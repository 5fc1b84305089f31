"""The solvers that a [[solver]] table stands for."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from rcd_dist.base.parameters import Parameters, number_type
from rcd_dist.base.set_order import json_values
from rcd_dist.errors import InputError, at
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.stop import StopRules
from rcd_dist.storage.location import Location
from rcd_dist.sweep.planning.catalogue import Catalogue
from rcd_dist.sweep.planning.compass_search import Interval
from rcd_dist.sweep.planning.grid import axis, expand, require_grid_size, with_axes
from rcd_dist.sweep.planning.inputs import functions_in, identity_of, load_vector_parameters
from rcd_dist.sweep.planning.tables import as_table, label_in, refuse_unknown_keys
from rcd_dist.user_code.identity import source_identity

Metrics = Mapping[str, Callable[..., Any]]


@dataclass(frozen=True, eq=False)
class SolverChoice:
    """One solver of the grid, with one value for each parameter and stop rule, and the metrics to sample."""

    place: str  # where the workflow defines it, for messages
    method: type[Solver]
    parameters: Parameters
    stop: StopRules
    metrics: Metrics
    label: str = ""
    # The settings that are still to be tuned. Until then `parameters` has their lower ends.
    to_tune: Mapping[str, Interval] = field(default_factory=dict)
    tuning_id: str = ""  # This sets a tuning's runs apart from others with the same settings.

    @property
    def name(self) -> str:
        return str(vars(self.method).get("name", self.method.__name__))

    @cached_property
    def identity(self) -> dict[str, Any]:
        """The solver's part of a run's id. Optional parts are left out while unset, to keep old ids."""
        optional = {
            "metrics": {name: source_identity(function) for name, function in self.metrics.items()},
            "tuning": self.tuning_id or {key: own.model_dump() for key, own in self.to_tune.items()},
        }
        return {
            "solver": self.name,
            **source_identity(self.method),
            "parameters": json_values(self.parameters, exclude_none=True, fallback=identity_of),
            "stop": {
                rule: identity_of(own) if callable(own) else own for rule, own in self.stop if own is not None
            },
            **{key: value for key, value in optional.items() if value},
        }

    @cached_property
    def code(self) -> list[Any]:
        """The classes and functions that a run calls."""
        return [self.method, *self.metrics.values(), *functions_in(self.parameters), *functions_in(self.stop)]

    def tuned(self, settings: Mapping[str, float], limits: Mapping[str, Any], tuning_id: str) -> Self:
        """Return the solver with these values for the settings to tune, and with these stop rules."""
        given = {key: getattr(self.parameters, key) for key in self.parameters.model_fields_set}
        parameters = self.parameters.parse({**given, **settings})
        stop = StopRules.parse({**dict(self.stop), **limits})
        return replace(self, parameters=parameters, stop=stop, to_tune={}, tuning_id=tuning_id)


def parse_stops(table: dict[str, Any]) -> list[StopRules]:
    return [StopRules.parse(rules) for rules in expand(with_axes(table, StopRules))]


def parse_solvers(
    place: str,
    table: dict[str, Any],
    shared_stop: dict[str, Any],
    metrics: Metrics,
    folder: Location,
    catalogue: Catalogue,
) -> list[SolverChoice]:
    if "name" not in table:
        raise InputError(f'name is missing among the keys {list(table)}. Add a line like name = "2cd".')
    choices = []
    for name in axis("name", table["name"]):
        method = catalogue.solvers[name]
        own = method.parameters
        refuse_unknown_keys(table, ("name", "stop", "label", *own.model_fields), "Put it in stop = { ... }.")
        label = label_in(table, own.model_fields)
        with at("stop"):
            stops = parse_stops(shared_stop | as_table("stop", table.get("stop", {})))
        stops = list(dict.fromkeys(stop.as_budget() for stop in stops)) if method.uses_budget else stops
        given = {key: table[key] for key in table if key in own.model_fields}
        settings = expand(with_axes(given, own, may_tune=True))
        require_grid_size(len(stops) * len(settings))
        for values in settings:
            to_tune, values = _intervals(values, own), load_vector_parameters(own, values, folder)
            # The upper ends are parsed only to check them.
            _, parameters = (
                own.parse(values | {key: interval.at(end) for key, interval in to_tune.items()})
                for end in (1, 0)
            )
            choices += [
                SolverChoice(
                    place, method, parameters, stop, _with_until(metrics, stop, catalogue), label, to_tune
                )
                for stop in stops
            ]
    return choices


def _with_until(metrics: Metrics, stop: StopRules, catalogue: Catalogue) -> Metrics:
    """Return the metrics with the one that `until` names. The ids of other solvers' runs do not change."""
    if not isinstance(name := stop.until, str) or name in metrics:
        return metrics
    with at("until"):
        return {**metrics, name: catalogue.metric(name)}


def _intervals(values: dict[str, Any], model: type[Parameters]) -> dict[str, Interval]:
    intervals = {}
    for key, value in values.items():
        if isinstance(value, dict) and (kind := number_type(model.model_fields[key])):
            with at(key):
                intervals[key] = Interval.of(value, is_whole=kind is int)
    return intervals
