"""Three ways to make Newton's method on the EiCP converge from afar.

Each works on the scaled matrices, with P = νB - A and w = Px, and keeps x'x = 1 in place of Σx = 1. Its
`begin` takes a feasible x, and its `step` returns the next one, or None if the method has stalled.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse

from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.eicp.linear_systems import (
    LinearSolver,
    Solve,
    bordered,
    choose_linear_solver,
    scaled_matrices,
)
from rcd_dist.problems.eicp.pencil import Pencil

_ROUNDING = 1e-14
_GMRES_RTOL, _GMRES_RTOL_ON_PATH = 1e-2, 1e-4
# A method has stalled if this many steps have not halved its least error.
_PATIENCE, _PATIENCE_WITH_GMRES = 25, 8
_SHORTEST_STEP = 1e-4


class ScaledPencil:
    """The matrices of `scaled_matrices`, as NumPy arrays if they are to be factorised as such."""

    def __init__(self, problem: Pencil, method: LinearSolver | None) -> None:
        self.A, self.B = scaled_matrices(problem)
        self.method = method or choose_linear_solver(abs(self.A) + abs(self.B) if problem.has_b else self.A)
        if self.method == "dense":
            self.A, self.B = self.A.toarray(), self.B.toarray()

    def quotient(self, x: Vector) -> float:
        return float(x @ (self.A @ x) / (x @ (self.B @ x)))

    def slack(self, x: Vector, nu: float) -> Vector:
        return nu * (self.B @ x) - self.A @ x  # type: ignore[no-any-return]

    def row_norms(self, nu: float, order: int) -> Vector:
        """Return the norm of each row of P, or a tiny number in place of 0."""
        norms: Vector = (abs(nu * self.B - self.A) ** order).sum(axis=1) ** (1 / order)
        return np.maximum(norms, _ROUNDING * (norms.max() or 1.0))

    def jacobian(self, nu: float, diagonal: Vector, left: Vector, right: Vector | None = None) -> Any:
        """Return diag(diagonal) + diag(left) P diag(right), moved a little so that it is rarely singular."""
        J, diagonal = nu * self.B - self.A, diagonal + _ROUNDING
        if self.method == "dense":
            J *= left[:, np.newaxis] if right is None else np.outer(left, right)
            J[np.diag_indices_from(J)] += diagonal
            return J
        J.data *= np.repeat(left, np.diff(J.indptr)) * (1.0 if right is None else right[J.indices])
        return J + scipy.sparse.diags_array(diagonal, format="csr")

    def newton_step(self, x: Vector, nu: float, phi: Vector, by_x: Vector, by_w: Vector) -> Vector:
        """Return the steps in x and ν for φ(x, w) = 0, given φ and its two partial derivatives."""
        column = by_w * (self.B @ x)
        size = np.linalg.norm(column) or 1.0  # GMRES does best with a border of norm 1.
        border = (column / size)[:, np.newaxis], np.append(x, 0.0)[np.newaxis]
        step = bordered(self.jacobian(nu, by_x, by_w), *border, self.method, _GMRES_RTOL)(
            np.append(-phi, 0.0)
        )
        step[-1] /= size
        return step


class _Progress:
    """The least error so far, and the steps since it last halved."""

    checkpoint_state = ("error", "steps")

    def __init__(self) -> None:
        self.error, self.steps = math.inf, 0

    def has_stalled(self, error: float, pencil: ScaledPencil) -> bool:
        self.error, self.steps = (error, 0) if error < self.error / 2 else (self.error, self.steps + 1)
        return self.steps >= (_PATIENCE_WITH_GMRES if pencil.method == "gmres" else _PATIENCE)


class LineSearch:
    """Semismooth Newton on Fischer and Burmeister's function, with Armijo's line search on its norm.

    It can reach any regular solution, so it finds the most different ones. Its x may have negative entries.
    """

    checkpoint_state = ("x", "nu", "progress")

    def __init__(self) -> None:
        self.x, self.nu, self.progress = np.empty(0), 0.0, _Progress()

    def begin(self, pencil: ScaledPencil, x: Vector, attempt: int) -> None:
        self.x, self.nu, self.progress = x / np.linalg.norm(x), pencil.quotient(x), _Progress()

    def step(self, pencil: ScaledPencil, _: Vector) -> Vector | None:
        x, nu, s = self.x, self.nu, pencil.row_norms(self.nu, 2).max()
        w = pencil.slack(x, nu) / s
        radius = np.maximum(np.hypot(x, w), 1e-300)
        error = float(np.linalg.norm(phi := x + w - radius))
        step = pencil.newton_step(x, nu, phi, 1 - x / radius, (1 - w / radius) / s)
        length = 1.0
        while length >= _SHORTEST_STEP:
            self.x, self.nu = x + length * step[:-1], nu + length * step[-1]
            self.x /= np.linalg.norm(self.x)
            w = pencil.slack(self.x, self.nu) / s
            if np.linalg.norm(self.x + w - np.hypot(self.x, w)) < (1 - 1e-4 * length) * error:
                return None if self.progress.has_stalled(error, pencil) else np.maximum(self.x, 0.0)
            length /= 2
        return None


class PseudoTransient:
    """Semismooth Newton on min(x, w), with I/δ added to the Jacobian. δ grows as the residual falls.

    These are implicit steps along the flow that the projected power method follows. Every other attempt
    scales each row of w by itself, as neither scaling suits all matrices.
    """

    checkpoint_state = ("delta", "error", "scales_rows", "progress")

    def __init__(self) -> None:
        self.delta, self.error, self.scales_rows, self.progress = 0.0, 0.0, False, _Progress()

    def begin(self, pencil: ScaledPencil, x: Vector, attempt: int) -> None:
        self.delta, self.error, self.scales_rows, self.progress = 5.0, 0.0, attempt % 2 == 1, _Progress()

    def step(self, pencil: ScaledPencil, x: Vector) -> Vector | None:
        x = x / np.linalg.norm(x)
        s = pencil.row_norms(nu := pencil.quotient(x), 1)
        w = pencil.slack(x, nu) / (s := s if self.scales_rows else s.max())
        error = float(np.linalg.norm(phi := np.minimum(x, w)))
        if not error or self.progress.has_stalled(error, pencil):
            return None
        if self.error:
            self.delta *= max(self.error / error, 1.5 if error < self.error else 0.2)
        self.error = error
        is_active = np.where(w < x, 1.0, 0.0)
        step = pencil.newton_step(x, nu, phi, 1 - is_active + 1 / self.delta, is_active / s)
        return np.maximum(x + step[:-1], 0.0)


class Homotopy:
    """Follows the curve xᵢwᵢ = μcᵢ from the start, at μ = 1, towards μ = 0, by pseudo-arclength continuation.

    The start has a ν so large that the curve cannot come back, and it is followed through its turning points.
    `u` holds x - w, ν and ln μ, from which a positive x and w follow. Each step factorises once.
    """

    checkpoint_state = ("u", "tangent", "length", "weights", "scales", "origin", "steps")

    _MOST_STEPS, _MOST_CORRECTIONS, _LONGEST_STEP, _LEAST_COSINE = 400, 12, 4.0, 0.7
    _LAST_LOG_MU = -70.0  # x and w are then within rounding of complementarity.

    def __init__(self) -> None:
        self.u, self.tangent, self.weights, self.scales = (np.empty(0) for _ in range(4))
        self.length, self.origin, self.steps = 0.0, 0.0, 0

    def begin(self, pencil: ScaledPencil, x: Vector, attempt: int) -> None:
        x = 1 + x / x.max()
        if not (pencil.B @ x).min() > 0:  # A positive definite B has an x > 0 with Bx > 0.
            x = _with_positive_image(pencil.B, x)
        x /= np.linalg.norm(x)
        self.origin = pencil.quotient(x)
        self.scales = pencil.row_norms(self.origin, 2)
        nu = max(((pencil.A @ x) / (pencil.B @ x)).max(), self.origin) + self._unit
        w = pencil.slack(x, nu) / self.scales
        self.u, self.weights = np.append(x - w, [(nu - self.origin) / self._unit, 0.0]), x * w
        self.tangent, self.length, self.steps = -np.eye(1, x.size + 2, x.size + 1).ravel(), 0.0, 0

    @property
    def _unit(self) -> float:
        """The scale of the changes in ν."""
        return math.sqrt(np.mean(self.scales**2))

    def _point(self, u: Vector) -> tuple[Vector, Vector, float]:
        """Return x, w and ν. The lesser of xᵢ and wᵢ comes from their product, which avoids cancellation."""
        difference, products = u[:-2], np.exp(u[-1]) * self.weights
        larger = (np.sqrt(difference**2 + 4 * products) + np.abs(difference)) / 2
        x, w = np.where(difference > 0, [larger, products / larger], [products / larger, larger])
        return x, w, self.origin + u[-2] * self._unit

    def _metric(self) -> Vector:
        """Return the weights of the norm in which steps are measured: the mean relative change of x and w."""
        x, w, _ = self._point(self.u)
        return np.append(1 / (x + w) ** 2 / x.size, [1 / (1 + self.u[-2] ** 2), 1.0])

    def _equations(self, pencil: ScaledPencil, u: Vector) -> Vector:
        x, w, nu = self._point(u)
        return np.append(pencil.slack(x, nu) / self.scales - w, [(x @ x - 1) / 2, 0.0])

    def _linearised(self, pencil: ScaledPencil, u: Vector, last_row: Vector) -> Solve:
        x, w, nu = self._point(u)
        by_difference, by_log_mu = x / (x + w), x * w / (x + w)
        J = pencil.jacobian(nu, w / (x + w), 1 / self.scales, by_difference)
        columns = (
            self._unit * (pencil.B @ x) / self.scales,
            pencil.slack(by_log_mu, nu) / self.scales - by_log_mu,
        )
        rows = np.append(x * by_difference, [0.0, x @ by_log_mu]), last_row
        return bordered(J, np.transpose(columns), np.array(rows), pencil.method, _GMRES_RTOL_ON_PATH)

    def step(self, pencil: ScaledPencil, x: Vector) -> Vector | None:
        self.steps += 1
        if (
            self.steps > self._MOST_STEPS
            or 0 < self.length < _SHORTEST_STEP
            or self.u[-1] < self._LAST_LOG_MU
        ):
            return None
        metric, u = self._metric(), self.u + self.length * self.tangent
        solve = self._linearised(pencil, u, metric * self.tangent)
        tangent = solve(np.eye(1, u.size, u.size - 1).ravel())
        tangent /= math.sqrt(metric @ tangent**2)
        if not self.length:  # The first step only finds the tangent.
            self.tangent, self.length = tangent, 0.5
            return self._point(u)[0]
        limit = self.length
        is_smooth = (metric * self.tangent) @ tangent > self._LEAST_COSINE
        for corrections in range(self._MOST_CORRECTIONS if is_smooth else 0):
            u = u - (correction := solve(self._equations(pencil, u)))
            if not (size := math.sqrt(metric @ correction**2)) < limit:
                break
            if size < 1e-3 * self.length:
                growth = 2.0 if corrections < 4 else 1.2 if corrections < 7 else 0.8
                self.u, self.length = u, min(growth * self.length, self._LONGEST_STEP)
                self.tangent = tangent / math.sqrt(self._metric() @ tangent**2)
                return self._point(u)[0]
            limit = 0.8 * size
        self.length /= 2
        return x


def _with_positive_image(B: Any, x: Vector) -> Vector:
    """Return x, raised until Bx > 0 by projected gradient steps that never lower an entry."""
    floor, length = x, 1 / abs(B).sum(axis=1).max()
    for _ in range(1000):
        if (image := B @ x).min() > 0:
            break
        x = np.maximum(x - length * (image - floor), floor)
    return x
