"""SciPy's methods on a composite problem."""

from typing import Any

import numpy as np

from rcd_dist.errors import InputError
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.solvers.components.minimize import Minimize
from rcd_dist.solvers.composite.split import SplitVariables
from rcd_dist.solvers.needs import Needs


class CompositeMinimize(Minimize):
    """A method that uses gradients gets an l1 term in `SplitVariables`. Otherwise z is x."""

    needs = Needs("composite")
    checkpoint_state = ()
    variables_per_entry = 2
    problem: Any

    def _restate(self) -> dict[str, Any]:
        from scipy.optimize import Bounds, LinearConstraint

        problem, self._is_split = self.problem, self._method.can_take("jac")
        if problem.terms.is_custom and self._is_split:
            raise InputError(f"{self._name} does not fit this problem: it has a CustomPenalty. Use 'auto'.")
        l1 = problem.l1 if self._is_split else np.zeros(1)
        self._variables = variables = SplitVariables(problem, l1, np.ones(problem.n))
        arguments: dict[str, Any] = {"x0": variables.to_z(self.x)}
        if np.isfinite(variables.lower).any() or np.isfinite(variables.upper).any():
            arguments["bounds"] = Bounds(variables.lower, variables.upper)
        if problem.a.size:
            a = variables.chain(np.broadcast_to(problem.a, problem.n))
            arguments["constraints"] = LinearConstraint(a, problem.b, problem.b)
        return arguments

    def _value(self, point: Any, z: Vector) -> float:
        problem, value = self.problem, float(point.smooth_value())
        if self._is_split:
            return value + self._variables.l1_term(z)
        # Some methods try points outside the bounds, where the penalty would be infinite.
        return value + float(problem.penalty.value(np.clip(point.x, problem.lower, problem.upper)))

    def _gradient(self, point: Any) -> Vector:
        return self._variables.chain(point.gradient(), with_l1=True)

    def _to_x(self, z: Vector) -> Vector:
        return self._variables.to_x(z)
