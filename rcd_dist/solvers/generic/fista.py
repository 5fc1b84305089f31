"""FISTA with restarts, for a problem that has no Lipschitz constants."""

import numpy as np

from rcd_dist.base.parameters import Parameters
from rcd_dist.kernels.linalg.vectors import dot_of_differences
from rcd_dist.problems.base import Evaluation
from rcd_dist.solvers.components.momentum import next_momentum
from rcd_dist.solvers.generic.pgd import GenericPgd


class GenericFista(GenericPgd):
    """The step of `pgd`, taken from the point y = x + momentum * (x - previous)."""

    checkpoint_state = (*GenericPgd.checkpoint_state, "previous", "t", "momentum")

    def __init__(self, start: Evaluation, settings: Parameters, random: np.random.Generator) -> None:
        super().__init__(start, settings, random)
        self.previous, self.t, self.momentum = self.x.copy(), 1.0, 0.0

    @np.errstate(all="ignore")  # y may lie outside the objective's domain.
    def advance(self) -> None:
        x, has_stepped = self.x, False
        if self.momentum:
            # A user's function may be undefined outside the feasible set.
            y = self.problem.made_feasible(x + self.momentum * (x - self.previous))
            has_stepped = self._step_from(y, self.problem.at(y).gradient())
            if not has_stepped or dot_of_differences(y, self.x, self.x, x) > 0:
                self.t = 1.0  # The momentum points uphill.
        if not has_stepped:
            super().advance()
        self.previous = x
        self.t, self.momentum = next_momentum(self.t)
