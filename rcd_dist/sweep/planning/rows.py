"""The part of each dataset row that is known before the run: its labels and parameter values."""

import json
from collections import defaultdict
from collections.abc import Collection
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from rcd_dist.base.parameters import Parameters
from rcd_dist.base.set_order import text_of
from rcd_dist.base.tracebacks import name_of
from rcd_dist.errors import InputError
from rcd_dist.matrices.generators.base import Generator
from rcd_dist.problems.catalogue import DEFAULT_KIND
from rcd_dist.problems.inputs.symmetric import Facts
from rcd_dist.problems.kind import IfGiven, ProblemKind, class_tags, usage_of
from rcd_dist.problems.tags import Tags
from rcd_dist.results.schema import (
    ALIASES,
    DECLARED_VARIABLES,
    EVALUATION_VARIABLES,
    INPUT_VARIABLES,
    OUTCOME_VARIABLES,
    SHADOWABLE_VARIABLES,
    TIMING_VARIABLES,
)
from rcd_dist.solvers.stop import OWN_RULES, StopRules
from rcd_dist.storage.checksums import fingerprint
from rcd_dist.sweep.planning.labels import Labeller
from rcd_dist.sweep.planning.problem_choices import ProblemChoice
from rcd_dist.sweep.planning.solver_choices import SolverChoice
from rcd_dist.sweep.planning.specification import RunSpec
from rcd_dist.sweep.planning.workflow import Workflow

_RESERVED = {*INPUT_VARIABLES, *OUTCOME_VARIABLES, "run", "sample", "generator"}
# A plug-in's parameter or metric always keeps these names, and the standard variable then gives way.
_OPTIONAL = {"solver_id", "label_parts", "skipped_check", *DECLARED_VARIABLES, *EVALUATION_VARIABLES}
_OPTIONAL |= TIMING_VARIABLES
_VERTICES = {"vertices": ("text", "the labels of the vertices that the returned point stands for, as JSON")}
_PREVIOUS = {"previous_run_id": ("text", "on a path, the run at whose solution this one starts")}


