"""The complete description of a run, from which its id is hashed and a worker can do it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from rcd_dist.base.plugin_files import is_built_in
from rcd_dist.base.set_order import json_values
from rcd_dist.errors import at
from rcd_dist.matrices.sources import MatrixSource
from rcd_dist.problems.base import BaseProblem, Structure
from rcd_dist.problems.inputs.data_sets import DataSet
from rcd_dist.problems.inputs.vectors import Numbers, require_length
from rcd_dist.problems.kind import ProblemKind, build_as_planned, states_usual_start, structure_of
from rcd_dist.solvers.driver.resources import layout_kind, working_memory
from rcd_dist.solvers.revisions import revision
from rcd_dist.storage.checksums import fingerprint
from rcd_dist.sweep.planning.inputs import functions_in, identity_of
from rcd_dist.sweep.planning.solver_choices import SolverChoice
from rcd_dist.user_code.identity import source_identity


@dataclass(frozen=True)
class ProblemSpec:
    entry: ProblemKind  # with a MatrixSource for each file or generator
    start: str | MatrixSource | Numbers
    has_default_start: bool = False

    @property
    def prefers_x0(self) -> bool:
        """Whether runs start at the built problem's x0 if it has one, as nothing has chosen their start."""
        return self.has_default_start and not states_usual_start(type(self.entry))

    @property
    def _inputs(self) -> dict[str, Any]:
        return {key: getattr(self.entry, key) for key in self.entry.inputs()}

    @cached_property
    def sources(self) -> list[MatrixSource]:
        return [value for value in (*self._inputs.values(), self.start) if isinstance(value, MatrixSource)]

    @cached_property
    def code(self) -> list[Any]:
        """The classes and functions that make the problem."""
        generators = [type(source.recipe) for source in self.sources if source.is_users]
        return [type(self.entry), *functions_in(self.entry), *generators]

    def _kind_with(self, content: Callable[[MatrixSource], Any]) -> ProblemKind:
        return self.entry.with_inputs({key: _resolved(value, content) for key, value in self._inputs.items()})

    @cached_property
    def structure(self) -> Structure:
        """What is known of the problem without loading it. This raises if the inputs' sizes disagree."""
        structure = structure_of(self._kind_with(_planned_facts))
        if not isinstance(self.start, str):
            with at("start"):
                size = self.start.facts.n if isinstance(self.start, MatrixSource) else self.start.values.size
                require_length(size, structure.n)
        return structure

    def build(self, loaded: Mapping[MatrixSource, Any]) -> tuple[BaseProblem, Any]:
        """Return the problem and its start point, given the contents of its sources."""
        entry = self._kind_with(lambda source: _with_own_vector(loaded[source]))
        problem = build_as_planned(entry, self.structure)
        if self.prefers_x0 and problem.usual_start == "x0":
            return problem, "x0"
        return problem, _resolved(self.start, loaded.__getitem__)

    @cached_property
    def unshared_bytes(self) -> int:
        """The memory that it takes besides its sources, which other problems may share."""
        return self._kind_with(_planned_facts).unshared_bytes(self.structure)

    @cached_property
    def nbytes(self) -> int:
        return sum(source.facts.nbytes for source in set(self.sources))

    @cached_property
    def identity(self) -> dict[str, Any]:
        """The problem's part of a run's id. Optional keys are left out at their defaults, to keep old ids."""
        kind, inputs = type(self.entry), self._inputs
        # How a file was symmetrised is part of its source's identity.
        identity = json_values(
            self.entry, exclude={*inputs, "symmetrize"}, exclude_none=True, fallback=identity_of
        )
        identity |= {key: getattr(value, "identity", value) for key, value in inputs.items()}
        if self.start != kind.usual_start:
            identity["start"] = getattr(self.start, "identity", self.start)
        if kind.version > 1:
            identity["kind_version"] = kind.version
        return identity | {"kind": kind.name} | {f"kind_{k}": v for k, v in source_identity(kind).items()}

    @cached_property
    def problem_id(self) -> str:
        return fingerprint(self.identity | {"start": None})

    def using(self, sources: Mapping[MatrixSource, MatrixSource]) -> Self:
        inputs = {key: sources.get(value, value) for key, value in self._inputs.items()}
        start = sources.get(self.start, self.start) if isinstance(self.start, MatrixSource) else self.start
        return replace(self, entry=self.entry.with_inputs(inputs), start=start)


def _planned_facts(source: MatrixSource) -> Any:
    return source.facts


def _with_own_vector(content: Any) -> Any:
    """Copy any vector in `content`, as other problems share it and a user's kind may change it in place."""
    if isinstance(content, DataSet):
        return content._replace(y=content.y.copy())
    return content.copy() if isinstance(content, np.ndarray) else content


def _resolved(value: Any, content: Callable[[MatrixSource], Any]) -> Any:
    if isinstance(value, MatrixSource):
        return content(value)
    return value.values.copy() if isinstance(value, Numbers) else value


@dataclass(frozen=True)
class RunSpec:
    problem: ProblemSpec
    solver: SolverChoice
    seed: int
    previous: str = ""  # On a path, the id of the run at whose solution this one starts.

    @property
    def identity(self) -> dict[str, Any]:
        """Everything that decides the run's numbers. It has no label or path, so that files can be moved."""
        problem, solver = self.problem, self.solver
        number = revision(solver.method, problem.structure, solver.parameters, problem.start)
        own = {"revision": number, "seed": self.seed} | ({"previous": self.previous} if self.previous else {})
        return {"problem": problem.identity} | solver.identity | own

    @property
    def code(self) -> list[Any]:
        return [*self.problem.code, *self.solver.code]

    @property
    def has_users_code(self) -> bool:
        return not all(isinstance(own, type) and is_built_in(own) for own in self.code)

    @cached_property
    def run_id(self) -> str:
        return fingerprint(self.identity)

    @property
    def working_memory(self) -> int:
        return working_memory(self.problem.structure, self.solver.method, self.solver.parameters)

    @property
    def layout_bytes(self) -> dict[str, int]:
        """An upper bound on the memory of the matrix layout that the run may use, keyed by its kind."""
        structure, solver = self.problem.structure, self.solver
        kind = layout_kind(structure, solver.method, solver.parameters, solver.stop)
        return {kind: structure.most_layout_bytes(kind)} if kind else {}

    @cached_property
    def memory(self) -> int:
        return self.problem.nbytes + self.problem.unshared_bytes + self.working_memory

    def using(self, sources: Mapping[MatrixSource, MatrixSource]) -> Self:
        """Return the same run, with its matrices read from other stores."""
        return replace(self, problem=self.problem.using(sources))


class Attempt(NamedTuple):
    run: RunSpec
    number: int
