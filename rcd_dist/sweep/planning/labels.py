"""The labels of a workflow's inputs, problems and solvers. They are as short as telling them apart allows."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from rcd_dist.base.set_order import text_of
from rcd_dist.base.tracebacks import name_of
from rcd_dist.errors import InputError
from rcd_dist.matrices.files import InputFile
from rcd_dist.matrices.generators.base import Generator
from rcd_dist.problems.inputs.vectors import Numbers
from rcd_dist.redaction import redact_urls
from rcd_dist.results.schema import LabelPart
from rcd_dist.storage.checksums import fingerprint
from rcd_dist.sweep.planning.problem_choices import ProblemChoice
from rcd_dist.sweep.planning.solver_choices import SolverChoice
from rcd_dist.sweep.planning.workflow import Workflow

_FEWEST_DIGITS = 4
_MOST_DIGITS_KEPT = 6  # A number with no more digits was probably typed, and stays as it is.


class Labeller:
    """`solver_parts` and `problem_parts` hold labels in parts, each with the key that it shows."""

    def __init__(self, workflow: Workflow) -> None:
        self._folder = workflow.document.folder
        origins = {origin for problem in workflow.problems for origin in problem.origins}
        self._ways_to_read = Counter(origin.location for origin in origins if isinstance(origin, InputFile))
        self._name_counts = Counter(file.name for file in self._ways_to_read)
        tables = [problem.entry for problem in workflow.problems]
        tables += [origin for origin in origins if isinstance(origin, Generator)]  # type: ignore[misc]
        settings = [item for table in tables for item in table]
        settings += [item for own in workflow.solvers for item in (*own.parameters, *own.stop)]
        self._short = _short_numbers(settings)
        self.solver_parts = self._solver_parts(workflow.solvers)
        self.solvers = {solver: _joined(parts) for solver, parts in self.solver_parts.items()}
        _refuse_shared_labels(self.solvers)
        self.problem_parts = self._problem_parts(workflow.problems)

    def with_settings(self, name: str, settings: Mapping[str, Any]) -> str:
        return _joined(self._parts(name, settings))

    def _parts(self, name: str, settings: Mapping[str, Any]) -> list[LabelPart]:
        shown = ((key, f"{key}={self._text(key, own)}") for key, own in settings.items() if own is not None)
        return [("", name), *shown]

    def _text(self, key: str, value: Any) -> str:
        if isinstance(value, float):
            value = self._short.get((key, value), value)
        return name_of(value) if callable(value) else text_of(value).removesuffix(".0")

    def of_input(self, origin: object, is_seeded_by_run: bool = False) -> str:
        """Return the label of a generator, a value, an array or a file.

        A file's label is its name, with its folder or its read options if they are needed to tell it from
        another input.
        """
        if isinstance(origin, Generator):
            label = origin.label
            for key, value in origin:
                if isinstance(value, float) and (key, value) in self._short:
                    label = label.replace(f" {key}={value}", f" {key}={self._text(key, value)}")
            return f"{re.sub(r' seed=0(?= |$)', '', label)} seed=run" if is_seeded_by_run else label
        if not isinstance(origin, InputFile):
            return str(origin)
        file = origin.location
        path = redact_urls(file.address.removeprefix(f"{self._folder.address}/"))
        options = origin.reading.given if self._ways_to_read[file] > 1 else {}
        return self.with_settings(file.name if self._name_counts[file.name] == 1 else path, options)

    def of_problem(self, problem: ProblemChoice) -> str:
        """Return the user's label, or else that of the first matrix or data set, or else the kind."""
        return _joined(self.problem_parts.get(problem, [])) or self._default_label(problem)

    def _default_label(self, problem: ProblemChoice) -> str:
        own = problem.entry.default_label()
        if own or not (keys := problem.matrix_keys):
            return own or problem.entry.name
        return self.of_input(getattr(problem.entry, keys[0]), keys[0] in problem.seeded_by_run)

    def _problem_parts(self, problems: list[ProblemChoice]) -> dict[ProblemChoice, list[LabelPart]]:
        """Return the users' labels. Where a table has several matrices, what differs follows the label."""
        tables, labels = defaultdict(list), {}
        for problem in problems:
            if problem.label:
                tables[problem.place].append(problem)
        for table in tables.values():
            origins = [getattr(own.entry, own.matrix_keys[0]) if own.matrix_keys else None for own in table]
            is_one_generator = isinstance(origins[0], Generator) and len(set(map(type, origins))) == 1
            settings = [
                {**dict(origin), **({"seed": "run"} if own.matrix_keys[0] in own.seeded_by_run else {})}  # type: ignore[arg-type]
                if is_one_generator
                else {"": self._default_label(own)}
                for own, origin in zip(table, origins, strict=True)
            ]
            varied = _varied(settings)
            for problem, own in zip(table, settings, strict=True):
                labels[problem] = (
                    [("", f"{problem.label} {own['']}")]
                    if varied == [""]
                    else self._parts(problem.label, {key: own[key] for key in varied})
                )
        return labels

    def _solver_parts(self, solvers: list[SolverChoice]) -> dict[SolverChoice, list[LabelPart]]:
        """Return each solver's name with the settings that are given, or its label with those that vary.

        A stop rule is added if the same solver, with the same settings, also has another value for it.
        """
        tables, alike, labels = defaultdict(list), defaultdict(list), {}
        for solver in solvers:
            tables[solver.place].append(solver)
            alike[solver.label, fingerprint(solver.identity | {"stop": None, "metrics": None})].append(solver)
        rules: dict[SolverChoice, list[str]] = {}
        for group in alike.values():
            rules |= dict.fromkeys(group, _varied(dict(solver.stop) for solver in group))
        for table in tables.values():
            varied, has_one_name = _varied(map(_given, table)), len({solver.name for solver in table}) == 1
            for solver in table:
                shown = {key: own for key, own in _given(solver).items() if key in varied or not solver.label}
                shown |= {rule: getattr(solver.stop, rule) for rule in rules[solver]}
                name = solver.label if solver.label and has_one_name else f"{solver.label} {solver.name}"
                labels[solver] = self._parts(name.strip(), shown)
        return {solver: labels[solver] for solver in solvers}


