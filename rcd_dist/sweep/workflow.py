"""Reading and checking a workflow file. No matrix is opened yet."""

import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import Field

from rcd_dist.cluster.named import NamedCluster
from rcd_dist.errors import InputError, at, file_errors, require_known
from rcd_dist.location import Location, Place
from rcd_dist.matrices.generators import GENERATORS, Generator
from rcd_dist.parameters import Parameters
from rcd_dist.problems.symmetric import Symmetrize
from rcd_dist.registry import Registry
from rcd_dist.solvers.catalogue import SOLVERS
from rcd_dist.solvers.driver import Seed
from rcd_dist.solvers.stop import StopRules
from rcd_dist.sweep.grid import axis, expand, require_grid_size
from rcd_dist.text import decoded

Origin = Generator | Location
_TOP_KEYS = ("name", "seeds", "stop", "problem", "solver", "exclusive", "checkpoint_seconds", "cluster")
_USUAL_CHECKPOINT_SECONDS = 60.0


class EiCPEntry(Parameters):
    """The symmetric eigenvalue complementarity problem."""

    A: Any = Field(description="a path, glob or URL, or a table that names a generator")
    B: Any = Field(None, description="likewise; the identity when absent")
    symmetrize: Symmetrize | None = Field(None, description="combine each entry of a file with its mirror")


KINDS: Registry[type[EiCPEntry]] = Registry("problem kind", {"eicp": EiCPEntry})


@dataclass(frozen=True)
class ProblemChoice:
    place: str  # in the file, for messages
    kind: str
    A: Origin
    B: Origin | None
    symmetrize: Symmetrize | None


@dataclass(frozen=True)
class SolverChoice:
    name: str
    parameters: Parameters
    stop: StopRules


@dataclass(frozen=True)
class Workflow:
    file: Location
    text: str
    name: str
    seeds: list[int]
    problems: list[ProblemChoice]
    solvers: list[SolverChoice]
    notes: list[str]
    exclusive: bool
    checkpoint_seconds: float
    cluster: NamedCluster | None


def read_workflow(path: Place) -> Workflow:
    file = Location.of(path)
    try:
        text, notes = _read_text(file, strict=True), []
    except UnicodeDecodeError:
        text = _read_text(file, strict=False)
        notes = [f"{file} is not UTF-8, and was read as Windows-1252. If names look wrong, save it as UTF-8."]
    with at(str(file)):
        try:
            document = tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"it is not valid TOML: {error}. `rcd init` writes an example.") from None
        return _interpret(file, text, document, notes)


def _read_text(file: Location, strict: bool) -> str:
    with file_errors(f"read {file}"), file.open() as binary, at(str(file)), decoded(binary, strict) as text:
        return text.read().rstrip("\x1a")


def _interpret(file: Location, text: str, document: dict[str, Any], notes: list[str]) -> Workflow:
    _refuse_strays(document, _TOP_KEYS, "Put it under [stop].")
    name = document.get("name", Path(file.name).stem)
    if not isinstance(name, str):
        raise InputError(f"name = {name!r}: it should be text in quotes.")
    seeds = _seeds(document.get("seeds", 1))
    stop = _table("stop", document.get("stop", {}))
    with at("[stop]"):
        for rules in expand(stop):
            StopRules.parse(rules)

    solvers: list[SolverChoice] = []
    for place, table in _entries("solver", document.get("solver", {"name": "auto"})):
        with at(place):
            solvers += _solvers(table, stop)
    problems: list[ProblemChoice] = []
    if "problem" not in document:
        raise InputError("it has no [[problem]]. Add one; `rcd init` writes an example.")
    for place, table in _entries("problem", document["problem"]):
        with at(place):
            problems += _problems(place, table, file.parent)
    require_grid_size(len(problems) * len(solvers) * len(seeds))
    return Workflow(file, text, name, seeds, problems, solvers, notes, *_how_it_runs(document))


