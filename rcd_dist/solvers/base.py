"""What the driver asks of a method."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from rcd_dist.base.parameters import Parameters
from rcd_dist.errors import InputError, require_known
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.base import Evaluation, Family
from rcd_dist.problems.eicp.point import EiCPPoint
from rcd_dist.problems.inputs.layouts import LayoutKind
from rcd_dist.solvers.stop import StopRules

_RESERVED = {"name", "problem", "seed", "solver", "start", "stop", "trace", *StopRules.model_fields}
_FAMILIES = {
    "eicp": "the EiCP",
    "unconstrained": "composite problems with no constraint",
    "constrained": "composite problems with a constraint",
}


class Threaded(Parameters):
    threads: int | None = Field(
        None,
        ge=1,
        le=1024,
        description="that share one run on a large EiCP; any number gives the same result",
    )


class Solver(ABC):
    """A method's state, which moves one iteration when asked. `rcd list` shows the docstring's first line."""

    name: ClassVar[str]
    parameters: ClassVar[type[Parameters]] = Parameters
    accepts: ClassVar[tuple[Family, ...]] = ("eicp", "unconstrained", "constrained")
    # Part of every run's id: raise it whenever the same input would give other numbers.
    revision: ClassVar[int] = 1
    # How many vectors of length n it holds besides an evaluation's; and how many in an EiCP with a B.
    vectors: ClassVar[tuple[int, int]] = (8, 12)
    buffer_bytes: ClassVar[int] = 10**6  # that it holds whatever the size

    diverged = False
    picked = ""  # the solver that does the work, where this one only chooses

    def __init_subclass__(cls) -> None:
        if isinstance(cls.accepts, str):
            raise InputError(f'accepts is a tuple. Write accepts = ("{cls.accepts}",).')
        require_known("family", cls.accepts, _FAMILIES)
        if not (isinstance(cls.parameters, type) and issubclass(cls.parameters, Parameters)):
            raise InputError("parameters must be a subclass of rcd_dist.plugin.Parameters.")
        if taken := _RESERVED & {*cls.parameters.model_fields}:
            raise InputError(f"every solver has the option {taken.pop()!r} already. Rename the parameter.")

    @classmethod
    def for_family(cls, family: Family) -> "type[Solver]":
        """The class that does this method's work on such problems."""
        return cls

    @classmethod
    def for_settings(cls, settings: Any) -> "type[Solver]":
        """Likewise, asked of the class for the family."""
        return cls

    @classmethod
    def stand_ins(cls, structure: Any) -> "list[type[Solver]]":
        """Where this one only chooses, those that it may choose for such a problem."""
        return [cls]

    @classmethod
    def vectors_with(cls, settings: Any) -> tuple[int, int]:
        return cls.vectors

    @classmethod
    def layout_with(cls, settings: Any) -> LayoutKind | None:
        """The tuned layout of an EiCP that it gains from."""
        return None

    @classmethod
    def revision_on(cls, structure: Any) -> int:
        return cls.revision

    @classmethod
    def objection(cls, structure: Any, settings: Any) -> str | None:
        """Why this method does not fit such a problem, or None if it does."""
        if structure.family in cls.accepts:
            return None
        return f"it is for {' and '.join(text for name, text in _FAMILIES.items() if name in cls.accepts)}"

    def __init__(self, start: Evaluation, settings: Any, random: np.random.Generator) -> None:
        """Take over `start`. All chance comes from `random`."""
        self.problem, self.x, self.settings, self.random = start.problem, start.x, settings, random

    def aim_at(self, stop: StopRules) -> None:  # noqa: B027
        """Told before the first iteration, off the clock. It is for a library that has its own loop."""

    @abstractmethod
    def advance(self) -> None:
        """Do one iteration."""

    def solution(self) -> Vector:
        """The present feasible point. Asking for it changes nothing."""
        return self.x

    def opening(self) -> Evaluation | None:
        """Before the first iteration, the evaluation of `solution()` if the method holds one."""
        return None

    def objective(self) -> float | None:
        """The present objective, if it is known more cheaply than from x."""
        return None

    def residual_hint(self) -> float:
        """A cheap figure that is hardly ever above the residual. The exact test waits until it is small."""
        return 0.0


class FullGradientSolver(Solver):
    """A method that keeps Ax and Bx, and so knows its objective and residual."""

    accepts = ("eicp",)
    parameters: ClassVar[type[Parameters]] = Threaded
    point: EiCPPoint

    @classmethod
    def layout_with(cls, settings: Any) -> LayoutKind | None:
        return "bands"

    def opening(self) -> EiCPPoint:
        return self.point

    def solution(self) -> Vector:
        return self.point.x

    def objective(self) -> float:
        return self.point.objective()

    def residual_hint(self) -> float:
        return self.point.residual()
