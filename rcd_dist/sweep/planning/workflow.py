"""Checking a workflow, and listing its problems and solvers. No file of a matrix is opened yet."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from rcd_dist.base.plugin_files import is_importing_plugin, plugin_of
from rcd_dist.base.tracebacks import name_of, plugin_errors
from rcd_dist.cluster.named import NamedCluster
from rcd_dist.errors import InputError, at
from rcd_dist.matrices.arrays import is_array
from rcd_dist.matrices.files import InputFile
from rcd_dist.matrices.store import read_manifest
from rcd_dist.results.report_tables import SETTINGS, FigureSettings, TableSettings
from rcd_dist.solvers.driver import Seed
from rcd_dist.solvers.metrics import checked_metrics
from rcd_dist.storage.checksums import fingerprint
from rcd_dist.storage.location import Location, PathOrUrl
from rcd_dist.sweep.planning.catalogue import Catalogue
from rcd_dist.sweep.planning.document import Document, map_values
from rcd_dist.sweep.planning.grid import axis, require_grid_size, with_axes
from rcd_dist.sweep.planning.grid_size import least_runs, require_short_lists
from rcd_dist.sweep.planning.inputs import functions_in, identity_of, matching_files
from rcd_dist.sweep.planning.problem_choices import Origin, ProblemChoice, parse_problems
from rcd_dist.sweep.planning.solver_choices import Metrics, SolverChoice, parse_solvers, parse_stops
from rcd_dist.sweep.planning.tables import TOP_KEYS, as_table, numbered_tables, refuse_unknown_keys
from rcd_dist.sweep.planning.tuning import TuningSettings
from rcd_dist.user_code.identity import forget_digests, source_identity, why_unknown
from rcd_dist.user_code.reads import absent_files
from rcd_dist.user_code.sending import require_picklable

_DEFAULT_CHECKPOINT_SECONDS = 60.0


@dataclass(frozen=True)
class Workflow:
    document: Document
    name: str
    seeds: list[int]
    problems: list[ProblemChoice]
    solvers: list[SolverChoice]
    metrics: Metrics
    tuning: TuningSettings
    notes: list[str]
    exclusive: bool
    save_solution: bool
    checkpoint_seconds: float
    cluster: NamedCluster | None
    report: list[tuple[str, str, TableSettings | FigureSettings]]  # each with its key and its place
    plugins: dict[Location, str]  # each file with the code that was loaded from it
    redoes_disturbed: bool = False

    @cached_property
    def identity(self) -> str:
        """A hash of the text, the user's code and the inputs, by which a detached sweep is recognised."""
        origins = dict.fromkeys(origin for problem in self.problems for origin in problem.origins)
        kinds: list[Any] = [source_identity(type(problem.entry)) for problem in self.problems]
        kinds += [identity_of(code) for problem in self.problems for code in functions_in(problem.entry)]
        solvers = [solver.identity for solver in self.solvers]
        return fingerprint([self.document.text, [*map(_content_of, origins)], kinds, solvers])


def _content_of(origin: Origin) -> Any:
    if not isinstance(origin, InputFile):
        return origin.identity
    return read_manifest(origin.location).identity if origin.is_store else origin.identity("matrix")


def read_workflow(
    workflow: PathOrUrl | Mapping[str, Any] | Document, default_name: str = "sweep"
) -> Workflow:
    """Check a workflow. `default_name` is for a dict with no name, as a file has its own."""
    if is_importing_plugin():
        raise InputError(
            "a plug-in starts a sweep when it is imported, which every sweep and worker does. Put that call "
            'under `if __name__ == "__main__":`, or in another file.'
        )
    forget_digests()  # In a notebook, a constant can change while the class that uses it stays.
    if isinstance(workflow, Mapping):
        with at("the workflow"):
            require_short_lists(workflow)
    if not isinstance(workflow, Document):
        workflow = Document.of(workflow) if isinstance(workflow, Mapping) else Document.read(workflow)
    with at(workflow.title), plugin_errors():
        return _interpret(workflow, Path(workflow.file.name).stem if workflow.file else default_name)


