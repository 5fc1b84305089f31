"""A bounded history of a run."""

from dataclasses import dataclass, field

from rcd_dist.problems.point import Measures

MOST_SAMPLES = 256
_SPACING = 20  # Samples lie 1/20 of the iteration count apart, which is even on a logarithmic axis.


@dataclass
class Trace:
    iteration: list[int] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    objective: list[float] = field(default_factory=list)
    residual: list[float] = field(default_factory=list)

    def is_due(self, iteration: int) -> bool:
        return not self.iteration or iteration > self.iteration[-1] + self.iteration[-1] // _SPACING

    def add(self, iteration: int, seconds: float, measures: Measures) -> None:
        if len(self.iteration) == MOST_SAMPLES:
            for column in (self.iteration, self.seconds, self.objective, self.residual):
                del column[1::2]
        self.iteration.append(iteration)
        self.seconds.append(seconds)
        self.objective.append(measures.objective)
        self.residual.append(measures.residual)
