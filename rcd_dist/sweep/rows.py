"""How a workflow's choices are named and described in the dataset."""

from collections import Counter, defaultdict
from typing import Any, get_args

from rcd_dist.location import Location
from rcd_dist.matrices.generators import Generator
from rcd_dist.parameters import Parameters
from rcd_dist.redaction import redact_urls
from rcd_dist.solvers.stop import StopRules
from rcd_dist.sweep.specification import RunSpec
from rcd_dist.sweep.workflow import Origin, ProblemChoice, SolverChoice, Workflow


class RowMaker:
    def __init__(self, workflow: Workflow) -> None:
        self.parameters: dict[str, tuple[Any, str]] = {}
        self._folder = workflow.file.parent
        origins = {origin for problem in workflow.problems for origin in (problem.A, problem.B)}
        self._files_named = Counter(origin.name for origin in origins if isinstance(origin, Location))
        stops = defaultdict(list)
        for solver in workflow.solvers:
            stops[solver.name, solver.parameters].append(solver.stop)
        self._solvers = {
            solver: self._solver_values(solver, stops[solver.name, solver.parameters])
            for solver in workflow.solvers
        }

    def problem_values(self, problem: ProblemChoice) -> dict[str, Any]:
        values = {"kind": problem.kind, "matrix": self.label(problem.A), "symmetrize": problem.symmetrize}
        if problem.B:
            values["matrix_b"] = self.label(problem.B)
        for origin, prefix in ((problem.A, ""), (problem.B, "b_")):
            if isinstance(origin, Generator):
                self.parameters[f"{prefix}generator"] = ("text", "the matrix's generator")
                values[f"{prefix}generator"] = origin.name
                values |= self._declare(origin, prefix)
        return values

    def row(self, run: RunSpec, problem_values: dict[str, Any]) -> dict[str, Any]:
        A = run.problem.A
        size = {"n": A.facts.n, "nnz": A.facts.nnz if A.is_stored else None}
        return {"run_id": run.run_id, "seed": run.seed} | size | problem_values | self._solvers[run.solver]

    def label(self, origin: Origin) -> str:
        """A file's name, with its folder where two files share a name."""
        if isinstance(origin, Generator):
            return origin.label
        if self._files_named[origin.name] == 1:
            return origin.name
        return redact_urls(origin.address.removeprefix(f"{self._folder.address}/"))

    def _solver_values(self, solver: SolverChoice, all_its_stops: list[StopRules]) -> dict[str, Any]:
        settings = {
            key: value for key, value in solver.parameters if key in solver.parameters.model_fields_set
        }
        for rule in StopRules.model_fields:
            if len({getattr(stop, rule) for stop in all_its_stops}) > 1:
                settings[rule] = getattr(solver.stop, rule)
        shown = (
            f"{key}={str(value).removesuffix('.0')}" for key, value in settings.items() if value is not None
        )
        names = {"solver": solver.name, "solver_label": " ".join([solver.name, *shown])}
        return names | solver.stop.model_dump() | self._declare(solver.parameters, "")

    def _declare(self, parameters: Parameters, prefix: str) -> dict[str, Any]:
        values = {}
        for key, field in type(parameters).model_fields.items():
            if key == "n":
                continue
            name = prefix + ("matrix_seed" if key == "seed" else key)
            types = {field.annotation, *get_args(field.annotation)}
            kind = "real" if float in types else "count" if int in types else "text"
            self.parameters[name] = (kind, field.description or "")
            values[name] = getattr(parameters, key)
        return values
