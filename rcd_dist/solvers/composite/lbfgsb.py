"""L-BFGS-B on a composite problem with no constraint."""

import numpy as np

from rcd_dist.errors import InputError
from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.composite.base import ignore_overflow
from rcd_dist.problems.composite.problem import Composite
from rcd_dist.solvers.components.lbfgsb import BoundedLbfgsb
from rcd_dist.solvers.needs import Needs


class CompositeLbfgsb(BoundedLbfgsb):
    """Works in variables whose Lipschitz constants are about 1.

    An entry with an l1 weight is split into a part that is at least 0 and a part that is at most 0. Its
    penalty is then linear in each. The negative parts come last in z.
    """

    needs = Needs("composite", "unconstrained")
    checkpoint_state = ()
    variables_per_entry = 2
    problem: Composite

    def _restate(self) -> tuple[Vector, Vector, Vector]:
        problem = self.problem
        if problem.terms.is_custom:
            raise InputError("solver 'lbfgsb' does not fit this problem: it has a CustomPenalty. Use 'auto'.")
        l1, lower, upper = (
            np.broadcast_to(own, problem.n) for own in (problem.l1, problem.lower, problem.upper)
        )
        self._split = split = np.flatnonzero(l1)
        # With powers of 2, an entry of z at its bound gives an entry of x that is exactly at its own.
        scale = np.ldexp(1.0, np.frexp(problem.residual_scale / np.sqrt(problem.lipschitz))[1])
        self._scale, self._l1 = np.append(scale, scale[split]), np.append(l1, -l1[split])

        def to_z(x: Vector) -> Vector:
            z: Vector = np.append(np.where(l1 > 0, np.maximum(x, 0), x), np.minimum(x[split], 0))
            z /= self._scale
            return z

        return to_z(self.x), to_z(lower), to_z(upper)

    @ignore_overflow
    def _value_and_gradient(self, z: Vector) -> tuple[float, Vector]:
        point, unit = self.problem.at(self._to_x(z)), self.problem.residual_scale**2
        value = self.problem.smooth.value(point.x, point.image) + dot(self._l1, z * self._scale)
        gradient = point.gradient()
        return value / unit, (np.append(gradient, gradient[self._split]) + self._l1) * self._scale / unit

    @ignore_overflow
    def _to_x(self, z: Vector) -> Vector:
        parts: Vector = z * self._scale
        parts[self._split] += parts[self.problem.n :]
        return parts[: self.problem.n]
