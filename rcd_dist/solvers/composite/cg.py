"""Projected conjugate gradients for a quadratic with bounds and an l1 term."""

import math

import numpy as np

from rcd_dist.kernels.composite.quadratic import DESCENT, DIRECTION, Z, conjugate_gradients, sweep
from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.base import Evaluation, Measures
from rcd_dist.problems.composite.models import model_on
from rcd_dist.problems.composite.penalised import ignore_overflow
from rcd_dist.problems.composite.point import CompositePoint
from rcd_dist.solvers.base import Solver, ThreadedParameters
from rcd_dist.solvers.components.schedules import steps_per_iteration
from rcd_dist.solvers.needs import Needs

_ITERATIONS_PER_REFRESH = 64  # The gradient is only updated between refreshes, so it drifts.
# On a fine mesh a small residual leaves a larger error in the objective. So a run that meets tol goes on in
# iterations of this many steps, until one gains less than this share of tol.
_LAST_STEPS, _SHARE_OF_TOL = 10, 0.1
_ROUNDING = 1e-13


class CompositeCg(Solver):
    """`direction`, `descent` and `squares` are the state of the kernel `conjugate_gradients`."""

    needs = Needs("composite", "box_qp")
    checkpoint_state = (
        "gradient",
        "direction",
        "descent",
        "squares",
        "residual",
        "gain",
        "steps",
        "iterations",
    )
    vectors = (13, 13)

    def __init__(
        self, start: CompositePoint, settings: ThreadedParameters, random: np.random.Generator
    ) -> None:
        super().__init__(start, settings, random)
        self._model, self._product = model_on(start.problem, start.x), np.empty(start.x.size)
        self.x = start.x = self._model.row(Z)
        self.direction, self.descent = self._model.row(DIRECTION), self._model.row(DESCENT)
        self._point, self.gradient = start, start.gradient()
        self.squares, self.residual, self.gain, self.steps, self.iterations = 0.0, 0.0, 0.0, 0, 0

    def advance(self) -> None:
        problem, tol, before = self._point.problem, self.stop_rules.tol, self.objective()
        # If the run goes on although the residual seemed small, drift may be the cause.
        if self.iterations and (self.residual <= tol or self.iterations % _ITERATIONS_PER_REFRESH == 0):
            self._point.refresh()
            self.gradient = self._point.gradient()
        tolerance = (problem.residual_scale * tol) ** 2 if self.residual > tol else 0.0
        # A sample of the trace costs about as much as three steps, so an iteration takes more than usual.
        most_steps = steps_per_iteration(self.steps, max(problem.nnz, problem.n) // 16 + 1)
        most_steps = most_steps if self.residual > tol else min(most_steps, _LAST_STEPS)
        state = self._model, self.gradient, self._product, self.squares
        self.squares, length, steps, entries = conjugate_gradients(*state, tolerance, most_steps)
        if self.squares <= 0:  # A sweep descends even where the quadratic is not convex.
            length, swept = sweep(self._model, self.gradient, 0.0, 0.0)
            entries += swept
        problem.product_count.add_entries(entries)
        self.residual = math.sqrt(length) / problem.residual_scale
        size = abs(after := self.objective()) + tol * problem.residual_scale**2  # The optimum may be 0.
        self.gain = (before - after) / size if size else 0.0
        self.steps, self.iterations = self.steps + steps, self.iterations + 1

    def solution(self) -> Vector:
        return self.x.copy()  # A view would keep the whole table of the model in memory.

    @ignore_overflow
    def objective(self) -> float:
        problem = self._point.problem
        return 0.5 * dot(self.x, self.gradient + problem.smooth.model.linear) + problem.penalty.value(self.x)

    def residual_hint(self) -> float:
        return math.inf if self.gain > max(_SHARE_OF_TOL * self.stop_rules.tol, _ROUNDING) else self.residual

    def cached_evaluation(self) -> tuple[Evaluation, Measures]:
        return self._point, Measures(
            self.objective(), math.nan, self._point.residual_at(self.gradient), math.nan, self.gradient
        )
