"""The Lanczos process for DAD, where D = diag(B)^(-1/2), with its vectors in float32."""

import math
from typing import Any

import numpy as np

from rcd_dist.kernels.eicp.lanczos import (
    DOUBLE_ROUNDING,
    GOES_ON,
    GUESSED,
    PAUSED,
    SAFETY,
    STEPS_PER_RITZ_PAIR,
    add_rows,
    extend,
    extend_small,
    lanczos_step,
)
from rcd_dist.kernels.runtime.arrays import SingleVector, Vector, fresh_memory
from rcd_dist.problems.eicp.pencil import Pencil
from rcd_dist.problems.eicp.point import EiCPPoint

# The basis holds as many vectors as fit the first size. If those are fewer than a well-separated eigenvalue
# needs, it may grow to the second.
_USUAL_BYTES, _MOST_BYTES = 8 * 10**7, 2**30
_USUAL_STEPS, _MOST_STORED = 24, 1024


def basis_size(n: int) -> int:
    """Return how many Lanczos vectors of length n are stored."""
    wanted = max(_USUAL_BYTES // (4 * n), min(_USUAL_STEPS, _MOST_BYTES // (4 * n)))
    return max(min(wanted, _MOST_STORED), 2)


class LanczosProcess:
    """The three-term recurrence, with no reorthogonalisation, and its largest Ritz pair.

    Vectors beyond the basis take turns in two more rows, and are computed a second time for the Ritz vector.
    That changes no bit of it.

    `table` and `ritz` are those of the kernel `extend`. Their numbers are in multiples of `unit`.
    """

    checkpoint_state = ("steps", "table", "ritz", "vectors")

    def __init__(self, problem: Pencil, scratch: Vector) -> None:
        self._problem, self._image, self._stored = problem, scratch, basis_size(problem.n)
        memory = fresh_memory(4 * problem.n * (self._stored + 2))
        self._rows = np.frombuffer(memory, np.float32).reshape(-1, problem.n)
        self._small = None if problem.has_b else problem.multipliers[0].small_matrix(problem.bands[0])
        self.unit, self.steps = problem.norm_a or 1.0, 0
        self.table, self.ritz = np.zeros((4, STEPS_PER_RITZ_PAIR)), np.zeros(3)

    @property
    def vectors(self) -> SingleVector:
        """The rows that are in use."""
        return self._rows[: self.steps + 1 if self.steps else 0]

    @vectors.setter
    def vectors(self, rows: SingleVector) -> None:
        self._rows[: len(rows)] = rows

    @property
    def steps_to_repeat(self) -> int:
        """The products that `ritz_vector` would take."""
        return max(self.steps - self._stored, 0)

    def start(self, point: EiCPPoint) -> bool:
        """Take the first step from the point's products. Return whether the point is already an eigenvector.

        Subtracting the eigenvalue in float64 keeps a tiny residual exact.
        """
        scale, length = self._problem.scale, math.sqrt(point.beta)
        np.multiply(
            point.x / scale if scale.size else point.x, 1 / length, self._rows[0], casting="same_kind"
        )
        np.subtract(point.Ax, point.eigenvalue * point.Bx, self._image)
        if scale.size:
            self._image *= scale
        rest, residual = lanczos_step(self._image, length * self.unit, self._rows, 0, 0, 1, 1.0, 0.0)
        value, self.steps = point.eigenvalue / self.unit + rest, 1
        self.table[:3, 0], self.ritz[:] = (value, residual, 1.0), (value, residual, DOUBLE_ROUNDING)
        return not residual > SAFETY * DOUBLE_ROUNDING

    def extend(self, steps: int, tol: float) -> bool:
        """Take about this many steps. Return whether `tol` is met, or rounding allows no more."""
        goal, k, outcome = self.steps + steps, self.steps, GOES_ON
        while goal + goal // (STEPS_PER_RITZ_PAIR // 4) + 2 >= self.table.shape[1]:
            self.table = np.tile(self.table, 2)
        state = self._image, self.unit, self._rows, self.table, self.ritz
        if self._small:
            matrix: Any = *self._small, np.empty(self._image.size)
            k, outcome = extend_small(*state, k, goal, tol, *matrix)
        while outcome == GOES_ON:
            self._multiply(self._rows[k if k < self._stored else self._stored + (k - self._stored) % 2])
            k, outcome = extend(*state, k, goal, tol)
        products = k - self.steps
        self._problem.product_count.products += products - 1 if outcome == GUESSED else products
        self.steps = k
        return outcome != PAUSED

    def _multiply(self, u: Any) -> None:
        problem, scale = self._problem, self._problem.scale
        problem.multipliers[0].multiply(u * scale if scale.size else u, self._image, problem.bands[0])
        if scale.size:
            self._image *= scale

    def ritz_vector(self, start: Vector) -> Vector:
        """Return the Ritz vector in the problem's variables, given the x from which the process started."""
        problem, stored, (_, beta, y, _) = self._problem, self._stored, self.table[:, : self.steps]
        factors, weight = y[1:] / beta[:-1] / (largest := y.max()), y[0] / largest
        z = start / problem.scale if problem.has_b else start
        z = z * (weight / math.sqrt(problem.scaled_norm_squared(start)))
        add_rows(self._rows[1:], factors[: stored - 1], z)
        if y.size > stored:
            pair = np.roll(self._rows[stored - 2 : stored], stored, axis=0)  # u_k is in row k % 2.
            for k in range(stored - 1, y.size - 1):
                self._multiply(pair[k % 2])
                now, ratio = k % 2, beta[k - 1] / beta[k - 2] if k > 1 else beta[0]
                lanczos_step(self._image, self.unit, pair, 1 - now, now, 1 - now, beta[k - 1], ratio)
                add_rows(pair[1 - k % 2 :], factors[k : k + 1], z)
            problem.product_count.products += y.size - stored
        x: Vector = z * problem.scale if problem.has_b else z
        return x
