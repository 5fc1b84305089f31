"""A run, frozen and fully resolved."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

from rcd_dist.matrices.sources import MatrixSource
from rcd_dist.problems.eicp import Structure
from rcd_dist.sealing import fingerprint
from rcd_dist.solvers.catalogue import SOLVERS
from rcd_dist.solvers.driver import working_memory
from rcd_dist.sweep.workflow import SolverChoice


@dataclass(frozen=True)
class ProblemSpec:
    kind: str
    A: MatrixSource
    B: MatrixSource | None

    @property
    def sources(self) -> list[MatrixSource]:
        return [self.A, self.B] if self.B else [self.A]

    @property
    def structure(self) -> Structure:
        return Structure(self.A.facts, self.B.facts if self.B else None)

    @property
    def own_bytes(self) -> int:
        """What it holds besides its matrices, which other problems may share."""
        return 8 * self.A.facts.n if self.B else 0

    @cached_property
    def nbytes(self) -> int:
        return sum(source.facts.nbytes for source in set(self.sources))

    @property
    def identity(self) -> dict[str, Any]:
        return {"kind": self.kind, "A": self.A.identity, "B": self.B.identity if self.B else None}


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
            "revision": SOLVERS[self.solver.name].revision,
            # Without the absent ones, so that a new optional setting leaves old ids as they are.
            "parameters": self.solver.parameters.model_dump(exclude_none=True),
            "stop": self.solver.stop.model_dump(exclude_none=True),
            "seed": self.seed,
        }

    @cached_property
    def run_id(self) -> str:
        return fingerprint(self.identity)

    @property
    def working_memory(self) -> int:
        return working_memory(self.problem.structure, SOLVERS[self.solver.name])

    @cached_property
    def memory(self) -> int:
        return self.problem.nbytes + self.problem.own_bytes + self.working_memory

    def using(self, sources: Mapping[MatrixSource, MatrixSource]) -> Self:
        """The same run, with its matrices in other stores."""
        A, B = self.problem.A, self.problem.B
        return replace(self, problem=replace(self.problem, A=sources.get(A, A), B=B and sources.get(B, B)))


class Attempt(NamedTuple):
    run: RunSpec
    number: int
    may_have_begun: bool  # Otherwise it can have no checkpoint and no record.
