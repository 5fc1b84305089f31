"""SciPy's methods on the EiCP, which minimise the negated quotient over x >= 0, as `lbfgsb` does."""

import math
from typing import Any

import numpy as np

from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.eicp.point import EiCPPoint
from rcd_dist.problems.eicp.problem import EiCP
from rcd_dist.solvers.components.minimize import Minimize
from rcd_dist.solvers.needs import Needs


class EiCPMinimize(Minimize):
    needs = Needs("symmetric_pencil")
    checkpoint_state = ()
    problem: EiCP

    def _restate(self) -> dict[str, Any]:
        from scipy.optimize import Bounds

        self._norm = self.problem.norm_a or 1.0
        z = self.x / math.sqrt(dot(self.x, self.x))
        return {"x0": z, "bounds": Bounds(np.zeros(z.size), math.inf)}

    def _to_x(self, z: Vector) -> Vector:
        return z if z.max() > 0 else np.ones(z.size)

    def _value(self, point: EiCPPoint, z: Vector) -> float:
        # The quotient is undefined at 0. A high value makes a method step back.
        return -point.eigenvalue / self._norm if z.max() > 0 and point.beta > 0 else 1e3

    def _gradient(self, point: EiCPPoint) -> Vector:
        if not point.beta > 0:
            return np.zeros(point.x.size)
        return (point.eigenvalue * point.Bx - point.Ax) * (2 / point.beta / self._norm)