def _how_it_runs(document: dict[str, Any]) -> tuple[bool, float, NamedCluster | None]:
    exclusive = document.get("exclusive", False)
    if not isinstance(exclusive, bool):
        raise InputError(f"exclusive = {exclusive!r}: it should be true or false, without quotes.")
    seconds = document.get("checkpoint_seconds", _USUAL_CHECKPOINT_SECONDS)
    if type(seconds) not in (int, float) or not seconds >= 0:
        raise InputError(f"checkpoint_seconds = {seconds!r}: it should be a number of seconds, or inf.")
    if "cluster" not in document:
        return exclusive, seconds, None
    table = _table("cluster", document["cluster"])
    with at("[cluster]"):
        return exclusive, seconds, NamedCluster.parse(table)


def _refuse_strays(table: dict[str, Any], known: tuple[str, ...], place_for_stop_rules: str) -> None:
    for key in table:
        if key in StopRules.model_fields:
            raise InputError(f"{key} is a stop rule. {place_for_stop_rules}")
        require_known("key", [key], known)


def _table(key: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{key} = {value!r}: it should be a table. `rcd init` writes an example.")
    return dict(value)


def _entries(key: str, value: Any) -> list[tuple[str, dict[str, Any]]]:
    return [(f"[[{key}]] {number}", _table(key, entry)) for number, entry in enumerate(axis(key, value), 1)]


def _seeds(value: Any) -> list[int]:
    if isinstance(value, list):
        with at("seeds"):
            return [Seed.parse({"seed": seed}).seed for seed in axis("it", value)]
    if type(value) is not int or value < 1:
        raise InputError(f"seeds = {value!r}: it should be a count of at least 1, or a list of seeds.")
    require_grid_size(value)
    return list(range(value))


def _solvers(table: dict[str, Any], shared_stop: dict[str, Any]) -> list[SolverChoice]:
    if "name" not in table:
        raise InputError(f'name is missing among the keys {list(table)}. Add a line like name = "2cd".')
    choices = []
    for name in axis("name", table["name"]):
        own = SOLVERS[name].parameters
        _refuse_strays(table, ("name", "stop", *own.model_fields), "Put it in stop = { ... }.")
        with at("stop"):
            stops = [
                StopRules.parse(rules)
                for rules in expand(shared_stop | _table("stop", table.get("stop", {})))
            ]
        settings = expand({key: table[key] for key in table if key in own.model_fields})
        require_grid_size(len(stops) * len(settings))
        choices += [SolverChoice(name, own.parse(values), stop) for values in settings for stop in stops]
    return choices


def _problems(place: str, table: dict[str, Any], folder: Location) -> list[ProblemChoice]:
    choices: list[ProblemChoice] = []
    for values in expand({"kind": "eicp"} | table):
        kind = values.pop("kind")
        require_known("key", values, ["kind", *KINDS[kind].model_fields])
        entry = KINDS[kind].parse(values)
        with at("A"):
            all_a = _origins(entry.A, folder)
        with at("B"):
            all_b = [None] if entry.B is None else _origins(entry.B, folder)
        require_grid_size(len(choices) + len(all_a) * len(all_b))
        choices += [ProblemChoice(place, kind, A, B, entry.symmetrize) for A in all_a for B in all_b]
    return choices


def _origins(value: Any, folder: Location) -> list[Origin]:
    if isinstance(value, str):
        with file_errors(f"look for {value}"):
            files = folder.matches(value)
        if not files:
            raise InputError(
                f"no such file: {Location.of(value, folder)}. A path is relative to the workflow file."
            )
        return [*files]
    if not isinstance(value, dict) or "generator" not in value:
        raise InputError(
            f"found {value!r}. Give a path in quotes, or a table like "
            '{ generator = "random_regular", n = 1000 }.'
        )
    return [GENERATORS[values.pop("generator")].parse(values) for values in expand(value)]
