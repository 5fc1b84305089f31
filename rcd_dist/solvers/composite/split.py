"""Restating an l1 term as a linear one with bounds, for methods that need a smooth objective."""

import numpy as np

from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.composite.penalised import PenalisedProblem, ignore_overflow


class SplitVariables:
    """The variables z, which are x / `scale`, but with each entry that has a weight in `l1` split in two.

    One part is at least 0 and the other at most 0, so the l1 term is linear in each. The negative parts come
    last in z.
    """

    def __init__(self, problem: PenalisedProblem, l1: Vector, scale: Vector) -> None:
        self._n, l1 = problem.n, np.broadcast_to(l1, problem.n)
        self._is_split, self._split = l1 > 0, np.flatnonzero(l1)
        self._scale, self._l1 = np.append(scale, scale[self._split]), np.append(l1, -l1[self._split])
        self.lower, self.upper = (self.to_z(np.broadcast_to(own, self._n)) for own in problem.terms[1:3])

    def to_z(self, x: Vector) -> Vector:
        z: Vector = np.append(np.where(self._is_split, np.maximum(x, 0), x), np.minimum(x[self._split], 0))
        z /= self._scale
        return z

    @ignore_overflow
    def to_x(self, z: Vector) -> Vector:
        parts: Vector = z * self._scale
        parts[self._split] += parts[self._n :]
        return parts[: self._n]

    def l1_term(self, z: Vector) -> float:
        return dot(self._l1, z * self._scale)

    def chain(self, derivative: Vector, with_l1: bool = False) -> Vector:
        """Return the derivative by z, given that by x."""
        both = np.append(derivative, derivative[self._split])
        return (both + self._l1 if with_l1 else both) * self._scale
