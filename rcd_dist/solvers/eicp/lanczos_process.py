"""The Lanczos process for DAD, where D = diag(B)^(-1/2), with its vectors in float32."""

import math

import numpy as np

from rcd_dist.kernels.eicp.lanczos import ALPHA, BETA, Y, add_rows, lanczos_step, largest_ritz_pair
from rcd_dist.kernels.linalg.vectors import add_scaled
from rcd_dist.kernels.runtime.arrays import SingleVector, Vector, fresh_memory
from rcd_dist.problems.eicp.pencil import Pencil
from rcd_dist.problems.eicp.point import EiCPPoint

# The basis holds as many vectors as fit the first size. If those are fewer than a well-separated eigenvalue
# needs, it may grow to the second.
_USUAL_BYTES, _MOST_BYTES = 8 * 10**7, 2**30
_USUAL_STEPS, _MOST_STORED = 24, 1024
_SINGLE_ROUNDING = 2.0**-25  # the typical relative error of rounding a vector to float32
_DOUBLE_ROUNDING = 2.0**-55
_GUESS_MARGIN = 1.2
_STEPS_PER_RITZ_PAIR = 64  # Finding the pair costs time in proportion to the steps, so it gets rarer.


def basis_size(n: int) -> int:
    """Return how many Lanczos vectors of length n are stored."""
    wanted = max(_USUAL_BYTES // (4 * n), min(_USUAL_STEPS, _MOST_BYTES // (4 * n)))
    return max(min(wanted, _MOST_STORED), 2)


class LanczosProcess:
    """The three-term recurrence, with no reorthogonalisation, and its largest Ritz pair.

    Vectors beyond the basis take turns in two more rows, and are computed a second time for the Ritz vector.
    That changes no bit of it.

    `table` is the T of kernels/eicp/lanczos.py. `value` is the Ritz value, `residual` the norm of its
    residual, and `rounding` estimates the error that float32 causes in both. All are in multiples of `unit`.
    """

    checkpoint_state = ("steps", "table", "vectors", "value", "residual", "rounding")

    def __init__(self, problem: Pencil, scratch: Vector) -> None:
        self._problem, self._image, self._stored = problem, scratch, basis_size(problem.n)
        self._rows = np.frombuffer(fresh_memory(4 * problem.n * (self._stored + 2)), np.float32).reshape(
            -1, problem.n
        )
        self.unit, self.steps, self.table = problem.norm_a or 1.0, 0, np.zeros((_STEPS_PER_RITZ_PAIR, 4))
        self.value = self.residual = self.rounding = 0.0

    @property
    def vectors(self) -> SingleVector:
        """The rows that are in use."""
        return self._rows[: self.steps + 1 if self.steps else 0]

    @vectors.setter
    def vectors(self, rows: SingleVector) -> None:
        self._rows[: len(rows)] = rows

    def start(self, point: EiCPPoint) -> None:
        """Take the first step from the point's products. Doing so in float64 keeps a tiny residual exact."""
        scale, length, T = self._problem.scale, math.sqrt(point.beta), self.table
        np.multiply(
            point.x / scale if scale.size else point.x, 1 / length, self._rows[0], casting="same_kind"
        )
        add_scaled(point.Ax, -point.eigenvalue, point.Bx, self._image)
        if scale.size:
            self._image *= scale
        self.residual = lanczos_step(self._image, length * self.unit, self._rows, 0, 0, 1, T, 0)
        T[0, ALPHA] = self.value = T.item(0, ALPHA) + point.eigenvalue / self.unit
        self.steps, self.rounding, T[0, Y] = 1, _DOUBLE_ROUNDING, 1.0

    def extend(self) -> None:
        """Take one or more steps, and update the Ritz pair."""
        stored, k = self._stored, self.steps
        if (last := k + k // _STEPS_PER_RITZ_PAIR) + 1 >= len(self.table):
            self.table = np.concatenate([self.table, np.zeros_like(self.table)])
        beta = math.inf
        while k <= last and beta > _SINGLE_ROUNDING:  # Below that, the vectors span an invariant subspace.
            rows = k - 1, k, k + 1
            if k + 1 >= stored:
                rows = tuple(row if row < stored else stored + (row - stored) % 2 for row in rows)
            beta, k = self._step(self._rows, *rows, k), k + 1
        self.value, self.residual, change = largest_ritz_pair(self.table, k, self.value, self.residual)
        self.steps, self.rounding = k, _SINGLE_ROUNDING * change + _DOUBLE_ROUNDING

    def _step(self, rows: SingleVector, before: int, now: int, after: int, k: int) -> float:
        problem, scale = self._problem, self._problem.scale
        problem.product_count.products += 1
        problem.multipliers[0].multiply(
            rows[now] * scale if scale.size else rows[now], self._image, problem.bands[0]
        )
        if scale.size:
            self._image *= scale
        return lanczos_step(self._image, self.unit, rows, before, now, after, self.table, k)

    def guess_last_step(self, residual: float) -> bool:
        """Add the newest vector to the Ritz vector without its product, if that promises this `residual`.

        Its coefficients are taken to be like the last two. The process cannot go on after that.
        """
        k, item = self.steps, self.table.item
        if k < 2 or k >= self._stored:
            return False
        spread = math.hypot(
            item(k - 1, ALPHA) - item(k - 2, ALPHA), max(item(k - 1, BETA), item(k - 2, BETA))
        )
        gap = self.value - item(k - 1, ALPHA)
        if not _GUESS_MARGIN * self.residual * spread < residual * gap:
            return False
        self.table[k, Y] = item(k - 1, BETA) * item(k - 1, Y) / gap
        self.steps, self.residual = k + 1, self.residual * spread / gap
        return True

    def ritz_vector(self, start: Vector) -> Vector:
        """Return the Ritz vector in the problem's variables, given the x from which the process started."""
        problem, T, stored = self._problem, self.table[: self.steps], self._stored
        factors = T[1:, Y] / T[:-1, BETA] / (largest := T[:, Y].max())
        z = start / problem.scale if problem.has_b else start
        z = z * (T[0, Y] / largest / math.sqrt(problem.scaled_norm_squared(start)))
        add_rows(self._rows[1:], factors[: stored - 1], z)
        if self.steps > stored:
            pair = self._rows[stored - 2 : stored].copy()
            for turn, k in enumerate(range(stored - 1, self.steps - 1)):
                older = turn % 2
                self._step(pair, older, 1 - older, older, k)
                add_rows(pair[older:], factors[k : k + 1], z)
        return z * problem.scale if problem.has_b else z
