"""FISTA with restarts on a composite problem: the step of `pgd`, taken from a point y beyond x."""

import math

import numpy as np

from rcd_dist.kernels.linalg.vectors import dot_of_differences, squared_distances
from rcd_dist.problems.base import Evaluation, Measures
from rcd_dist.problems.composite.penalised import ignore_overflow
from rcd_dist.problems.composite.point import CompositePoint
from rcd_dist.problems.composite.rounding import objective_rounding
from rcd_dist.solvers.base import Solver, ThreadedParameters
from rcd_dist.solvers.components.backtracking import LEAST_SHARE, MOST_BACKTRACKS, RELAX, SHORT_STEP, TIGHTEN
from rcd_dist.solvers.components.momentum import next_momentum
from rcd_dist.solvers.needs import Needs

_HINT_MARGIN = 2  # `residual` is estimated from the step that led to x, so it runs high.


class CompositeFista(Solver):
    """`share` is the momentum coefficient: the next y is point + share * (point - previous)."""

    needs = Needs("composite")
    checkpoint_state = ("point", "previous", "objective_value", "residual", "mu", "t", "share")
    vectors = (10, 10)
    matrix_layout = "bands"

    def __init__(
        self, start: CompositePoint, settings: ThreadedParameters, random: np.random.Generator
    ) -> None:
        super().__init__(start, settings, random)
        self.point, self.previous = start, start.moved(0.0, start, start)
        self.objective_value, self.residual = start.objective(), 0.0
        self.mu, self.t, self.share = float(start.problem.lipschitz.max()), 1.0, 0.0
        self._least_mu = LEAST_SHARE * float(start.problem.lipschitz.min())

    @ignore_overflow
    def advance(self) -> None:
        point = self.point
        if self.share and self._step_from(y := point.moved(self.share, point, self.previous)):
            if dot_of_differences(y.x, self.x, self.x, point.x) > 0:
                self.t = 1.0  # The momentum points uphill.
        else:
            self.t, self.diverged = 1.0 if self.share else self.t, not self._step_from(point)
        self.t, self.share = next_momentum(self.t)

    def _step_from(self, y: CompositePoint) -> bool:
        """Move to a proximal gradient step from y. Return False if that would raise the objective."""
        problem, gradient, has_momentum = y.problem, y.gradient(), y is not self.point
        if has_momentum and not np.isfinite(gradient).all():  # f may be undefined outside the bounds.
            return False
        for _ in range(MOST_BACKTRACKS):
            z = CompositePoint(problem, problem.gradient_step(y.x, gradient, 1 / self.mu))
            squares, times_l, over_l = squared_distances(z.x, y.x, problem.lipschitz)
            if y.gradient_change(z) <= self.mu * squares:
                value = problem.smooth.value(z.x, z.image) if problem.structure.is_polytope else z.objective()
                is_short = math.sqrt(times_l) <= SHORT_STEP * problem.residual_scale
                rise = value - self.objective_value
                if rise <= 0 or (is_short and (not has_momentum or rise <= objective_rounding(z, value))):
                    self.previous, self.point, self.x, self.objective_value = self.point, z, z.x, value
                    self.residual = self.mu * math.sqrt(over_l) / problem.residual_scale
                    self.mu = max(RELAX * self.mu, self._least_mu)
                    return True
                if has_momentum:
                    return False
            self.mu *= TIGHTEN
        return False

    def objective(self) -> float:
        return self.objective_value

    def residual_hint(self) -> float:
        return self.residual / _HINT_MARGIN

    def cached_evaluation(self) -> tuple[Evaluation, Measures]:
        return self.point, self.point.measures()
