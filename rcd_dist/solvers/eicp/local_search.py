"""The state of the solver `search` between calls of its kernel for the EiCP."""

import math

import numpy as np

from rcd_dist.kernels.eicp.local_search import (
    BEST,
    BEST_VALUE,
    KEPT_VALUE,
    ROWS,
    SCALE,
    STATE,
    X,
    eicp_search,
)
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.eicp.pencil import Pencil
from rcd_dist.problems.summation import vector_sum


class EiCPSearch:
    checkpoint_state = ("table", "state")

    def __init__(self, problem: Pencil) -> None:
        self._problem = problem
        self._scratch = np.empty(problem.n, np.uint32), np.empty(4)
        self.table, self.state = np.zeros((len(ROWS), problem.n)), np.zeros(len(STATE))
        self.table[SCALE] = problem.scale if problem.has_b else 1.0
        self.state[[KEPT_VALUE, BEST_VALUE]] = -math.inf

    def start_at(self, x: Vector) -> None:
        self.table[X] = x

    def improve(self, key: int, work: int) -> Vector | None:
        """Search on with the random numbers of `key`, and return a new best point, if there is one."""
        problem, before = self._problem, self.state[BEST_VALUE]
        data = problem.A, problem.B, self.table, self.state
        problem.product_count.add_entries(
            eicp_search(*data, *self._scratch, problem.norm_a or 1.0, key, work)
        )
        best = self.table[BEST]
        return best / vector_sum(best) if self.state[BEST_VALUE] > before else None
