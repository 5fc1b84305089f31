"""A point of an EiCP, with the products and quotients that methods need of it."""

import copy
import math
from typing import NamedTuple

import numpy as np

from rcd_dist.errors import InputError
from rcd_dist.kernels.eicp.rayleigh_quotient import (
    ascent_step,
    line_search,
    line_sums,
    move_along,
    residual_sums,
)
from rcd_dist.kernels.linalg.vectors import abs_and_sum, divide, dot
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.kernels.runtime.threads import map_chunks, sum_chunks
from rcd_dist.problems.base import Measures
from rcd_dist.problems.eicp.pencil import Pencil

_ROUNDING = 64 * float(np.finfo(float).eps)


def residual_from(squares: float, zz: float) -> float:
    return math.sqrt(squares / zz) if zz else math.nan


def normalised_abs(x: Vector) -> Vector:
    """|x|, scaled to sum to 1."""
    sizes = np.empty(x.size)
    map_chunks(divide, sizes, sum_chunks(abs_and_sum, x, sizes))
    return sizes


class QuotientOnLine(NamedTuple):
    """The quotient along x + t d, in the symbols of kernels/quotient.py."""

    c0: float
    c1: float
    v1: float
    v2: float
    length_squared: float

    def best_step(self, longest: float) -> float:
        return line_search(self.c0, self.c1, self.v1, self.v2, longest)


class VectorWithProducts:
    """A vector x with Ax and Bx. For the identity, Bx is x itself."""

    def __init__(self, problem: Pencil, x: Vector | None = None) -> None:
        self.problem = problem
        self.x = np.zeros(problem.n) if x is None else x
        self.Ax = np.empty(problem.n)
        self.Bx = np.empty(problem.n) if problem.has_b else self.x

    def multiply(self) -> None:
        problem = self.problem
        problem.multipliers[0].multiply(self.x, self.Ax, problem.bands[0])
        if problem.has_b:
            problem.multipliers[1].multiply(self.x, self.Bx, problem.bands[1])


class EiCPPoint(VectorWithProducts):
    """Takes over x. After changing it, call `refresh`."""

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
        self._moves = 0
        self.multiply()
        self._set_quotient(sum_chunks(dot, self.x, self.Ax), sum_chunks(dot, self.x, self.Bx))

    def move(self, step: float, direction: VectorWithProducts) -> None:
        d, has_b = direction, self.problem.has_b
        xAx, xBx = sum_chunks(move_along, self.x, self.Ax, self.Bx, step, d.x, d.Ax, d.Bx, has_b)
        self._moves += 1
        if self._moves == self._MOVES_PER_REFRESH:
            self.refresh()
        else:
            self._set_quotient(xAx, xBx)

    def has_moved_to(self, eigenvalue: float, beta: float) -> None:
        """For a method that has updated the vectors itself."""
        self.eigenvalue, self.beta = eigenvalue, beta
        self._moves += 1
        if self._moves == self._MOVES_PER_REFRESH:
            self.refresh()

    def _set_quotient(self, xAx: float, xBx: float) -> None:
        self.beta = xBx
        B = self.problem.structure.B
        if (
            B
            and B.has_negative_off_diagonal
            and self.beta <= _ROUNDING * self.problem.scaled_norm_squared(self.x)
        ):
            if self._moves:  # The updates may be to blame.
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
        return self.problem.objective(self.eigenvalue)

    def objective_rounding(self) -> float:
        """How far rounding alone can move the objective here."""
        problem = self.problem
        size_a = problem.norm_a + problem.shift * problem.norm_b
        return (
            _ROUNDING
            * self.problem.scaled_norm_squared(self.x)
            * (size_a / self.alpha + problem.norm_b / self.beta)
        )

    def residual_terms(self) -> tuple[Vector, Vector, Vector, Vector, float, float]:
        """x, Ax, Bx, the scale, nu and 1 / s."""
        nu, problem = self.eigenvalue, self.problem
        return self.x, self.Ax, self.Bx, problem.scale, nu, problem.per_residual_scale(nu)

    def residual(self) -> float:
        return residual_from(*sum_chunks(residual_sums, *self.residual_terms()))

    def measures(self) -> Measures:
        residual, s = self.residual(), self.problem.residual_scale(self.eigenvalue)
        stretch = self.problem.scaled_norm_squared(self.x) / self.beta if self.problem.has_b else 1.0
        return Measures(self.objective(), self.eigenvalue, residual, residual * s * stretch)

    def gradient(self) -> Vector:
        """The objective's."""
        return (self.eigenvalue * self.Bx - self.Ax) * (2 / self.alpha)

    def gradient_step(self, length: float, out: Vector) -> None:
        """out = x - length * (the objective's gradient)."""
        map_chunks(ascent_step, self.x, self.Ax, self.Bx, self.eigenvalue, 2 * length / self.alpha, out)

    def line(self, direction: VectorWithProducts) -> QuotientOnLine:
        return self._line(direction, 0.0)

    def line_to(self, end: VectorWithProducts) -> QuotientOnLine:
        return self._line(end, 1.0)

    def _line(self, other: VectorWithProducts, less: float) -> QuotientOnLine:
        slope, curvature, dBx, dBd, dd = sum_chunks(
            line_sums, other.x, other.Ax, other.Bx, self.x, self.Ax, self.Bx, less, self.eigenvalue
        )
        return QuotientOnLine(
            slope / self.alpha, curvature / self.alpha, dBx / self.beta, dBd / self.beta, dd
        )
