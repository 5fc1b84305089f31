"""A run, frozen and fully resolved."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from rcd_dist.matrices.sources import MatrixSource
from rcd_dist.problems.eicp import Structure
from rcd_dist.sealing import fingerprint
from rcd_dist.solvers.catalogue import SOLVERS
from rcd_dist.solvers.driver import projected_memory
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
    def memory(self) -> int:
        return projected_memory(self.problem.structure, SOLVERS[self.solver.name])
