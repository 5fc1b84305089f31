"""The symmetric eigenvalue complementarity problem."""

import math
from typing import Any

import numpy as np

from rcd_dist.errors import InputError
from rcd_dist.kernels.eicp.simplex import project_on_simplex
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.base import Assessment, Measures
from rcd_dist.problems.eicp.pencil import Pencil
from rcd_dist.problems.eicp.point import EiCPPoint

_DOUBTFUL_SHARE = 0.01  # An eigenvalue that is less certain than this gets a warning.
_ROUNDING = 1e-12


class EiCP(Pencil):
    """Find nu and x >= 0 with sum(x) = 1, w = (nu B - A)x >= 0 and w'x = 0.

    A is any real symmetric matrix. B is symmetric with a positive diagonal, and nonnegative or positive
    definite; absent, it is the identity. Each is a SciPy sparse or NumPy array, and is copied.
    `symmetrize`, "mean" or "max", combines each entry with its mirror image where they differ.

    The minimised objective is ln x'Bx - ln x'(A + shift B)x. The eigenvalue and the residual are unshifted.
    """

    def __repr__(self) -> str:
        return f"EiCP(n={self.n}, nnz={self.nnz}, B={'general' if self.has_b else 'I'})"

    def at(self, x: Any) -> EiCPPoint:
        return EiCPPoint(self, self.as_point(x))

    def begin_at(self, x: Vector) -> EiCPPoint:
        start = self.at(x)
        start.problem = self.shifted_above(start.eigenvalue)
        return start

    def prox(self, v: Any, step: float = 1.0) -> Vector:
        z = self.as_point(v).copy()
        return z if project_on_simplex(z, np.empty(self.n)) else np.full(self.n, math.nan)

    def violation(self, x: Vector, tolerance: float) -> str:
        """The sum does not count, as every positive multiple of x has the same quotient."""
        if x.min() < -tolerance * x.max():
            return f"entry {x.argmin() + 1}, counting from 1, is {x.min():.3g}, and must not be negative"
        return "" if x.max() > 0 else "it has only zeros, and must sum to 1"

    def made_feasible(self, x: Vector) -> Vector:
        if x.min() >= 0 and x.max() <= 1 and abs(x.sum() - 1) <= _ROUNDING:
            return x
        return self._given_start(np.maximum(x, 0.0) / x.max()) if x.max() > 0 else self.prox(x)

    def assess(self, point: EiCPPoint, measures: Measures, iterations: int, tol: float | None) -> Assessment:
        """Warn if the eigenvalue is uncertain. The residual is relative to norms that can dwarf it."""
        if tol is None or measures.uncertainty <= _DOUBTFUL_SHARE * abs(measures.eigenvalue):
            return Assessment()
        B = self.structure.B
        cause = ", and check that B is not singular" if B and B.has_negative_off_diagonal else ""
        within = f"{measures.uncertainty:.1g}"
        return Assessment(
            doubt=f"this residual fixes the eigenvalue only to within {within}; lower tol{cause}"
        )

    def _named_start(self, start: str, random: np.random.Generator) -> Vector:
        if start == "vertex":
            return np.eye(1, self.n, int(random.integers(self.n))).ravel()
        return self._given_start(random.random(self.n) if start == "random" else np.ones(self.n))

    def _given_start(self, x: Vector) -> Vector:
        if x.min() < 0 or not 0 < x.sum() < math.inf:
            raise InputError("it has a negative entry, or only zeros. Give x >= 0; it is scaled to sum to 1.")
        x /= x.sum()
        return x

    def has_one_solution(self) -> bool:
        """True where Perron and Frobenius prove it: A is irreducible as well."""
        if not self.structure.is_perron:
            return False
        from scipy.sparse.csgraph import connected_components  # slow to import

        return bool(connected_components(self.to_scipy()[0], connection="strong")[0] == 1)
