"""L-BFGS-B on a plain function with no constraint."""

import math

import numpy as np

from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.functions.problem import FunctionProblem
from rcd_dist.solvers.composite.lbfgsb import CompositeLbfgsb
from rcd_dist.solvers.needs import Needs


class FunctionLbfgsb(CompositeLbfgsb):
    needs = Needs("function", "unconstrained")
    checkpoint_state = ()
    problem: FunctionProblem
    _best: tuple[float, Vector, Vector] | None = None  # the least value so far, with its gradient and its z

    def _units(self) -> tuple[Vector, float]:
        sizes, scale = self.problem.units
        return sizes / 2, scale or 1.0

    @np.errstate(all="ignore")  # A trial point may lie outside the function's domain.
    def _value_and_gradient(self, z: Vector) -> tuple[float, Vector]:
        point, variables = self.problem.at(self._to_x(z)), self._variables
        value = (point.smooth_value() + variables.l1_term(z)) / self._unit
        gradient = np.full(z.size, math.nan)
        if math.isfinite(value):
            gradient = variables.chain(point.gradient(), with_l1=True) / self._unit
        if np.isfinite(gradient).all():
            if self._best is None or value <= self._best[0]:
                self._best = value, gradient.copy(), z.copy()
        elif self._best:
            # SciPy's line search gives up at NaN. It steps back from a rise as large as the fall it expects.
            least, slopes, place = self._best
            return least + abs(dot(slopes, z - place)), -slopes
        return value, gradient
