"""What the driver asks of a method."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from rcd_dist.kernels.arrays import Vector
from rcd_dist.parameters import Parameters
from rcd_dist.problems.eicp import Structure
from rcd_dist.problems.point import Point


class Solver(ABC):
    """A method's state, which moves one iteration when asked. `rcd list` shows the docstring's first line."""

    parameters: ClassVar[type[Parameters]] = Parameters
    # Part of every run's id: raise it whenever the same input would give other numbers.
    revision: ClassVar[int] = 1
    # How many vectors of length n it holds besides an evaluation's, with B = I and with a general B.
    vectors: ClassVar[tuple[int, int]]

    diverged = False
    picked = ""  # the solver that does the work, where this one only chooses

    @classmethod
    def objection(cls, structure: Structure) -> str | None:
        """Why this method does not fit such a problem, or None if it does."""
        return None

    @abstractmethod
    def __init__(self, start: Point, parameters: Any, random: np.random.Generator) -> None:
        """Take over `start`. All chance comes from `random`."""

    @abstractmethod
    def advance(self) -> None:
        """Do one iteration."""

    @abstractmethod
    def solution(self) -> Vector:
        """The present feasible point. Asking for it changes nothing."""

    @abstractmethod
    def objective(self) -> float:
        """The present objective, as cheaply as it is known."""

    def residual_hint(self) -> float:
        """A cheap figure that is hardly ever above the residual. The exact test waits until it is small."""
        return 0.0


class FullGradientSolver(Solver):
    """A method that keeps Ax and Bx, and so knows its objective and residual."""

    point: Point

    def solution(self) -> Vector:
        return self.point.x

    def objective(self) -> float:
        return self.point.objective()

    def residual_hint(self) -> float:
        return self.point.residual()
