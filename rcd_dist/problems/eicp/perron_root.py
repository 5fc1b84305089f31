"""The largest eigenvalue where B is diagonal and A >= 0 off the diagonal, with or without symmetry.

Without symmetry a small residual says little about the eigenvalue. For x > 0, however, the least and the
greatest (Ax)ᵢ / (Bx)ᵢ enclose it (Collatz and Wielandt), and the search goes on until those bounds are close.
"""

import functools
import itertools
import math
from typing import Any

import numpy as np
import scipy.sparse

from rcd_dist.base.memory import has_room_for_optional
from rcd_dist.kernels.eicp.power import combine, difference_products, power_step, ratio_bounds
from rcd_dist.kernels.linalg.vectors import divide
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.kernels.runtime.threads import map_chunks, sum_chunks
from rcd_dist.problems.base import Assessment
from rcd_dist.problems.eicp.linear_systems import scaled_matrices
from rcd_dist.problems.eicp.noda import arnoldi_vector, perron_vector
from rcd_dist.problems.eicp.point import EiCPPoint, VectorWithProducts, normalised_abs
from rcd_dist.problems.inputs.sparse import to_scipy

VECTORS, MATRIX_COPIES = 30, 5  # for ARPACK, and for the components
# Power steps go on while this many rounds of them reduce the residual to this share.
_WINDOW, _LEAST_PROGRESS = 2, 0.35
_NEAR = 4  # A residual within this factor of tol needs no more than a step or two.
_LEAST_KEPT, _TINY = 0.01, 1e-200  # Extrapolation keeps this share of each entry.
# The steps that the bounds may lag behind the residual: before ARPACK, and after it.
_MOST_LAG, _MOST_LAG_AFTER_ARNOLDI = 24, 300
_MARGIN_PER_TOL, _ROUNDING = 100, 1e-13
_WIDEST_SHARE = 0.01  # of the eigenvalue
_FEW_ENTRIES = 2**12  # Further steps on such a matrix cost next to nothing, so its bounds must meet tol.
_LEAST_SHARE = 1e-12  # of the start's largest entry
_DAMPING = 0.25  # a further shift, relative to the eigenvalue, without which a cycle's ratios never settle


