"""L-BFGS-B on a composite problem with no constraint."""

from typing import Any

import numpy as np

from rcd_dist.errors import InputError
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.composite.penalised import ignore_overflow
from rcd_dist.solvers.components.lbfgsb import BoundedLbfgsb
from rcd_dist.solvers.composite.split import SplitVariables
from rcd_dist.solvers.needs import Needs


class CompositeLbfgsb(BoundedLbfgsb):
    """Works in `SplitVariables` whose Lipschitz constants are about 1."""

    needs = Needs("composite", "unconstrained")
    checkpoint_state = ()
    variables_per_entry = 2
    problem: Any

    def _units(self) -> tuple[Vector, float]:
        """Return the usual sizes of the entries of x, and of a change in the objective."""
        problem = self.problem
        return problem.residual_scale / np.sqrt(problem.lipschitz), problem.residual_scale**2

    def _restate(self) -> tuple[Vector, Vector, Vector]:
        problem = self.problem
        if problem.terms.is_custom:
            raise InputError("solver 'lbfgsb' does not fit this problem: it has a CustomPenalty. Use 'auto'.")
        sizes, self._unit = self._units()
        # With powers of 2, an entry of z at its bound gives an entry of x that is exactly at its own.
        self._variables = variables = SplitVariables(problem, problem.l1, np.ldexp(1.0, np.frexp(sizes)[1]))
        return variables.to_z(self.x), variables.lower, variables.upper

    @ignore_overflow
    def _value_and_gradient(self, z: Vector) -> tuple[float, Vector]:
        point, variables = self.problem.at(self._to_x(z)), self._variables
        value = point.smooth_value() + variables.l1_term(z)
        return value / self._unit, variables.chain(point.gradient(), with_l1=True) / self._unit

    def _to_x(self, z: Vector) -> Vector:
        return self._variables.to_x(z)
