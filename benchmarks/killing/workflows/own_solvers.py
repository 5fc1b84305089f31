"""A user's plug-in: two solvers that keep their state in different ways, and a clock."""

import random
import time

from rcd_dist.plugin import Field, Parameters, Solver, metric


class Settings(Parameters):
    shift: float = Field(1.0, ge=0, description="multiplies by A + shift I")


class Power(Solver):
    """The power method, whose only state is x."""

    name = "power"
    parameters = Settings
    accepts = ("eicp",)

    def advance(self):
        y = self.problem.at(self.x).Ax + self.settings.shift * self.x
        self.x = y / y.sum()


class Tangled(Solver):
    """An averaged power method, with arrays that share memory and a generator of Python's own."""

    name = "tangled"
    parameters = Settings
    accepts = ("eicp",)

    def __init__(self, start, settings, generator):
        super().__init__(start, settings, generator)
        self.chance = random.Random(int(self.random.integers(2**32)))
        self.anchor = self.x  # The same array as x at first, and later at times the same as `previous`.
        self.previous = self.x[:]
        self.blend = self.x.copy()
        self.half = self.blend[::2]

    def advance(self):
        self.blend[:] = 0.9 * self.x + 0.05 * self.previous + 0.05 * self.anchor
        self.half += self.chance.uniform(0, 0.1) * (self.x[::2] - self.half)
        y = self.problem.at(self.blend.copy()).Ax + self.settings.shift * self.blend
        self.previous, self.x = self.x, y / y.sum()
        if self.chance.random() < 0.5:
            self.anchor = self.previous


@metric
def clock(x, problem):
    """A run has resumed if its trace of this begins before its last attempt did."""
    return time.time()
