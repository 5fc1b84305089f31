"""A point of an EiCP, with the products and quotients that methods need of it."""

import copy
import math
from typing import ClassVar, NamedTuple

import numpy as np

from rcd_dist.errors import InputError
from rcd_dist.kernels.eicp.rayleigh_quotient import (
    ascent_step,
    extrapolate,
    line_search,
    line_sums,
    move_along,
    residual_sums,
)
from rcd_dist.kernels.linalg.simplex import project_on_simplex
from rcd_dist.kernels.linalg.vectors import abs_and_sum, add_scaled, divide, dot
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.kernels.runtime.threads import map_chunks, sum_chunks
from rcd_dist.problems.base import Measures
from rcd_dist.problems.eicp.pencil import Pencil

_ROUNDING = 64 * float(np.finfo(float).eps)


def residual_from(squares: float, zz: float) -> float:
    """Return the residual from its squared norm and that of the scaled x."""
    return math.sqrt(squares / zz) if zz else math.nan


def normalised_abs(x: Vector) -> Vector:
    """Return |x|, scaled to sum to 1."""
    sizes = np.empty(x.size)
    map_chunks(divide, sizes, sum_chunks(abs_and_sum, x, sizes))
    return sizes


class QuotientOnLine(NamedTuple):
    """The quotient along x + t d, as four coefficients and d'd.

    With nu the eigenvalue at x, c0 = d'(A - nu B)x / alpha and c1 = d'(A - nu B)d / alpha, where alpha is
    x'(A + shift B)x. v1 = d'Bx / x'Bx and v2 = d'Bd / x'Bx.
    """

    c0: float
    c1: float
    v1: float
    v2: float
    length_squared: float

    @property
    def slope(self) -> float:
        """The objective's slope along d at t = 0."""
        return -2 * self.c0

    def best_step(self, longest: float, shortest: float = 0.0) -> float:
        """Return the t in [shortest, longest] with the least objective, or 0 if that is lower."""
        return line_search(self.c0, self.c1, self.v1, self.v2, shortest, longest)

    def curvature(self) -> float:
        """Return the least mu whose quadratic model lies above the objective at t = 1.

        It is computed from the relative changes of x'Ax and x'Bx, because near a solution the objective's own
        change is lost in rounding.
        """
        of_b = 2 * self.v1 + self.v2
        of_a = of_b + 2 * self.c0 + self.c1
        if min(of_a, of_b) <= -1:
            return math.inf
        if of_b < 1:
            above_tangent = (math.log1p(of_b) - of_b) - (math.log1p(of_a) - of_a) - self.c1
        else:  # The logarithms would be lost beside terms that cancel.
            above_tangent = math.log1p(of_b) - math.log1p(of_a) - self.slope
        return 2 * above_tangent / self.length_squared if self.length_squared else 0.0

    def slope_change(self, t: float) -> float | None:
        """Return the objective's slope along d at t, less that at 0. None if it is undefined at t."""
        of_b = 1 + t * (2 * self.v1 + t * self.v2)
        of_a = of_b + t * (2 * self.c0 + t * self.c1)
        if min(of_a, of_b) <= 0:
            return None
        c2 = self.c1 * self.v1 - self.c0 * self.v2
        return 2 * self.c0 - 2 * (self.c0 + t * (self.c1 + t * c2)) / (of_a * of_b)


class VectorWithProducts:
    """A vector x with Ax and Bx, which `multiply` computes. If B is the identity, Bx is x itself."""

    checkpoint_state: ClassVar[tuple[str, ...]] = ("x", "Ax", "Bx")

    def __init__(self, problem: Pencil, x: Vector | None = None) -> None:
        self.problem = problem
        self.x = np.zeros(problem.n) if x is None else x
        self.Ax = np.empty(problem.n)
        self.Bx = np.empty(problem.n) if problem.has_b else self.x

    def multiply(self) -> None:
        problem = self.problem
        problem.product_count.products += 1
        problem.multipliers[0].multiply(self.x, self.Ax, problem.bands[0])
        if problem.has_b:
            problem.multipliers[1].multiply(self.x, self.Bx, problem.bands[1])