def _joined(parts: list[LabelPart]) -> str:
    return " ".join(text for _, text in parts)


def _given(solver: SolverChoice) -> dict[str, Any]:
    given = {key: value for key, value in solver.parameters if key in solver.parameters.model_fields_set}
    return given | dict.fromkeys(solver.to_tune, "tuned")


def _varied(tables: Iterable[Mapping[str, Any]]) -> list[str]:
    """Return the keys that do not have one value in all tables."""
    seen = defaultdict(set)
    for table in tables:
        for key, value in table.items():
            seen[key].add(repr(value))
    return [key for key, values in seen.items() if len(values) > 1]


def _refuse_shared_labels(labels: dict[SolverChoice, str]) -> None:
    """Refuse two solvers with one label, as a reader could not tell them apart."""
    first: dict[str, SolverChoice] = {}
    for solver, label in labels.items():
        other = first.setdefault(label, solver)
        # Vectors in two folders may have one file name, and released workflows with those must still run.
        has_vectors = solver.method is other.method and any(
            isinstance(v, Numbers) for _, v in solver.parameters
        )
        if other.identity != solver.identity and (solver.label or not has_vectors):
            places = " and ".join(dict.fromkeys([other.place, solver.place]))
            raise InputError(
                f"{places}: two different solvers have the label {label!r}. Give each a table and a `label` "
                "of its own."
            )


def _short_numbers(settings: Iterable[tuple[str, Any]]) -> dict[tuple[str, float], float]:
    """Round the long numbers, each to as few digits as keep its key's values apart."""
    by_key, short = defaultdict(set), dict[tuple[str, float], float]()
    for key, value in settings:
        if isinstance(value, float):
            by_key[key].add(value)
    for key, values in by_key.items():
        long = {value for value in values if _rounded(value, _MOST_DIGITS_KEPT) != value}
        for digits in range(_FEWEST_DIGITS, 18):
            if len({_rounded(value, digits) for value in long} | (values - long)) == len(values):
                break
        short |= {(key, value): _rounded(value, digits) for value in long}
    return short


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
