"""L-BFGS-B on the EiCP. The quotient ignores the scale of x, so x >= 0 can stand in for the simplex."""

import math

import numpy as np

from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.eicp.problem import EiCP
from rcd_dist.solvers.components.lbfgsb import BoundedLbfgsb
from rcd_dist.solvers.needs import Needs


class EiCPLbfgsb(BoundedLbfgsb):
    """Minimises the negated quotient, in the variables in which B has a unit diagonal.

    Unlike the objective, which is its logarithm, the quotient is finite wherever a line search may try.
    """

    needs = Needs("symmetric_pencil")
    checkpoint_state = ()
    problem: EiCP

    def _restate(self) -> tuple[Vector, Vector, Vector]:
        problem = self.problem
        self._scale, self._norm = problem.scale if problem.has_b else 1.0, problem.norm_a or 1.0
        z = self.x / self._scale
        return z / math.sqrt(dot(z, z)), np.zeros(1), np.full(1, math.inf)

    def _value_and_gradient(self, z: Vector) -> tuple[float, Vector]:
        if not z.max() > 0:  # The quotient is undefined at 0. A high value makes the line search step back.
            return 1e3, np.zeros(z.size)
        point = self.problem.at(self._to_x(z))
        gradient = (point.eigenvalue * point.Bx - point.Ax) * self._scale * (2 / point.beta / self._norm)
        return -point.eigenvalue / self._norm, gradient

    def _to_x(self, z: Vector) -> Vector:
        return z * self._scale