class PerronRoot:
    """Power steps while they are quick, then ARPACK, and then the components of the matrix's graph.

    The search moves `point`. The eigenvalue lies between `lower` and `upper`.
    """

    checkpoint_state = (
        *("point", "steps", "lag", "residual", "earlier_residual"),
        *("lower", "upper", "has_used_arnoldi", "has_used_submatrix", "is_done"),
    )

    def __init__(self, point: EiCPPoint, tol: float) -> None:
        self.point, self._tol, problem = point, max(tol, _ROUNDING / _MARGIN_PER_TOL), point.problem
        # A + shift B has no negative entry.
        least = problem.structure.A.least_diagonal
        self.shift = 0.0 if least >= 0 else -float(np.divide(*problem.diagonals()).min())
        self.steps, self.lag, self.is_done = 0, 0, False
        self.has_used_arnoldi = self.has_used_submatrix = False
        self.residual, self.earlier_residual = point.residual(), math.inf
        self.lower, self.upper = -math.inf, math.inf

    def margin(self) -> float:
        """Return how far apart the bounds may be."""
        problem, nu, tol = self.point.problem, self.point.eigenvalue, self._tol
        s, share = problem.residual_scale(nu), tol if problem.nnz <= _FEW_ENTRIES else _WIDEST_SHARE
        return max(
            min(_MARGIN_PER_TOL * tol * s, share * (nu + self.shift)), _ROUNDING * (abs(nu) + self.shift)
        )

    def step(self) -> None:
        point = self.point
        if not self.steps:  # The upper bound holds only for the rows that the start has.
            if point.x.min() <= (floor := _LEAST_SHARE * point.x.max()):
                self._move_to(point.x + floor)
        elif not self._is_slow():
            self._power_steps()
        elif self.has_used_arnoldi or (x := self._by_arnoldi()) is None:
            z, self.lower, self.upper = self._by_components(slice(None))
            self._move_to(z * point.problem.scale if point.problem.has_b else z)
            self.is_done = True
        else:
            self._move_to(x + _ROUNDING * _LEAST_SHARE * x.max())
            self.has_used_arnoldi, self.lag, self.earlier_residual = True, 0, math.inf
        self.steps += 1
        if self.residual <= self._tol and not self.is_done:
            self._tighten_bounds()
            self.lag += 1
            self.is_done = (
                max(self.upper, point.eigenvalue) - min(self.lower, point.eigenvalue) <= self.margin()
            )

    def _is_slow(self) -> bool:
        if self.residual <= self._tol:
            return self.lag > (_MOST_LAG_AFTER_ARNOLDI if self.has_used_arnoldi else _MOST_LAG)
        if self.steps % _WINDOW:
            return False
        earlier, self.earlier_residual = self.earlier_residual, self.residual
        return not self.residual < _LEAST_PROGRESS * earlier

    def _power_steps(self) -> None:
        """Take one step near the end. Before that, take three, and extrapolate from them.

        Reduced rank extrapolation removes the two slowest errors, such as those of a period or of a second
        community. It is kept positive, so that the bounds hold.
        """
        point, problem = self.point, self.point.problem
        shift = self.shift + (_DAMPING * (point.eigenvalue + self.shift) if self.lag > 2 else 0.0)
        is_near = self.lag or self.residual <= _NEAR * self._tol
        iterates, factors = [point.x, *([point.x] if is_near else self._scratch)], [1.0]
        for x, following in itertools.pairwise(iterates):
            if factors[1:]:
                problem.multipliers[0].multiply(x, point.Ax, problem.bands[0])
                problem.product_count.products += 1
            factor = factors[-1] / (problem.norm_a + shift)
            total = sum_chunks(power_step, x, point.Ax, problem.scale, shift, factor, following)
            if not total > _TINY:  # The matrix is nilpotent, or nearly so.
                self._move_to(point.x + _TINY)
                return
            factors.append(1 / total)
        if not is_near:
            uu, uv, vv, ud, vd = sum_chunks(difference_products, *iterates, *factors)
            uu, vv = uu * (1 + _ROUNDING), vv * (1 + _ROUNDING)
            determinant = uu * vv - uv * uv
            a, b = (
                ((uv * vd - vv * ud) / determinant, (uv * ud - uu * vd) / determinant)
                if determinant > 0
                else (0, 0)
            )
            weights = a * factors[1], b * factors[2], (1 - a - b) * factors[3]
            total = sum_chunks(combine, *iterates, *weights, _LEAST_KEPT * factors[3])
        map_chunks(divide, point.x, total)
        self._refresh()

    @functools.cached_property
    def _scratch(self) -> Vector:
        return np.empty((3, self.point.problem.n))

    def _move_to(self, x: Vector) -> None:
        self.point.x[:] = normalised_abs(x)
        self._refresh()

    def _refresh(self) -> None:
        self.point.refresh()
        self.residual = self.point.residual()

    def _multiply(self, x: Vector) -> Vector:
        """Return (B⁻¹A + shift I)x over the norm of A."""
        problem = self.point.problem
        (vector := VectorWithProducts(problem, np.require(x, requirements=["C", "W"]))).multiply()
        image = vector.Ax * problem.scale**2 if problem.has_b else vector.Ax
        return (image + self.shift * x if self.shift else image) / problem.norm_a

    def _by_arnoldi(self) -> Vector | None:
        problem = self.point.problem
        pattern = to_scipy(problem.kernel_matrices[0], (problem.n, problem.n))
        return arnoldi_vector(pattern, self._multiply, self.point.x, self._tol / 10)

    def _by_components(self, nodes: Any) -> tuple[Vector, float, float]:
        """Return the scaled Perron vector of a principal submatrix, and the bounds on its eigenvalue."""
        problem = self.point.problem
        problem.product_count.is_bypassed = True  # A factorisation is no number of products.
        M, unit = scaled_matrices(problem)[0][nodes][:, nodes], problem.norm_a or 1.0
        M = (M + scipy.sparse.eye_array(M.shape[0]) * (self.shift / unit)).tocsr()
        np.maximum(M.data, 0, out=M.data)
        M.eliminate_zeros()
        z, lower, upper = perron_vector(M)
        return z, lower * unit - self.shift, upper * unit - self.shift

    def _tighten_bounds(self) -> None:
        """The steps began at x > 0, so a row that is now 0 leads to no cycle, and does not count."""
        point, margin = self.point, self.margin()
        lower, upper = ratio_bounds(point.Ax, point.Bx)
        self.lower, self.upper = max(self.lower, lower), min(self.upper, upper)
        if self.upper > point.eigenvalue + margin or self.lower >= self.upper - margin:
            return
        # Any x >= 0 gives a lower bound. Leave out the rows that cannot reach the best component.
        is_kept = point.Ax >= (self.upper - margin) * point.Bx
        (part := VectorWithProducts(point.problem, point.x * is_kept)).multiply()
        if part.x.any():
            self.lower = max(self.lower, ratio_bounds(part.Ax * (part.x > 0), part.Bx)[0])
        # On a mesh with uneven weights, x may sit on few rows and be all error elsewhere.
        if self.has_used_arnoldi and self.lower < self.upper - margin:
            nodes = np.flatnonzero(point.x > math.sqrt(self._tol) / 10 * point.x.max())
            if 8 * nodes.size < point.x.size and not self.has_used_submatrix:
                self.lower, self.has_used_submatrix = max(self.lower, self._by_components(nodes)[1]), True


def assess_root(point: EiCPPoint, tol: float) -> Assessment:
    """Return an empty assessment if the eigenvalue is shown to be the largest, and otherwise a warning."""
    problem, nu = point.problem, point.eigenvalue
    search = PerronRoot(point if point.bounds else point.copy(), tol)
    if not point.bounds:
        if not has_room_for_optional(8 * VECTORS * problem.n + MATRIX_COPIES * problem.structure.nbytes, 0):
            return Assessment(doubt="there is no memory to check that this is the largest eigenvalue")
        while not search.is_done:
            search.step()
    lower, upper = point.bounds or (search.lower, search.upper)
    margin = max(search.margin(), _MARGIN_PER_TOL * tol * (abs(nu) + search.shift))
    if max(upper - nu, nu - lower) <= 2 * margin:
        return Assessment()
    if lower - margin <= nu <= upper + margin:
        return Assessment(doubt=f"the largest eigenvalue is only known to lie in [{lower:.8g}, {upper:.8g}]")
    largest = search.point.eigenvalue
    cause = "not" if nu < lower else "no eigenvalue despite its small residual, as it exceeds"
    return Assessment(doubt=f"this is {cause} the largest eigenvalue, which is {largest:.8g}; use 'auto'")
