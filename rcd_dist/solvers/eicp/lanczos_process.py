"""The Lanczos process for DAD, where D = diag(B)^(-1/2), with its vectors in float32."""

import math

import numpy as np

from rcd_dist.kernels.eicp.lanczos import add_rows, lanczos_step, largest_ritz_pair
from rcd_dist.kernels.runtime.arrays import SingleVector, Vector, fresh_memory
from rcd_dist.problems.eicp.pencil import Pencil
from rcd_dist.problems.eicp.point import EiCPPoint

# The basis holds as many vectors as fit the first size. If those are fewer than a well-separated eigenvalue
# needs, it may grow to the second.
_USUAL_BYTES, _MOST_BYTES = 8 * 10**7, 2**30
_USUAL_STEPS, _MOST_STORED = 24, 1024
_SINGLE_ROUNDING = 2.0**-25  # the typical relative error of rounding a vector to float32
# With a residual below this multiple of the rounding error, the next vectors would repeat the Ritz vector.
SAFETY = 4
_DOUBLE_ROUNDING = 2.0**-55
_GUESS_MARGIN, _BEST_RATE = 1.2, 1000  # the safety of a guessed step, and the most that it may gain
_STEPS_PER_RITZ_PAIR = 64  # Finding the pair costs time in proportion to the steps, so it gets rarer.


def basis_size(n: int) -> int:
    """Return how many Lanczos vectors of length n are stored."""
    wanted = max(_USUAL_BYTES // (4 * n), min(_USUAL_STEPS, _MOST_BYTES // (4 * n)))
    return max(min(wanted, _MOST_STORED), 2)


class LanczosProcess:
    """The three-term recurrence, with no reorthogonalisation, and its largest Ritz pair.

    Vectors beyond the basis take turns in two more rows, and are computed a second time for the Ritz vector.
    That changes no bit of it.

    `alpha` and `beta` make the tridiagonal matrix, and `y` is its eigenvector. `value` is the Ritz value,
    `residual` the norm of its residual, and `rounding` estimates the error that float32 causes in both. All
    are in multiples of `unit`.
    """

    checkpoint_state = ("steps", "alpha", "beta", "y", "vectors", "value", "residual", "rounding")

    def __init__(self, problem: Pencil, scratch: Vector) -> None:
        self._problem, self._image, self._stored = problem, scratch, basis_size(problem.n)
        self._rows = np.frombuffer(fresh_memory(4 * problem.n * (self._stored + 2)), np.float32).reshape(
            -1, problem.n
        )
        self.unit, self.steps = problem.norm_a or 1.0, 0
        self.alpha, self.beta, self.y = np.zeros((3, _STEPS_PER_RITZ_PAIR))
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
        scale, length, rows = self._problem.scale, math.sqrt(point.beta), self._rows
        np.multiply(point.x / scale if scale.size else point.x, 1 / length, rows[0], casting="same_kind")
        np.subtract(point.Ax, point.eigenvalue * point.Bx, self._image)
        if scale.size:
            self._image *= scale
        rest, self.residual = lanczos_step(self._image, length * self.unit, rows, 0, 0, 1, 1.0, 0.0)
        self.steps, self.value, self.rounding = 1, point.eigenvalue / self.unit + rest, _DOUBLE_ROUNDING
        self.alpha[0], self.beta[0], self.y[0] = self.value, self.residual, 1.0

    def extend(self) -> None:
        """Take one or more steps, and update the Ritz pair."""
        stored, k, beta = self._stored, self.steps, math.inf
        if (last := k + k // _STEPS_PER_RITZ_PAIR) + 1 >= self.y.size:
            self.alpha, self.beta, self.y = (np.tile(own, 2) for own in (self.alpha, self.beta, self.y))
        while k <= last and beta > SAFETY * _SINGLE_ROUNDING:  # Otherwise the subspace is invariant.
            places = [k - 1, k, k + 1]
            if k + 1 >= stored:
                places = [row if row < stored else stored + (row - stored) % 2 for row in places]
            self.alpha[k], beta = self._step(self._rows, places, k)
            self.beta[k], k = beta, k + 1
        tridiagonal = self.alpha, self.beta, self.y, np.empty(k), k
        self.value, self.residual, change = largest_ritz_pair(*tridiagonal, self.value, self.residual)
        self.steps, self.rounding = k, _SINGLE_ROUNDING * change + _DOUBLE_ROUNDING

    def _step(self, rows: SingleVector, places: list[int], k: int) -> tuple[float, float]:
        """Compute u_(k+1). `places` are the rows of u_(k-1), u_k and u_(k+1). Return alpha_k and beta_k."""
        problem, scale, u = self._problem, self._problem.scale, rows[places[1]]
        problem.product_count.products += 1
        problem.multipliers[0].multiply(u * scale if scale.size else u, self._image, problem.bands[0])
        if scale.size:
            self._image *= scale
        norm, (before, now, after) = self.beta.item(k - 1), places
        ratio = norm / self.beta.item(k - 2) if k > 1 else norm
        return lanczos_step(self._image, self.unit, rows, before, now, after, norm, ratio)

    def guess_last_step(self, residual: float) -> bool:
        """Add the newest vector to the Ritz vector without its product, if that promises this `residual`.

        Its alpha and beta are taken to be like the last two. The process cannot go on after that.
        """
        k = self.steps
        if self.residual > _BEST_RATE * residual or not 2 <= k < self._stored:
            return False
        alpha, beta = self.alpha[k - 2 : k].tolist(), self.beta[k - 2 : k].tolist()
        spread, gap = math.hypot(alpha[1] - alpha[0], max(beta)), self.value - alpha[1]
        if not _GUESS_MARGIN * self.residual * spread < residual * gap:
            return False
        self.y[k] = beta[1] * self.y[k - 1] / gap
        self.steps, self.residual = k + 1, self.residual * spread / gap
        return True

    def ritz_vector(self, start: Vector) -> Vector:
        """Return the Ritz vector in the problem's variables, given the x from which the process started."""
        problem, stored, y = self._problem, self._stored, self.y[: self.steps]
        factors, weight = y[1:] / self.beta[: y.size - 1] / (largest := y.max()), y[0] / largest
        z = start / problem.scale if problem.has_b else start
        z = z * (weight / math.sqrt(problem.scaled_norm_squared(start)))
        add_rows(self._rows[1:], factors[: stored - 1], z)
        if y.size > stored:
            pair = self._rows[stored - 2 : stored].copy()
            for turn, k in enumerate(range(stored - 1, y.size - 1)):
                older = turn % 2
                self._step(pair, [older, 1 - older, older], k)
                add_rows(pair[older:], factors[k : k + 1], z)
        x: Vector = z * problem.scale if problem.has_b else z
        return x
