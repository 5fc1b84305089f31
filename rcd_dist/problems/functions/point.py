"""A point of a plain function. It calls the user's code only for what it is asked, and only once."""

import math

import numpy as np

from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.base import Measures
from rcd_dist.problems.functions.base import FunctionBase
from rcd_dist.problems.functions.differences import central_differences
from rcd_dist.problems.functions.residual import residual_at


class FunctionPoint:
    def __init__(self, problem: FunctionBase, x: Vector) -> None:
        self.problem, self.x = problem, x
        self._value: float | None = None
        self._residual: float | None = None
        self._gradient: Vector | None = None
        self._gradient_of_fun: Vector | None = None
        if not np.isfinite(x).all():  # The run has diverged, and the user's code need not cope with that.
            self._value, self._gradient = math.nan, np.full(x.size, math.nan)

    def smooth_value(self) -> float:
        if self._value is None:
            self._value, self._gradient_of_fun = self.problem.call_fun(self.x)
        return self._value

    def objective(self) -> float:
        return self.smooth_value() + self.problem.penalty.value(self.x)

    def gradient(self) -> Vector:
        """Return the gradient of the smooth part."""
        if self._gradient is None:
            self._gradient = self._new_gradient()
        return self._gradient.copy()

    def _new_gradient(self) -> Vector:
        problem, x = self.problem, self.x
        if callable(problem.jac):
            return problem.call_jac(x)
        if problem.jac is True:
            self.smooth_value()
            problem.product_count.njev += 1
            assert self._gradient_of_fun is not None
            return self._gradient_of_fun
        if problem.partial:
            return problem.call_partials(x, range(x.size))
        return central_differences(problem, x, self.smooth_value)

    def residual(self) -> float:
        if self._residual is None:
            self._residual = self._new_residual()
        return self._residual

    def _new_residual(self) -> float:
        problem, gradient = self.problem, self.gradient()
        if not (math.isfinite(self.smooth_value()) and np.isfinite(gradient).all()):
            return math.inf
        return residual_at(problem, self.x, gradient)

    def measures(self) -> Measures:
        return Measures(self.objective(), math.nan, self.residual(), math.nan, self.gradient())
