"""The part of each dataset row that is known before the run: its labels and parameter values."""

from collections import Counter, defaultdict
from collections.abc import Collection
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from rcd_dist.base.parameters import Parameters
from rcd_dist.matrices.files import InputFile
from rcd_dist.matrices.generators.base import Generator
from rcd_dist.problems.inputs.symmetric import Facts
from rcd_dist.redaction import redact_urls
from rcd_dist.results.schema import INPUT_VARIABLES, OUTCOME_VARIABLES
from rcd_dist.solvers.stop import StopRules
from rcd_dist.sweep.planning.specification import RunSpec
from rcd_dist.sweep.planning.workflow import ProblemChoice, SolverChoice, Workflow

_RESERVED = {*INPUT_VARIABLES, *OUTCOME_VARIABLES, "run", "sample", "generator"}


class RowMaker:
    """Makes the dataset rows for the runs of one workflow.

    Each parameter becomes a variable of the same name. If that name is taken, as can happen with a plug-in,
    it gets the prefix `problem_`, `matrix_` or `solver_`. `parameters` collects the kind and description of
    these variables, and `solvers` holds each solver's part of a row.
    """

    def __init__(self, workflow: Workflow) -> None:
        self.parameters: dict[str, tuple[Any, str]] = {}
        self._folder = workflow.file.parent
        origins = {origin for problem in workflow.problems for origin in problem.origins}
        self._ways_to_read = Counter(origin.location for origin in origins if isinstance(origin, InputFile))
        self._name_counts = Counter(file.name for file in self._ways_to_read)
        self._problem_keys = {
            key for problem in workflow.problems for key in type(problem.entry).model_fields
        }
        generators = {type(origin) for origin in origins if isinstance(origin, Generator)}
        taken = _RESERVED | self._problem_keys | {key for kind in generators for key in kind.model_fields}
        stops = defaultdict(list)
        for solver in workflow.solvers:
            stops[solver.name, solver.parameters].append(solver.stop)
        self.solvers = {
            solver: self._solver_values(solver, stops[solver.name, solver.parameters], taken)
            for solver in workflow.solvers
        }

    def problem_values(self, problem: ProblemChoice) -> dict[str, Any]:
        """Return the part of a row that describes the problem, and declare the variables that it uses."""
        entry, forms = problem.entry, problem.entry.inputs()
        matrices = [key for key, form in forms.items() if form != "vector" and getattr(entry, key)]
        values: dict[str, Any] = {
            "kind": entry.name,
            "matrix": entry.name,
            "start": self._label(problem.start),
        }
        values["symmetrize"] = getattr(entry, "symmetrize", None)
        shown: dict[str, Any] = {}
        for position, key in enumerate(matrices):
            origin, prefix = getattr(entry, key), f"{key.lower()}_" if position else ""
            if position < 2:
                values["matrix_b" if position else "matrix"] = self._label(origin)
            else:
                shown[key] = self._label(origin)
            if isinstance(origin, Generator):
                values |= self._generator_values(origin, prefix)
        for key, field in type(entry).model_fields.items():
            value, name = getattr(entry, key), f"problem_{key}" if key in _RESERVED else key
            if forms.get(key) in ("matrix", "data") or key == "symmetrize":
                continue
            is_vector = key in forms and not isinstance(value, float | None)
            if value != field.default:
                shown[key] = self._label(value) if is_vector else value
            if is_vector:
                values |= self._declare(f"{key}_vector", "text", field, self._label(value))
            elif key != "n":
                values |= self._declare(name, "real" if key in forms else _kind_of(field), field, value)
        is_plain = entry.name == "eicp" or (not matrices and not shown)
        values["problem_settings"] = "" if is_plain else _with_settings(entry.name, shown)
        return values

    def row(self, run: RunSpec, problem_values: dict[str, Any]) -> dict[str, Any]:
        first = next(iter(run.problem.sources), None)
        is_known = first and first.is_stored and isinstance(first.facts, Facts)
        size = {"n": run.problem.structure.n, "nnz": first.facts.nnz if first and is_known else None}
        return {"run_id": run.run_id, "seed": run.seed} | size | problem_values | self.solvers[run.solver]

    def _label(self, origin: object) -> str:
        """Return the label of a generator, a value or a file.

        A file's label is its name, with its folder or its read options if they are needed to tell it from
        another input.
        """
        if not isinstance(origin, InputFile):
            return origin.label if isinstance(origin, Generator) else str(origin)
        file = origin.location
        path = redact_urls(file.address.removeprefix(f"{self._folder.address}/"))
        options = origin.reading.given if self._ways_to_read[file] > 1 else {}
        return _with_settings(file.name if self._name_counts[file.name] == 1 else path, options)

    def _generator_values(self, generator: Generator, prefix: str) -> dict[str, Any]:
        self.parameters[f"{prefix}generator"] = ("text", "the matrix's generator")
        values = self._declare_all(generator, prefix, _RESERVED | self._problem_keys, "matrix_", skipped="n")
        return {f"{prefix}generator": generator.name} | values

    def _solver_values(
        self, solver: SolverChoice, all_stops: list[StopRules], taken: Collection[str]
    ) -> dict[str, Any]:
        """Return the part of a row that describes the solver.

        Its label has the parameters that the workflow sets, and any stop rule that differs among `all_stops`,
        the stop rules with which this solver and these parameters appear. `taken` has the variable names that
        are already in use.
        """
        settings = {
            key: value for key, value in solver.parameters if key in solver.parameters.model_fields_set
        }
        for rule in StopRules.model_fields:
            if len({getattr(stop, rule) for stop in all_stops}) > 1:
                settings[rule] = getattr(solver.stop, rule)
        names = {"solver": solver.name, "solver_label": _with_settings(solver.name, settings)}
        return names | solver.stop.model_dump() | self._declare_all(solver.parameters, "", taken, "solver_")

    def _declare_all(
        self,
        parameters: Parameters,
        prefix: str,
        taken: Collection[str],
        clash_prefix: str,
        skipped: str = "",
    ) -> dict[str, Any]:
        """Declare a variable for each parameter except `skipped`, and return the values by variable name.

        Every name starts with `prefix`. A name in `taken` also gets `clash_prefix`.
        """
        values: dict[str, Any] = {}
        for key, field in type(parameters).model_fields.items():
            if key != skipped:
                name = prefix + (clash_prefix + key if key in taken else key)
                values |= self._declare(name, _kind_of(field), field, getattr(parameters, key))
        return values

    def _declare(self, name: str, kind: str, field: FieldInfo, value: Any) -> dict[str, Any]:
        """Add a variable to `parameters`, and return {name: value}.

        Several solvers or problem kinds may share a variable. Its kind is then widened to hold all their
        values, and their descriptions are joined.
        """
        meaning = field.description or ""
        known_kind, known_meaning = self.parameters.get(name, (kind, meaning))
        shared_kind = kind if kind == known_kind else "text" if "text" in (kind, known_kind) else "real"
        self.parameters[name] = (
            shared_kind,
            known_meaning if meaning in known_meaning else f"{known_meaning}; or {meaning}",
        )
        return {name: value if value is None or kind != "text" else str(value)}


def _kind_of(field: FieldInfo) -> str:
    """Return the kind of dataset variable that can hold a parameter's values: count, real or text."""
    is_union = get_origin(field.annotation) in (Union, UnionType)
    types = set(get_args(field.annotation) if is_union else [field.annotation]) - {NoneType}
    return "count" if types == {int} else "real" if types <= {float, int} else "text"


def _with_settings(name: str, settings: dict[str, Any]) -> str:
    shown = (f"{key}={str(value).removesuffix('.0')}" for key, value in settings.items() if value is not None)
    return " ".join([name, *shown])