class RowMaker:
    """Makes the dataset rows for the runs of one workflow.

    Each parameter becomes a variable of the same name. If that name is taken, as can happen with a plug-in,
    it gets the prefix `problem_`, `matrix_` or `solver_`. `parameters` collects the kind and description of
    these variables, and `solvers` holds each solver's part of a row.
    """

    def __init__(self, workflow: Workflow) -> None:
        self.parameters: dict[str, tuple[Any, str]] = {}
        self.labeller = Labeller(workflow)
        self._metrics = list(dict.fromkeys(name for solver in workflow.solvers for name in solver.metrics))
        # These stop rules are variables only where they are used, so a plug-in's parameter can keep the name.
        self._own_rules = [
            rule for rule in OWN_RULES if any(getattr(own.stop, rule) is not None for own in workflow.solvers)
        ]
        is_tuning = any(solver.to_tune for solver in workflow.solvers)
        # A plug-in's parameter or metric keeps the name `reference`, unless the workflow uses the key too.
        has_references = any(problem.reference is not None for problem in workflow.problems)
        self._standard = _RESERVED if has_references else _RESERVED - {"reference"}
        self._reserved = (
            self._standard if is_tuning else self._standard - (SHADOWABLE_VARIABLES - {"reference"})
        )
        self._problem_keys = {key for problem in workflow.problems for key in _fields(problem.entry)}
        self._outcomes: dict[str, tuple[Any, str]] = {}
        for problem in workflow.problems:
            tags = class_tags(problem.entry)
            if tags.has("vertices"):
                self._outcomes |= _VERTICES
            for name, meaning in tags.metrics.items():
                if {name, f"trace_{name}"} & {*_RESERVED, "sweep", *_fields(problem.entry)}:
                    raise InputError(
                        f"{problem.place}: the dataset has a variable {name!r} already. Rename the metric."
                    )
                self._outcomes |= _metric_variables(name, meaning)
        if any(problem.is_on_path for problem in workflow.problems):
            self._outcomes |= _PREVIOUS
        self._reserved = (self._reserved - _OPTIONAL) | {*self._outcomes, *self._own_rules}
        origins = (origin for problem in workflow.problems for origin in problem.origins)
        generators = {type(origin) for origin in origins if isinstance(origin, Generator)}
        taken = self._reserved | self._problem_keys | {key for own in generators for key in own.model_fields}
        self.solvers = {solver: self._solver_values(solver, taken) for solver in workflow.solvers}
        self._optional = _OPTIONAL - taken - {*self.parameters, *self._metrics}
        self._solver_ids = _solver_ids(workflow.solvers)
        prefixed = taken - {*StopRules.model_fields.keys() - OWN_RULES, *self._own_rules}
        self._solver_parts = {
            solver: [(f"solver_{key}" if key in prefixed else key, text) for key, text in parts]
            for solver, parts in self.labeller.solver_parts.items()
        }

    def variables(self) -> dict[str, tuple[Any, str]]:
        """Return the kind and description of the parameters so far, and of the metrics."""
        variables = self.parameters | self._outcomes
        for name in self._metrics:
            own = _metric_variables(name, "a metric at the returned point")
            if own.keys() & {*variables, *(self._standard - _OPTIONAL), "sweep"}:
                raise InputError(f"metrics: the dataset has a variable {name!r} already. Rename the metric.")
            variables |= own
        return variables

    def problem_values(self, problem: ProblemChoice, written: ProblemChoice) -> dict[str, Any]:
        """Return the part of a row that describes the problem, and declare the variables that it uses.

        `written` is the problem as the workflow has it, before any run has given it a seed.
        """
        entry, forms, matrices = problem.entry, problem.entry.inputs(), problem.matrix_keys
        label_of = self.labeller.of_input
        values: dict[str, Any] = {
            "kind": entry.name,
            "matrix": self.labeller.of_problem(written),
            "start": label_of(problem.start),
            "symmetrize": getattr(entry, "symmetrize", None),
        }
        shown: dict[str, Any] = {}
        for position, key in enumerate(matrices):
            label = label_of(getattr(written.entry, key), key in written.seeded_by_run)
            if position == 1:
                values["matrix_b"] = label
            elif position:
                shown[key] = label
            if isinstance(origin := getattr(entry, key), Generator):
                values |= self._generator_values(origin, f"{key.lower()}_" if position else "")
        for key, field in _fields(entry).items():
            value, name = getattr(entry, key), f"problem_{key}" if key in self._reserved else key
            if forms.get(key) in ("matrix", "data") or key == "symmetrize":
                continue
            is_vector = key in forms and not isinstance(value, float | None)
            if value != field.default and not usage_of(entry, key).is_label:
                shown[key] = label_of(value) if is_vector else value
            if is_vector:
                values |= self._declare(f"{key}_vector", "text", field, label_of(value))
            elif key != "n":
                values |= self._declare(name, "real" if key in forms else _kind_of(field), field, value)
        is_plain = entry.name == DEFAULT_KIND or (not matrices and not shown)
        values["problem_settings"] = "" if is_plain else self.labeller.with_settings(entry.name, shown)
        return values

    def row(self, run: RunSpec, problem_values: dict[str, Any], written: ProblemChoice) -> dict[str, Any]:
        first = next(iter(run.problem.sources), None)
        is_known = first and first.is_stored and isinstance(first.facts, Facts)
        own = {"run_id": run.run_id, "seed": run.seed, "nnz": first.facts.nnz if first and is_known else None}
        taken = (self._reserved | self._problem_keys) - {"n"}
        matrix = self.labeller.problem_parts.get(written, [("", problem_values["matrix"])])
        parts = {
            "solver_label": self._solver_parts[run.solver],
            "matrix": [(f"matrix_{key}" if key in taken else key, text) for key, text in matrix],
        }
        identifying = {"solver_id": self._solver_ids[run.solver], "label_parts": json.dumps(parts)}
        own |= {name: value for name, value in identifying.items() if name in self._optional}
        path = {"previous_run_id": run.previous, "start": warm_start_label(problem_values["start"])}
        return own | problem_values | self.solvers[run.solver] | (path if run.previous else {})

    def declared_values(self, tags: Tags) -> dict[str, Any]:
        """Return the part of a row that tells the report how to compare results."""
        return {
            name if name in self._optional else ALIASES[name]: own for name, own in tags.reported().items()
        }

    def _generator_values(self, generator: Generator, prefix: str) -> dict[str, Any]:
        self.parameters[f"{prefix}generator"] = ("text", "the matrix's generator")
        values = self._declare_all(
            generator, prefix, self._reserved | self._problem_keys, "matrix_", skipped="n"
        )
        return {f"{prefix}generator": generator.name} | values

    def _solver_values(self, solver: SolverChoice, taken: Collection[str]) -> dict[str, Any]:
        """Return the part of a row that describes the solver. `taken` has the variable names in use."""
        names = {"solver": solver.name, "solver_label": self.labeller.solvers[solver]}
        values = names | solver.stop.model_dump(exclude={*OWN_RULES})
        for rule in self._own_rules:
            field = StopRules.model_fields[rule]
            values |= self._declare(rule, _kind_of(field), field, getattr(solver.stop, rule))
        values |= self._declare_all(solver.parameters, "", taken, "solver_")
        tuned = [f"solver_{key}" if key in taken else key for key in solver.to_tune]
        return values | dict.fromkeys(tuned) | ({"tuned": " ".join(tuned)} if tuned else {})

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
        if value is not None and kind == "text":
            value = name_of(value) if callable(value) else text_of(value)
        return {name: value}


def warm_start_label(first_start: str) -> str:
    return f"warm from {first_start}"


def _solver_ids(solvers: list[SolverChoice]) -> dict[SolverChoice, str]:
    """Return each solver's id, which is the same for all its tolerances and for whatever a tuning chooses."""
    ids, labels = {}, defaultdict(set)
    for solver in solvers:
        ids[solver] = fingerprint(
            solver.identity | {"stop": solver.identity["stop"] | {"tol": None}, "metrics": None}
        )
        labels[ids[solver]].add(solver.label)
    # Giving each tolerance its own label declares that they are rivals.
    return {
        solver: fingerprint([own, solver.label]) if len(labels[own]) > 1 else own
        for solver, own in ids.items()
    }


def _fields(entry: ProblemKind) -> dict[str, FieldInfo]:
    fields = type(entry).model_fields.items()
    shown = {key: own for key, own in fields if not usage_of(entry, key).is_internal}
    return {
        key: own
        for key, own in shown.items()
        if IfGiven not in own.metadata or getattr(entry, key) is not None
    }


def _metric_variables(name: str, meaning: str) -> dict[str, tuple[Any, str]]:
    return {name: ("real", meaning), f"trace_{name}": ("trace", f"{name} at each sample")}


def _kind_of(field: FieldInfo) -> str:
    """Return the kind of dataset variable that can hold a parameter's values: count, real or text."""
    is_union = get_origin(field.annotation) in (Union, UnionType)
    types = set(get_args(field.annotation) if is_union else [field.annotation]) - {NoneType}
    return "count" if types == {int} else "real" if types <= {float, int} else "text"
