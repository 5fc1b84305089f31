"""Projected conjugate gradients for a quadratic with bounds and an l1 term."""

import math

import numpy as np

from rcd_dist.kernels.composite.quadratic import DESCENT, DIRECTION, Z, conjugate_gradients, sweep
from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.base import Evaluation, Measures
from rcd_dist.problems.composite.base import ignore_overflow
from rcd_dist.problems.composite.models import model_on
from rcd_dist.problems.composite.point import CompositePoint
from rcd_dist.solvers.base import Solver, ThreadedParameters, steps_per_iteration

_ITERATIONS_PER_REFRESH = 64  # The gradient is only updated between refreshes, so it drifts.


class CompositeCg(Solver):
    """`direction`, `descent` and `squares` are the state of the kernel `conjugate_gradients`."""

    checkpoint_state = ("gradient", "direction", "descent", "squares", "residual", "steps", "iterations")
    vectors = (12, 12)

    def __init__(
        self, start: CompositePoint, settings: ThreadedParameters, random: np.random.Generator
    ) -> None:
        super().__init__(start, settings, random)
        self._model, self._product = model_on(start.problem, start.x), np.empty(start.x.size)
        self.x = start.x = self._model.row(Z)
        self.direction, self.descent = self._model.row(DIRECTION), self._model.row(DESCENT)
        self._point, self.gradient = start, start.gradient()
        self.squares, self.residual, self.steps, self.iterations = 0.0, 0.0, 0, 0

    def advance(self) -> None:
        problem, tol = self._point.problem, self.stop_rules.tol
        # If the run goes on although the residual seemed small, drift may be the cause.
        if self.iterations and (self.residual <= tol or self.iterations % _ITERATIONS_PER_REFRESH == 0):
            self._point.refresh()
            self.gradient = self._point.gradient()
        tolerance = (problem.residual_scale * tol) ** 2 if self.residual > tol else 0.0
        # A sample of the trace costs about as much as three steps, so an iteration takes more than usual.
        most_steps = steps_per_iteration(self.steps, problem.nnz // 16 + 1)
        state = self._model, self.gradient, self._product, self.squares
        self.squares, length, steps, entries = conjugate_gradients(*state, tolerance, most_steps)
        if self.squares <= 0:  # A sweep descends even where the quadratic is not convex.
            length, swept = sweep(self._model, self.gradient, 0.0, 0.0)
            entries += swept
        problem.product_count.add_entries(entries)
        self.residual = math.sqrt(length) / problem.residual_scale
        self.steps, self.iterations = self.steps + steps, self.iterations + 1

    def solution(self) -> Vector:
        return self.x.copy()  # A view would keep the whole table of the model in memory.

    @ignore_overflow
    def objective(self) -> float:
        problem = self._point.problem
        return 0.5 * dot(self.x, self.gradient + problem.smooth.model.linear) + problem.penalty.value(self.x)

    def residual_hint(self) -> float:
        return self.residual

    def _held(self) -> tuple[Evaluation, Measures]:
        return self._point, Measures(
            self.objective(), math.nan, self._point.residual_at(self.gradient), math.nan, self.gradient
        )
