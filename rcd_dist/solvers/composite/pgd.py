"""Proximal gradient descent with backtracking: the full-gradient baseline."""

import numpy as np

from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.base import Family
from rcd_dist.problems.composite.base import ignore_overflow
from rcd_dist.problems.composite.point import CompositePoint, weighted_norm
from rcd_dist.problems.eicp.point import EiCPPoint
from rcd_dist.solvers.base import Solver, Threaded
from rcd_dist.solvers.eicp.dc import MOST_BACKTRACKS, RELAX, TIGHTEN, Dc, DcParameters

# A step this short, in the residual's units, may change the objective by less than its rounding.
_SHORT = 1e-5
_LEAST_SHARE = 1e-9  # of the least L_i; where f is concave, mu would fall without end


class Pgd(Solver):
    """Proximal gradient descent with backtracking, the baseline for every problem."""

    name = "pgd"
    parameters = Threaded

    @classmethod
    def for_family(cls, family: Family) -> type[Solver]:
        return _OnTheSimplex if family == "eicp" else cls

    def __init__(self, start: CompositePoint, parameters: Threaded, random: np.random.Generator) -> None:
        self.point, self._gradient, self._objective = start, start.gradient(), start.objective()
        self._mu = float(start.problem.lipschitz.max())
        self._least_mu = _LEAST_SHARE * float(start.problem.lipschitz.min())

    @ignore_overflow
    def advance(self) -> None:
        problem, x = self.point.problem, self.point.x
        for _ in range(MOST_BACKTRACKS):
            trial = CompositePoint(problem, problem.prox(x - self._gradient / self._mu, 1 / self._mu))
            step, gradient, objective = trial.x - x, trial.gradient(), trial.objective()
            # For a quadratic, this puts the model above f. Unlike f's values, it does not cancel.
            is_flat_enough = dot(gradient - self._gradient, step) <= self._mu * dot(step, step)
            is_short = weighted_norm(step, problem.lipschitz) <= _SHORT * problem.residual_scale
            if is_flat_enough and (objective <= self._objective or is_short):
                self.point, self._gradient, self._objective = trial, gradient, objective
                self._mu = max(RELAX * self._mu, self._least_mu)
                return
            self._mu *= TIGHTEN
        self.diverged = True

    def solution(self) -> Vector:
        return self.point.x

    def objective(self) -> float:
        return self._objective

    def residual_hint(self) -> float:
        minimum = self.point.model_minimum(self._gradient, self.point.problem.lipschitz)
        return self.point.residual_from(self._gradient, minimum)


class _OnTheSimplex(Dc):
    """There it is the DC algorithm with an adaptive mu."""

    def __init__(self, start: EiCPPoint, parameters: Threaded, random: np.random.Generator) -> None:
        super().__init__(start, DcParameters.parse({}), random)
