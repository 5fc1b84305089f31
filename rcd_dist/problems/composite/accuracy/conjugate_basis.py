"""Directions that are orthonormal in the inner product of a Hessian H."""

import math

import numpy as np

from rcd_dist.kernels.composite.newton import row_dots, subtract_rows
from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import Vector

_MOST_ENTRIES = 2**20
_LEAST_ROWS = 2


class ConjugateBasis:
    """The rows of P, with P H P' = I, and the rows of PH.

    Plain conjugate gradients keep only the last direction. On collinear data, rounding then brings the steep
    directions back at every step, and the flat ones are never reached.
    """

    def __init__(self, n: int, product_cost: float) -> None:
        # Beyond a few products' worth of entries, more steps are cheaper than a longer memory.
        entries = min(_MOST_ENTRIES, max(2 * int(product_cost), _MOST_ENTRIES // 16))
        self._rows = np.empty((2, max(_LEAST_ROWS, min(n + 1, entries // n)), n))
        self.count = self._added = 0

    @property
    def size(self) -> int:
        return int(self.count * self._rows.shape[2])

    def conjugate(self, v: Vector) -> None:
        """Make v conjugate to the basis, in place."""
        P, PH = self._rows[:, : self.count]
        subtract_rows(P, _dots(PH, v), v)

    def reconjugate(self, v: Vector, Hv: Vector) -> float:
        """Remove from v and Hv what rounding has left along the basis. Return the v'Hv of that part."""
        P, PH = self._rows[:, : self.count]
        factors = _dots(P, Hv)
        subtract_rows(P, factors, v)
        subtract_rows(PH, factors, Hv)
        return dot(factors, factors)

    def add(self, v: Vector, Hv: Vector, curvature: float) -> None:
        """Once the basis is full, its first half stays: those are the steepest directions."""
        capacity, row = self._rows.shape[1], self.count
        if row == capacity:
            row = capacity // 2 + self._added % (capacity - capacity // 2)
        self._rows[0, row], self._rows[1, row] = v / math.sqrt(curvature), Hv / math.sqrt(curvature)
        self.count, self._added = min(self.count + 1, capacity), self._added + 1

    def newton_step(self, slope: Vector) -> tuple[Vector, Vector, float]:
        """The d in the span that minimises slope'd + d'Hd / 2. Also returns Hd and d'Hd."""
        P, PH = self._rows[:, : self.count]
        factors, d, Hd = _dots(P, slope), np.zeros(slope.size), np.zeros(slope.size)
        subtract_rows(P, factors, d)
        subtract_rows(PH, factors, Hd)
        return d, Hd, dot(factors, factors)

    def fix(self, j: int) -> None:
        """Keep the part of the span whose entry j is 0. A reflection gathers the rest in one row."""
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
