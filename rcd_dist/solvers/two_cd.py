"""Algorithm (2-CD) of Patrascu and Necoara, on the EiCP."""

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import Field

from rcd_dist.kernels.arrays import Indices, Vector
from rcd_dist.kernels.pair_steps import EXACT, LOCAL, PAPER, pair_steps
from rcd_dist.parameters import Parameters
from rcd_dist.problems.point import Point
from rcd_dist.solvers.base import Solver

_RULES = {"paper": PAPER, "local": LOCAL, "exact": EXACT}
_ROWS_PER_CALL = 2**16
_ITERATIONS_PER_REFRESH = 64
_SHRINK_LIMIT = 1e-3
# The rows that an iteration visits are a sample, taken before its end, so their residual may run high.
_SAMPLE_MARGIN = 4
_SMALLEST_SAMPLE = 1000


class TwoCdParameters(Parameters):
    step: Literal["paper", "local", "exact"] = Field(
        "exact", description="Lemma 9's bound, the local curvature, or the best point on the segment"
    )
    sampling: Literal["uniform", "shuffle"] = Field(
        "uniform", description="independent pairs, or a fresh random matching in each iteration"
    )


def draw_pairs(n: int, sampling: str, random: np.random.Generator) -> Iterator[Indices]:
    """One iteration's n // 2 pairs of distinct rows, flat, in batches."""
    count = n - n % 2
    order = None
    if sampling == "shuffle":
        order = np.arange(n, dtype=np.uint32)
        random.shuffle(order)
    for start in range(0, count, _ROWS_PER_CALL):
        size = min(_ROWS_PER_CALL, count - start)
        if order is not None:
            yield order[start : start + size]
            continue
        rows = random.integers(n, size=size, dtype=np.uint32)
        first, second = rows[::2], rows[1::2]
        while (twins := np.flatnonzero(first == second)).size:
            second[twins] = random.integers(n, size=twins.size, dtype=np.uint32)
        yield rows


class TwoCd(Solver):
    """Random 2-coordinate descent; an iteration is n/2 steps."""

    parameters = TwoCdParameters
    vectors = (1, 5)

    def __init__(self, start: Point, parameters: TwoCdParameters, random: np.random.Generator) -> None:
        self._problem, self._x, self._random = start.problem, start.x, random
        self._rule, self._sampling = _RULES[parameters.step], parameters.sampling
        self._per_least_diagonals = self._lemma_9_factors() if self._rule == PAPER else (0.0, 0.0)
        self._take_forms(start)
        self._squares = 0.0
        self._iterations = 0

    def _lemma_9_factors(self) -> tuple[float, float]:
        problem = self._problem
        if not problem.has_b:
            return problem.n / (problem.structure.A.least_diagonal + problem.shift), float(problem.n)
        of_a, of_b = problem.diagonals()
        return problem.n / float((of_a + problem.shift * of_b).min()), problem.n / float(of_b.min())

    def _take_forms(self, point: Point) -> None:
        self._forms = np.array([point.alpha, point.beta] * 2)

    def _refresh(self) -> None:
        self._x /= self._x.sum()
        self._take_forms(Point(self._problem, self._x))

    def advance(self) -> None:
        self._squares = 0.0
        for rows in draw_pairs(self._problem.n, self._sampling, self._random):
            self.step_on(rows)
        self._iterations += 1
        if self._iterations % _ITERATIONS_PER_REFRESH == 0:
            self._refresh()

    def step_on(self, rows: Indices) -> None:
        problem = self._problem
        while rows.size and not self.diverged:
            per_s = problem.per_residual_scale(self._eigenvalue())
            used, squares = pair_steps(
                problem.A,
                problem.B,
                self._x,
                rows,
                self._rule,
                problem.shift,
                *self._per_least_diagonals,
                per_s,
                self._forms,
                _SHRINK_LIMIT,
            )
            self._squares += squares
            rows = rows[used:]
            alpha, beta, peak_alpha, peak_beta = self._forms
            if not (alpha > _SHRINK_LIMIT * peak_alpha and beta > _SHRINK_LIMIT * peak_beta):
                self._refresh()
                self.diverged = not math.isfinite(self.objective())

    def _eigenvalue(self) -> float:
        return float(self._forms[0] / self._forms[1]) - self._problem.shift

    def solution(self) -> Vector:
        return self._x

    def objective(self) -> float:
        return self._problem.objective(self._eigenvalue())

    def residual_hint(self) -> float:
        if self._problem.n < _SMALLEST_SAMPLE:
            return 0.0
        norm_squared = self._problem.scaled_norm_squared(self._x) if self._problem.has_b else self._forms[1]
        return math.sqrt(self._squares / norm_squared) / _SAMPLE_MARGIN