class EiCPPoint(VectorWithProducts):
    """An EiCP evaluated at a point, as ``problem.at(x)`` returns it and a solver gets it for its start.

    Besides the values at x, it offers an exact line search. Moving along a line updates Ax and Bx from the
    direction's products, so an iteration needs only one product with each matrix.

    Parameters
    ----------
    problem : EiCP
        The problem.
    x : numpy.ndarray
        The point, as contiguous float64. It is not copied. Call ``problem.at(x)``, which checks it.

    Attributes
    ----------
    x, Ax, Bx : numpy.ndarray
        The point and its products. If B is the identity, `Bx` is `x` itself.
    eigenvalue : float
        The quotient x'Ax / x'Bx.

    Examples
    --------
    One step of projected gradient descent with an exact line search solves this small problem:

    >>> import numpy as np
    >>> import rcd_dist
    >>> point = rcd_dist.EiCP([[2, 1], [1, 2]]).at(np.array([0.9, 0.1]))
    >>> direction = point.new_direction()
    >>> point.projected_gradient_step(10.0, direction)
    True
    >>> point.move(point.line(direction).best_step(1.0), direction)
    >>> point.x.round(6), round(point.eigenvalue, 6)
    (array([0.5, 0.5]), 3.0)
    """

    checkpoint_state = (*VectorWithProducts.checkpoint_state, "eigenvalue", "beta", "moves")

    bounds: tuple[float, float] | None = None  # on the largest eigenvalue, if a solver has found them

    # Products that are only updated drift from the true ones.
    _MOVES_PER_REFRESH = 64

    def __init__(self, problem: Pencil, x: Vector) -> None:
        super().__init__(problem, x)
        self.refresh()

    def copy(self) -> "EiCPPoint":
        twin = copy.copy(self)
        twin.x, twin.Ax = self.x.copy(), self.Ax.copy()
        twin.Bx = self.Bx.copy() if self.problem.has_b else twin.x
        return twin

    def refresh(self) -> None:
        """Compute the products and the eigenvalue afresh. Call this after changing `x` yourself."""
        self.moves = 0
        self.multiply()
        self._set_quotient(sum_chunks(dot, self.x, self.Ax), sum_chunks(dot, self.x, self.Bx))

    def new_direction(self) -> VectorWithProducts:
        """Return a vector of zeros, to be used as a direction.

        Returns
        -------
        VectorWithProducts
            Write the direction into its array ``x``, and then call its ``multiply()``.
        """
        return VectorWithProducts(self.problem)

    def projected_gradient_step(self, length: float, direction: VectorWithProducts) -> bool:
        """Set a direction to P(x - length * gradient) - x, where P projects on the simplex.

        Parameters
        ----------
        length : float
            The step length.
        direction : VectorWithProducts
            From `new_direction`. It is overwritten, and its products are computed.

        Returns
        -------
        bool
            False if the step overflows. The direction is then of no use.
        """
        self.gradient_step(length, out=direction.x)
        if not project_on_simplex(direction.x, direction.Ax):
            return False
        map_chunks(add_scaled, direction.x, -1.0, self.x, direction.x)
        direction.multiply()
        return True

    def move(self, step: float, direction: VectorWithProducts, scale: float = 1.0) -> None:
        """Add a multiple of a direction to `x`, in place, and update the products and the eigenvalue.

        Parameters
        ----------
        step : float
            The multiple.
        direction : VectorWithProducts
            From `new_direction`, with its products computed.
        scale : float, default 1.0
            A factor for the new `x`, such as the one that makes it sum to 1.
        """
        d, has_b = direction, self.problem.has_b
        xAx, xBx = sum_chunks(move_along, self.x, self.Ax, self.Bx, step, d.x, d.Ax, d.Bx, scale, has_b)
        self.moves += 1
        if self.moves == self._MOVES_PER_REFRESH:
            self.refresh()
        else:
            self._set_quotient(xAx, xBx)

    def extrapolate(self, through: "EiCPPoint", share: float) -> bool:
        """Move to another point and beyond it, in place and with no product.

        Parameters
        ----------
        through : EiCPPoint
            The other point, z.
        share : float
            The new `x` is z + share * (z - x). It may lie outside the simplex.

        Returns
        -------
        bool
            False if the objective is undefined there. This point is then of no use.
        """
        z, has_b = through, self.problem.has_b
        xAx, self.beta = sum_chunks(extrapolate, self.x, self.Ax, self.Bx, share, z.x, z.Ax, z.Bx, has_b)
        self.eigenvalue = xAx / self.beta if self.beta > 0 else math.nan
        return self.alpha > 0

    def has_moved_to(self, eigenvalue: float, beta: float) -> None:
        """Record a move for which a kernel has updated the vectors. `beta` is the new x'Bx."""
        self.eigenvalue, self.beta = eigenvalue, beta
        self.moves += 1
        if self.moves == self._MOVES_PER_REFRESH:
            self.refresh()

    def _set_quotient(self, xAx: float, xBx: float) -> None:
        self.beta = xBx
        B = self.problem.structure.B
        if (
            B
            and B.has_negative_off_diagonal
            and self.beta <= _ROUNDING * self.problem.scaled_norm_squared(self.x)
        ):
            if self.moves:  # Rounding in the updates may be the cause.
                self.refresh()
                return
            raise InputError(
                "B is not positive definite: x'Bx is zero or negative at a feasible x, so the quotient has "
                "no maximum. Give a B that is nonnegative or positive definite."
            )
        self.eigenvalue = xAx / xBx

    @property
    def alpha(self) -> float:
        """x'(A + shift B)x, as `beta` is x'Bx."""
        return (self.eigenvalue + self.problem.shift) * self.beta

    def objective(self) -> float:
        """Return ln x'Bx - ln x'(A + shift B)x, or NaN if the matrices are not symmetric."""
        return self.problem.objective(self.eigenvalue)

    def objective_rounding(self) -> float:
        """Return how far rounding alone can move the objective here."""
        problem = self.problem
        size_a = problem.norm_a + problem.shift * problem.norm_b
        return (
            _ROUNDING
            * self.problem.scaled_norm_squared(self.x)
            * (size_a / self.alpha + problem.norm_b / self.beta)
        )

    def residual_terms(self) -> tuple[Vector, Vector, Vector, Vector, float, float]:
        """Return the arguments that the kernels need for the residual: x, Ax, Bx, the scale, nu and 1 / s."""
        nu, problem = self.eigenvalue, self.problem
        return self.x, self.Ax, self.Bx, problem.scale, nu, problem.per_residual_scale(nu)

    def residual(self) -> float:
        """Return the relative residual, which a run compares with ``tol``."""
        return residual_from(*sum_chunks(residual_sums, *self.residual_terms()))

    def measures(self) -> Measures:
        return self.measures_with(self.residual())

    def measures_with(self, residual: float) -> Measures:
        """Return the measures, given the residual here."""
        s = self.problem.residual_scale(self.eigenvalue)
        stretch = self.problem.scaled_norm_squared(self.x) / self.beta if self.problem.has_b else 1.0
        return Measures(self.objective(), self.eigenvalue, residual, residual * s * stretch)

    def gradient(self) -> Vector:
        """Return the gradient of the objective."""
        if not self.problem.has_objective:
            raise InputError("an EiCP that is not symmetric has no objective, and so no gradient.")
        return (self.eigenvalue * self.Bx - self.Ax) * (2 / self.alpha)

    def gradient_step(self, length: float, out: Vector) -> None:
        """Write x - length * gradient into `out`."""
        map_chunks(ascent_step, self.x, self.Ax, self.Bx, self.eigenvalue, 2 * length / self.alpha, out)

    def line(self, direction: VectorWithProducts) -> QuotientOnLine:
        """Return the objective along x + t * direction.

        Parameters
        ----------
        direction : VectorWithProducts
            From `new_direction`, with its products computed.

        Returns
        -------
        QuotientOnLine
            Its ``best_step(longest)`` is the t in [0, longest] with the least objective. Its ``slope`` is
            that at 0, and ``slope_change(t)`` is the slope at t less that, or None if the objective is
            undefined at t. Its ``curvature()`` is the least mu with f(x + d) <= f(x) + slope + mu d'd / 2.
            Its ``length_squared`` is d'd.
        """
        return self._line(direction, 0.0)

    def line_to(self, end: VectorWithProducts) -> QuotientOnLine:
        """Return the objective along the line from x, at t = 0, to `end`, at t = 1."""
        return self._line(end, 1.0)

    def _line(self, other: VectorWithProducts, less: float) -> QuotientOnLine:
        slope, curvature, dBx, dBd, dd = sum_chunks(
            line_sums, other.x, other.Ax, other.Bx, self.x, self.Ax, self.Bx, less, self.eigenvalue
        )
        return QuotientOnLine(
            slope / self.alpha, curvature / self.alpha, dBx / self.beta, dBd / self.beta, dd
        )
