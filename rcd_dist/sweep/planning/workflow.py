"""Reading and checking a workflow file. No matrix is opened yet."""

import re
import tomllib
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rcd_dist.base.parameters import Parameters
from rcd_dist.base.plugin_loading import is_importing_plugin, source_identity
from rcd_dist.base.tracebacks import plugin_errors
from rcd_dist.cluster.named import NamedCluster
from rcd_dist.errors import InputError, at, file_errors, require_known
from rcd_dist.matrices.files import InputFile
from rcd_dist.matrices.formats.options import ReadOptions
from rcd_dist.matrices.generators.base import Generator
from rcd_dist.problems.inputs.vectors import Numbers
from rcd_dist.problems.kind import ProblemKind
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.driver import Seed
from rcd_dist.solvers.stop import StopRules
from rcd_dist.storage.checksums import fingerprint
from rcd_dist.storage.location import Location, PathOrUrl
from rcd_dist.storage.text import decoded
from rcd_dist.sweep.planning.catalogue import Catalogue
from rcd_dist.sweep.planning.grid import axis, expand, grid_size, require_grid_size, wrap_node_columns
from rcd_dist.sweep.planning.inputs import load_vector_parameters, matching_files, parse_inputs, parse_starts

Origin = Generator | InputFile
_TOP_KEYS = (
    *("name", "seeds", "start", "stop", "problem", "solver", "plugins"),
    *("exclusive", "save_solution", "checkpoint_seconds", "cluster"),
)
_DEFAULT_CHECKPOINT_SECONDS = 60.0
_DEEPEST = 32
# Text that was copied from a web page has no-break spaces. Those inside quotes stay.
_STRAY_SPACE = re.compile(
    r"""("{3}.*?"{3}|'{3}.*?'{3}|"(?:\\.|[^"\n])*+"|'[^'\n]*'|#[^\n]*)|\xa0""", re.DOTALL
)


@dataclass(frozen=True)
class ProblemChoice:
    """One problem of the grid, with its files and generators named but not yet read."""

    place: str  # where the file defines it, such as "[[problem]] 2", for messages
    entry: ProblemKind  # with an Origin for each file or generator
    start: str | InputFile | Numbers

    @property
    def origins(self) -> list[Origin]:
        values = [*(getattr(self.entry, key) for key in self.entry.inputs()), self.start]
        return [value for value in values if isinstance(value, Origin)]


@dataclass(frozen=True)
class SolverChoice:
    """One solver of the grid, with one value for each parameter and stop rule."""

    method: type[Solver]
    parameters: Parameters
    stop: StopRules

    @property
    def name(self) -> str:
        return self.method.name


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
    save_solution: bool
    checkpoint_seconds: float
    cluster: NamedCluster | None

    @property
    def identity(self) -> str:
        """A hash of the text and of the solvers' source code, by which a detached sweep is recognised."""
        sources = [source_identity(solver.method) for solver in self.solvers]
        return fingerprint({"text": self.text, "sources": sources})


def read_workflow(path: PathOrUrl) -> Workflow:
    if is_importing_plugin():
        raise InputError(
            "a plug-in starts a sweep when it is imported, which every sweep and worker does. Put that call "
            'under `if __name__ == "__main__":`, or in another file.'
        )
    file = Location.of(path)
    try:
        text, notes = _read_text(file, strict=True), []
    except UnicodeDecodeError:
        text = _read_text(file, strict=False)
        notes = [f"{file} is not UTF-8, and was read as Windows-1252. If names look wrong, save it as UTF-8."]
    with at(str(file)), plugin_errors():
        return _interpret(file, text, _parse(text), notes)


def _parse(text: str) -> dict[str, Any]:
    too_deep = InputError(f"its lists or tables are nested more than {_DEEPEST} deep. Write them flat.")
    try:
        document = tomllib.loads(_STRAY_SPACE.sub(lambda found: found[1] or " ", text))
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(f"it is not valid TOML: {error}. `rcd init` writes an example.") from None
    level: list[Any] = [document]
    for _ in range(_DEEPEST):
        members = (item for own in level for item in (own.values() if isinstance(own, dict) else own))
        level = [item for item in members if isinstance(item, dict | list)]
    if level:
        raise too_deep
    return document


def _read_text(file: Location, strict: bool) -> str:
    with file_errors(f"read {file}"), file.open() as binary, at(str(file)), decoded(binary, strict) as text:
        return text.read().rstrip("\x1a")


def _interpret(file: Location, text: str, document: dict[str, Any], notes: list[str]) -> Workflow:
    _refuse_unknown_keys(document, _TOP_KEYS, "Put it under [stop].")
    name = document.get("name", Path(file.name).stem)
    if not isinstance(name, str):
        raise InputError(f"name = {name!r}: it should be text in quotes.")
    seeds = _seeds(document.get("seeds", 1))
    stop = _table("stop", document.get("stop", {}))
    require_grid_size(len(seeds) * _least_grid_size(document, stop))
    with at("[stop]"):
        for rules in expand(stop):
            StopRules.parse(rules)

    with at("plugins"):
        plugins = _plugin_files(document.get("plugins", []), file.parent)
    catalogue = Catalogue.with_plugins(plugins)

    solvers: list[SolverChoice] = []
    for place, table in _entries("solver", document.get("solver", {"name": "auto"})):
        with at(place):
            solvers += _solvers(table, stop, file.parent, catalogue)
    problems: list[ProblemChoice] = []
    if "problem" not in document:
        raise InputError("it has no [[problem]]. Add one; `rcd init` writes an example.")
    for place, table in _entries("problem", document["problem"]):
        with at(place):
            shared = {"start": document["start"]} if "start" in document else {}
            problems += _problems(place, shared | table, file.parent, catalogue)
    require_grid_size(len(problems) * len(solvers) * len(seeds))
    return Workflow(file, text, name, seeds, problems, solvers, notes, *_execution_settings(document))