def _interpret(document: Document, default_name: str) -> Workflow:
    content, folder = document.content, document.folder
    refuse_unknown_keys(content, TOP_KEYS, "Put it under [stop].")
    name = content.get("name", default_name)
    if not isinstance(name, str):
        raise InputError(f"name = {name!r:.80}: it should be text in quotes.")
    stop, tuning_table = (as_table(key, content.get(key, {})) for key in ("stop", "tuning"))
    with at("[tuning]"):
        tuning = TuningSettings.parse(tuning_table)

    with at("plugins"):
        plugins = _plugin_files(content.get("plugins", []), folder)
    named: list[Any] = []
    map_values(named.append, content.get("problem"))
    catalogue = Catalogue.with_plugins(plugins, {text for text in named if isinstance(text, str)})
    require_grid_size(least_runs(content, tuning.trials, folder, catalogue))
    seeds = _seeds(content.get("seeds", 1))
    with at("[stop]"):
        parse_stops(stop)
    with at("metrics"):
        metrics = _metrics(content.get("metrics", []), catalogue)

    solvers: list[SolverChoice] = []
    for place, table in numbered_tables("solver", content.get("solver", {"name": "auto"})):
        with at(place):
            solvers += parse_solvers(place, table, stop, metrics, folder, catalogue)
    problems: list[ProblemChoice] = []
    notes = [*document.notes]
    if "problem" not in content:
        raise InputError("it has no [[problem]]. Add one; `rcd init` writes an example.")
    for place, table in numbered_tables("problem", content["problem"]):
        with at(place):
            shared = {"start": content["start"]} if "start" in content else {}
            problems += parse_problems(place, shared | table, folder, catalogue, notes)
    if not problems:
        raise InputError(f"no problem is left. {' '.join(notes)} Choose others.")
    tuned = next((solver for solver in solvers if solver.to_tune), None)
    if tuned and (on_path := next((problem for problem in problems if problem.is_on_path), None)):
        raise InputError(
            f"{tuned.place} is tuned, and {on_path.place} has warm_start. Tune it in a sweep without paths, "
            "and then give the setting its value."
        )
    trials = tuning.trials * sum(bool(solver.to_tune) for solver in solvers)
    require_grid_size(len(problems) * (len(solvers) * len(seeds) + trials))
    notes += [*_check_code(content), *_absent_file_notes(problems, solvers)]
    report = list(_report_tables(content))
    code = {
        file: getattr(plugin_of(own), "source", "")
        for file, own in zip(plugins, catalogue.modules, strict=True)
    }
    return Workflow(
        document, name, seeds, problems, solvers, metrics, tuning, notes, *_execution(content), report, code
    )


def _report_tables(content: dict[str, Any]) -> Iterator[tuple[str, str, TableSettings | FigureSettings]]:
    for key, settings in SETTINGS.items():
        for place, table in numbered_tables(key, content[key]) if content.get(key) else ():
            with at(place):
                parsed = settings.parse(table)
            yield key, place, parsed


def _check_code(content: dict[str, Any]) -> list[str]:
    """Refuse code that cannot reach the workers. Return notes on the code whose runs are always repeated."""
    values: list[Any] = []
    map_values(values.append, [content.get(key) for key in ("problem", "solver", "metrics", "stop")])
    notes = []
    for code in filter(callable, values):
        require_picklable(code)
        if why := why_unknown(code):
            notes.append(f"The runs of {name_of(code)} are done again every time, as {why}.")
    return notes


def _absent_file_notes(problems: list[ProblemChoice], solvers: list[SolverChoice]) -> list[str]:
    code = [type(own) for problem in problems for own in (problem.entry, *problem.origins)]
    code += [own for solver in solvers for own in solver.code]
    return [
        f"Warning: {name_of(own)}.depends_on names {name}, which is not there. A path in it is relative to "
        "the working directory."
        for own in {id(own): own for own in code}.values()
        for name in absent_files(own)
    ]


def _execution(content: dict[str, Any]) -> tuple[bool, bool, float, NamedCluster | None]:
    exclusive, save_solution = _flag(content, "exclusive"), _flag(content, "save_solution")
    seconds = content.get("checkpoint_seconds", _DEFAULT_CHECKPOINT_SECONDS)
    if type(seconds) not in (int, float) or not seconds >= 0:
        raise InputError(f"checkpoint_seconds = {seconds!r}: it should be a number of seconds, or inf.")
    if "cluster" not in content:
        return exclusive, save_solution, seconds, None
    table = as_table("cluster", content["cluster"])
    with at("[cluster]"):
        return exclusive, save_solution, seconds, NamedCluster.parse(table)


def _flag(content: dict[str, Any], key: str) -> bool:
    if not isinstance(value := content.get(key, False), bool):
        raise InputError(f"{key} = {value!r}: it should be true or false, without quotes.")
    return value


def _plugin_files(value: Any, folder: Location) -> list[Location]:
    patterns = value if isinstance(value, list) else [value]
    if not all(isinstance(pattern, str) for pattern in patterns):
        raise InputError(f'found {value!r}. Give paths in quotes, like ["my_solver.py"].')
    return [file for pattern in patterns for file in matching_files(pattern, folder)]


def _metrics(value: Any, catalogue: Catalogue) -> Metrics:
    """Return the metrics from a table of functions, or from a list of functions and of plug-ins' names."""
    if isinstance(value, dict):
        return checked_metrics(value)
    listed = value if isinstance(value, list) else [value]
    metrics = {name: catalogue.metric(name) for name in listed if isinstance(name, str)}
    functions = checked_metrics([item for item in listed if not isinstance(item, str)])
    if repeated := metrics.keys() & functions.keys():
        raise InputError(f"two metrics have the name {min(repeated)!r}. Rename one.")
    return checked_metrics(metrics | functions)


def _seeds(value: Any) -> list[int]:
    if isinstance(value, list | dict) or is_array(value):
        with at("seeds"):
            listed = with_axes({"seed": axis("it", value)}, Seed)["seed"]
            return [Seed.parse({"seed": seed}).seed for seed in listed]
    if type(value) is not int or value < 1:
        raise InputError(f"seeds = {value!r}: it should be a count of at least 1, or a list of seeds.")
    return list(range(value))
