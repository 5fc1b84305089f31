"""Three variants of 2-CD, each defined by one rule. coordinate_rules.toml compares them."""

import numpy as np

from rcd_dist.plugin import Field, Needs, PairSolver, Parameters


class RelaxedSettings(Parameters):
    omega: float = Field(1.3, gt=0, lt=2, description="the factor of the exact step")


class Relaxed(PairSolver):
    """2-CD with over-relaxation."""

    name = "relaxed"
    parameters = RelaxedSettings

    @staticmethod
    def step(move, data):
        return data.omega * move.exact


class WeightedSettings(Parameters):
    share: float = Field(0.8, ge=0, lt=1, description="the share of the draws that follow x")


class Weighted(PairSolver):
    """2-CD that prefers the coordinates on which x is large."""

    name = "weighted"
    parameters = WeightedSettings
    needs = Needs("symmetric_pencil")

    def draw(self, count):
        n, share = self.problem.n, self.settings.share
        chances = share * self.x / self.x.sum() + (1 - share) / n
        i, j = self.random.choice(n, (2, count), p=chances)
        other = (i + self.random.integers(1, n, count)) % n
        return np.column_stack([i, np.where(i == j, other, j)])


class GreedySettings(Parameters):
    candidates: int = Field(4, ge=1, description="the pairs that are drawn for one step")


class Greedy(PairSolver):
    """2-CD on the best of several pairs."""

    name = "greedy"
    parameters = GreedySettings

    @staticmethod
    def score(move, data):
        return -move.slope * move.exact
