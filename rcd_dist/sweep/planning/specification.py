"""A run, frozen and fully resolved."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from rcd_dist.base.plugin_loading import source_identity
from rcd_dist.base.tracebacks import definition_of
from rcd_dist.errors import InputError, at
from rcd_dist.matrices.sources import MatrixSource
from rcd_dist.problems.base import Problem, Structure
from rcd_dist.problems.inputs.data_sets import DataSet
from rcd_dist.problems.inputs.vectors import Numbers, require_length
from rcd_dist.problems.kind import ProblemKind
from rcd_dist.solvers.driver import revision
from rcd_dist.solvers.resources import layout_kind, working_memory
from rcd_dist.storage.checksums import fingerprint
from rcd_dist.sweep.planning.workflow import SolverChoice


@dataclass(frozen=True)
class ProblemSpec:
    entry: ProblemKind  # with a MatrixSource for each file or generator
    start: str | MatrixSource | Numbers

    @property
    def _inputs(self) -> dict[str, Any]:
        return {key: getattr(self.entry, key) for key in self.entry.inputs()}

    @cached_property
    def sources(self) -> list[MatrixSource]:
        return [value for value in (*self._inputs.values(), self.start) if isinstance(value, MatrixSource)]

    def _holding(self, content: Callable[[MatrixSource], Any]) -> ProblemKind:
        return self.entry.with_inputs({key: _resolved(value, content) for key, value in self._inputs.items()})

    @cached_property
    def structure(self) -> Structure:
        """Raises if the inputs do not fit each other."""
        structure = self._holding(_planned_facts).planned_structure()
        if not isinstance(self.start, str):
            with at("start"):
                size = self.start.facts.n if isinstance(self.start, MatrixSource) else self.start.values.size
                require_length(size, structure.n)
        return structure

    def build(self, loaded: Mapping[MatrixSource, Any]) -> tuple[Problem, Any]:
        """The problem and its start."""
        entry = self._holding(lambda source: _with_own_vector(loaded[source]))
        problem, place = entry.build(), type(entry).build
        if not isinstance(problem, Problem):
            raise InputError(f"{definition_of(place)}: build must return a Composite or an EiCP.")
        if (family := problem.structure.family) != self.structure.family:
            raise InputError(f'{definition_of(place)}: its class needs the line family = "{family}".')
        return problem, _resolved(self.start, loaded.__getitem__)

    @cached_property
    def unshared_bytes(self) -> int:
        """What it holds besides its sources, which other problems may share."""
        return self._holding(_planned_facts).unshared_bytes(self.structure)

    @cached_property
    def nbytes(self) -> int:
        return sum(source.facts.nbytes for source in set(self.sources))

    @cached_property
    def identity(self) -> dict[str, Any]:
        """Defaults that came later are left out, so that old ids stay as they are."""
        kind, inputs = type(self.entry), self._inputs
        # How a file was symmetrised is part of its source's identity.
        identity = self.entry.model_dump(mode="json", exclude={*inputs, "symmetrize"}, exclude_none=True)
        identity |= {key: getattr(value, "identity", value) for key, value in inputs.items()}
        if self.start != kind.usual_start:
            identity["start"] = getattr(self.start, "identity", self.start)
        if kind.version > 1:
            identity["kind_version"] = kind.version
        return identity | {"kind": kind.name} | {f"kind_{k}": v for k, v in source_identity(kind).items()}

    def using(self, sources: Mapping[MatrixSource, MatrixSource]) -> Self:
        inputs = {key: sources.get(value, value) for key, value in self._inputs.items()}
        start = sources.get(self.start, self.start) if isinstance(self.start, MatrixSource) else self.start
        return replace(self, entry=self.entry.with_inputs(inputs), start=start)


def _planned_facts(source: MatrixSource) -> Any:
    return source.facts


def _with_own_vector(content: Any) -> Any:
    """Other problems share what is loaded, and a user's kind may change a vector in place."""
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

    @property
    def identity(self) -> dict[str, Any]:
        """All that decides the run's numbers, and no name or path."""
        return {
            "problem": self.problem.identity,
            "solver": self.solver.name,
            "revision": revision(self.solver.method, self.problem.structure),
            **source_identity(self.solver.method),
            # Without the absent ones, so that a new optional setting leaves old ids as they are.
            "parameters": self.solver.parameters.model_dump(mode="json", exclude_none=True),
            "stop": self.solver.stop.model_dump(exclude_none=True),
            "seed": self.seed,
        }

    @cached_property
    def run_id(self) -> str:
        return fingerprint(self.identity)

    @property
    def working_memory(self) -> int:
        return working_memory(self.problem.structure, self.solver.method, self.solver.parameters)

    @property
    def layout_bytes(self) -> dict[str, int]:
        """The most that its tuned layout takes, by kind."""
        structure, solver = self.problem.structure, self.solver
        kind = layout_kind(structure, solver.method, solver.parameters, solver.stop)
        return {kind: structure.most_layout_bytes(kind)} if kind else {}

    @cached_property
    def memory(self) -> int:
        return self.problem.nbytes + self.problem.unshared_bytes + self.working_memory

    def using(self, sources: Mapping[MatrixSource, MatrixSource]) -> Self:
        """The same run, with its matrices in other stores."""
        return replace(self, problem=self.problem.using(sources))


class Attempt(NamedTuple):
    run: RunSpec
    number: int
    may_have_begun: bool  # Otherwise it can have no checkpoint and no record.
