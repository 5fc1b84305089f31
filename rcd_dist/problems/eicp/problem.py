"""The symmetric eigenvalue complementarity problem."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from rcd_dist.errors import InputError
from rcd_dist.kernels.linalg.simplex import project_on_simplex
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.base import Assessment, Measures
from rcd_dist.problems.eicp.largest_eigenvalue import assess_largest
from rcd_dist.problems.eicp.pencil import Pencil
from rcd_dist.problems.eicp.point import EiCPPoint
from rcd_dist.problems.summation import vector_sum

_MAX_RELATIVE_UNCERTAINTY = 0.01  # An eigenvalue whose relative error may exceed this gets a warning.
_ROUNDING = 1e-12


class EiCP(Pencil):
    """The symmetric eigenvalue complementarity problem.

    Find a number ν and a vector x with::

        x ≥ 0,   Σ xᵢ = 1,   w = (νB - A)x ≥ 0,   wᵀx = 0.

    The solutions are the stationary points, on the simplex, of the objective that the solvers minimise::

        ln xᵀBx - ln xᵀ(A + shift·B)x.

    At a solution, ν = xᵀAx / xᵀBx. There can be many solutions, and a solver finds one of them.

    Parameters
    ----------
    A : array_like or SciPy sparse array or matrix, shape (n, n)
        Any real symmetric matrix, which may also be a DataFrame or a NetworkX graph. It is copied. If both
        matrices have labels, B is put in the order of A.
    B : array_like or SciPy sparse array or matrix, shape (n, n), optional
        A symmetric matrix with a positive diagonal, either nonnegative or positive definite. It is copied.
        The default is the identity. Definiteness is not tested in advance: a run raises `InputError` if it
        meets a feasible x at which xᵀBx is not positive.
    symmetrize : {"mean", "max"}, optional
        Replace the entries (i, j) and (j, i) of each matrix by their mean or their maximum. By default, a
        matrix must be symmetric up to rounding.

    Attributes
    ----------
    n : int
        The length of x.
    A, B : named tuple
        The CSR arrays `indptr`, `indices` and `data`, for use in numba functions. Those of `B` are empty if
        no B was given. `to_scipy` returns the matrices as SciPy arrays.
    shift : float
        The multiple of B that is added to A to keep the logarithm defined. It is chosen automatically, and
        changes neither the solutions, the reported eigenvalue nor the residual.

    Raises
    ------
    InputError
        If a matrix is not real, finite, square and symmetric, if the sizes differ, if B's diagonal is not
        positive, or if a norm is outside 1e-250 to 1e250.

    Examples
    --------
    For a positive A and B = I, the only solution is the largest eigenvalue with its eigenvector.

    >>> import rcd_dist
    >>> result = rcd_dist.solve(rcd_dist.EiCP([[2, 1], [1, 2]]))
    >>> round(result.eigenvalue, 3), result.x.round(3).tolist()
    (3.0, [0.5, 0.5])
    """

    def __repr__(self) -> str:
        return f"EiCP(n={self.n}, nnz={self.nnz}, B={'general' if self.has_b else 'I'})"

    def at(self, x: ArrayLike) -> EiCPPoint:
        """Evaluate the problem at a point.

        Parameters
        ----------
        x : array_like, shape (n,)
            The point. It may be used without a copy, so do not change it while you use the result.

        Returns
        -------
        EiCPPoint
            An object with the methods `objective`, `gradient` and `residual`, which take no arguments. Its
            attributes `Ax` and `Bx` are the two products, and `eigenvalue` is xᵀAx / xᵀBx.

        Raises
        ------
        InputError
            If `x` has the wrong shape, or shows that B is neither nonnegative nor positive definite.

        Examples
        --------
        >>> import rcd_dist
        >>> point = rcd_dist.EiCP([[2, 1], [1, 2]]).at([0.5, 0.5])
        >>> point.Ax.tolist(), point.eigenvalue, point.residual()
        ([1.5, 1.5], 3.0, 0.0)
        """
        return EiCPPoint(self, self.as_point(x))

    def evaluate_start(self, x: Vector) -> EiCPPoint:
        start = self.at(x)
        start.problem = self.shifted_above(start.eigenvalue)
        return start

    def prox(self, v: ArrayLike, step: float = 1.0) -> Vector:
        """Return the Euclidean projection of a vector on the simplex.

        Parameters
        ----------
        v : array_like, shape (n,)
            The vector to project. It is not changed.
        step : float, default 1.0
            Ignored, as an EiCP has no penalty. It lets a solver call `prox` alike on every problem.

        Returns
        -------
        numpy.ndarray, shape (n,)
            The z ≥ 0 with Σ zᵢ = 1 that is nearest to `v`.

        Examples
        --------
        >>> import rcd_dist
        >>> rcd_dist.EiCP([[2, 1], [1, 2]]).prox([1.0, 0.5]).round(3).tolist()
        [0.75, 0.25]
        """
        z = self.as_point(v).copy()
        return z if project_on_simplex(z, np.empty(self.n)) else np.full(self.n, math.nan)

    def violation(self, x: Vector, tolerance: float) -> str:
        """Describe how x breaks x >= 0 or is all zeros, or return "" if it does neither.

        Σx = 1 is not tested, as every positive multiple of x has the same Rayleigh quotient.
        """
        if x.min() < -tolerance * x.max():
            return f"entry {x.argmin() + 1}, counting from 1, is {x.min():.3g}, and must not be negative"
        return "" if x.max() > 0 else "it has only zeros, and must sum to 1"

    def made_feasible(self, x: Vector) -> Vector:
        if x.min() >= 0 and x.max() <= 1 and abs(vector_sum(x) - 1) <= _ROUNDING:
            return x
        return self._given_start(np.maximum(x, 0.0) / x.max()) if x.max() > 0 else self.prox(x)

    def assess(self, point: EiCPPoint, measures: Measures, iterations: int, tol: float | None) -> Assessment:
        """Warn if a converged run's eigenvalue may be inaccurate.

        The residual is relative to the matrices' norms, which can be far larger than the eigenvalue.
        """
        if tol is None or measures.uncertainty <= _MAX_RELATIVE_UNCERTAINTY * abs(measures.eigenvalue):
            return Assessment()
        B = self.structure.B
        cause = ", and check that B is not singular" if B and B.has_negative_off_diagonal else ""
        within = f"{measures.uncertainty:.1g}"
        doubt = f"this residual fixes the eigenvalue only to within {within}; lower tol{cause}"
        return Assessment(doubt=doubt, is_solution=True)

    def assess_globally(self, point: EiCPPoint, iterations: int, tol: float) -> Assessment:
        if not self.structure.is_perron:
            return Assessment()
        return assess_largest(point, iterations, tol)._replace(is_solution=True)

    def objective_rounding(self, point: EiCPPoint) -> float:
        return point.objective_rounding()

    def _named_start(self, start: str, random: np.random.Generator) -> Vector:
        if start == "vertex":
            return np.eye(1, self.n, int(random.integers(self.n))).ravel()
        return self._given_start(random.random(self.n) if start == "random" else np.ones(self.n))

    def _given_start(self, x: Vector) -> Vector:
        if x.min() < 0 or not 0 < vector_sum(x) < math.inf:
            raise InputError("it has a negative entry, or only zeros. Give x >= 0; it is scaled to sum to 1.")
        x /= vector_sum(x)
        return x