def _least_grid_size(document: dict[str, Any], stop: dict[str, Any]) -> int:
    """Return a lower bound on the pairs of a problem and a solver, without making any. A glob counts as 1."""
    shared = {"start": document["start"]} if "start" in document else {}
    problems = sum(grid_size(shared | table) for _, table in _entries("problem", document.get("problem", {})))
    tables = [table for _, table in _entries("solver", document.get("solver", {}))]
    own_stops: list[Any] = [table["stop"] if isinstance(table.get("stop"), dict) else {} for table in tables]
    return problems * sum(
        grid_size(table | {"stop": stop | own}) for table, own in zip(tables, own_stops, strict=True)
    )


def _execution_settings(document: dict[str, Any]) -> tuple[bool, bool, float, NamedCluster | None]:
    exclusive, save_solution = _flag(document, "exclusive"), _flag(document, "save_solution")
    seconds = document.get("checkpoint_seconds", _DEFAULT_CHECKPOINT_SECONDS)
    if type(seconds) not in (int, float) or not seconds >= 0:
        raise InputError(f"checkpoint_seconds = {seconds!r}: it should be a number of seconds, or inf.")
    if "cluster" not in document:
        return exclusive, save_solution, seconds, None
    table = _table("cluster", document["cluster"])
    with at("[cluster]"):
        return exclusive, save_solution, seconds, NamedCluster.parse(table)


def _flag(document: dict[str, Any], key: str) -> bool:
    if not isinstance(value := document.get(key, False), bool):
        raise InputError(f"{key} = {value!r}: it should be true or false, without quotes.")
    return value


def _plugin_files(value: Any, folder: Location) -> list[Location]:
    patterns = value if isinstance(value, list) else [value]
    if not all(isinstance(pattern, str) for pattern in patterns):
        raise InputError(f'found {value!r}. Give paths in quotes, like ["my_solver.py"].')
    return [file for pattern in patterns for file in matching_files(pattern, folder)]


def _refuse_if_misplaced(key: str, known: Collection[str]) -> None:
    if key not in known and key in _TOP_KEYS and key not in ("name", "stop"):
        raise InputError(f"{key} is for the whole workflow. Move it to the top, above the first [table].")
    require_known("key", [key], known)


def _refuse_unknown_keys(table: dict[str, Any], known: tuple[str, ...], place_for_stop_rules: str) -> None:
    for key in table:
        if key in StopRules.model_fields:
            raise InputError(f"{key} is a stop rule. {place_for_stop_rules}")
        _refuse_if_misplaced(key, known)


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


def _solvers(
    table: dict[str, Any], shared_stop: dict[str, Any], folder: Location, catalogue: Catalogue
) -> list[SolverChoice]:
    if "name" not in table:
        raise InputError(f'name is missing among the keys {list(table)}. Add a line like name = "2cd".')
    choices = []
    for name in axis("name", table["name"]):
        method = catalogue.solvers[name]
        own = method.parameters
        _refuse_unknown_keys(table, ("name", "stop", *own.model_fields), "Put it in stop = { ... }.")
        with at("stop"):
            stops = [
                StopRules.parse(rules)
                for rules in expand(shared_stop | _table("stop", table.get("stop", {})))
            ]
        settings = expand({key: table[key] for key in table if key in own.model_fields})
        require_grid_size(len(stops) * len(settings))
        parsed = [own.parse(load_vector_parameters(own, values, folder)) for values in settings]
        choices += [SolverChoice(method, parameters, stop) for parameters in parsed for stop in stops]
    return choices


def _problems(
    place: str, table: dict[str, Any], folder: Location, catalogue: Catalogue
) -> list[ProblemChoice]:
    choices: list[ProblemChoice] = []
    table = {"kind": "eicp"} | table
    owns_nodes = any("nodes" in catalogue.kinds[name].model_fields for name in axis("kind", table["kind"]))
    for values in expand(table if owns_nodes else wrap_node_columns(table)):
        kind = catalogue.kinds[values.pop("kind")]
        for key in values:
            _refuse_if_misplaced(key, ["kind", "start", *kind.model_fields, *ReadOptions.model_fields])
        # A plug-in's kind may have a key of the same name, which is then its own.
        options = {
            key: values.pop(key)
            for key in ReadOptions.model_fields.keys() & values.keys() - kind.model_fields.keys()
        }
        ReadOptions.parse(options)
        with at("start"):
            axes: dict[str, Any] = {"start": parse_starts(values.pop("start", kind.usual_start), folder)}
        entry = kind.parse(values)
        for key, form in kind.inputs().items():
            with at(key):
                shared = {} if form == "vector" else options
                axes[key] = parse_inputs(getattr(entry, key), form, folder, catalogue.generators, shared)
        for inputs in expand(axes):
            start = inputs.pop("start")
            choices.append(ProblemChoice(place, entry.with_inputs(inputs), start))
        require_grid_size(len(choices))
    return choices
