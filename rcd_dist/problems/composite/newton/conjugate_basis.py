"""Directions that are orthonormal in the inner product of a Hessian H."""

import math

import numpy as np

from rcd_dist.kernels.composite.newton import row_dots, subtract_rows
from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import Vector

_MOST_ENTRIES = 2**20
_LEAST_ROWS = 2


class ConjugateBasis:
    """A basis of conjugate directions, stored as the rows of P, with P H P' = I, and the rows of PH.

    Plain conjugate gradients keep only the last direction. On collinear data, rounding then reintroduces the
    directions of high curvature at every step, and those of low curvature are never reached.
    """

    def __init__(self, n: int, product_cost: float) -> None:
        # Once using the basis costs more than a few Hessian products, extra steps are cheaper than more rows.
        entries = min(_MOST_ENTRIES, max(2 * int(product_cost), _MOST_ENTRIES // 16))
        self._rows = np.empty((2, max(_LEAST_ROWS, min(n + 1, entries // n)), n))
        self.count = self._added = 0

    @property
    def size(self) -> int:
        """The number of entries in P, which measures the cost of using the basis."""
        return int(self.count * self._rows.shape[2])

    def conjugate(self, v: Vector) -> None:
        """Make v conjugate to the basis, in place."""
        P, PH = self._rows[:, : self.count]
        subtract_rows(P, _dots(PH, v), v)

    def reconjugate(self, v: Vector, Hv: Vector) -> float:
        """Remove from v and Hv, in place, what rounding left along the basis. Return that part's v'Hv."""
        P, PH = self._rows[:, : self.count]
        factors = _dots(P, Hv)
        subtract_rows(P, factors, v)
        subtract_rows(PH, factors, Hv)
        return dot(factors, factors)

    def add(self, v: Vector, Hv: Vector, curvature: float) -> None:
        """Add a direction v that is conjugate to the basis, where `curvature` is v'Hv.

        In a full basis, v replaces a row of the second half. The first half has the highest curvatures.
        """
        capacity, row = self._rows.shape[1], self.count
        if row == capacity:
            row = capacity // 2 + self._added % (capacity - capacity // 2)
        self._rows[0, row], self._rows[1, row] = v / math.sqrt(curvature), Hv / math.sqrt(curvature)
        self.count, self._added = min(self.count + 1, capacity), self._added + 1

    def newton_step(self, slope: Vector) -> tuple[Vector, Vector, float]:
        """Return the d in the span of the basis that minimises slope'd + d'Hd / 2, then Hd and d'Hd."""
        P, PH = self._rows[:, : self.count]
        factors, d, Hd = _dots(P, slope), np.zeros(slope.size), np.zeros(slope.size)
        subtract_rows(P, factors, d)
        subtract_rows(PH, factors, Hd)
        return d, Hd, dot(factors, factors)

    def fix(self, j: int) -> None:
        """Restrict the basis to directions that leave coordinate j unchanged.

        A Householder reflection leaves only one row with a nonzero entry j, and that row is dropped.
        """
        normal = self._rows[0, : self.count, j].copy()
        if not normal.any():
            return
        pivot = int(np.abs(normal).argmax())
        normal /= normal[pivot]
        normal[pivot] += math.sqrt(dot(normal, normal))
        for rows in self._rows[:, : self.count]:
            change = np.zeros(rows.shape[1])
            subtract_rows(rows, 2 * normal / dot(normal, normal), change)
            rows += normal[:, np.newaxis] * change
            rows[pivot] = rows[-1]
        self.count -= 1
        self._rows[0, : self.count, j] = 0.0


def _dots(rows: Vector, vector: Vector) -> Vector:
    out = np.empty(len(rows))
    row_dots(rows, vector, out)
    return out
