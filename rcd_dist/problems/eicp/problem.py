"""The eigenvalue complementarity problem."""

from __future__ import annotations

from numpy.typing import ArrayLike

from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.base import Assessment, Measures
from rcd_dist.problems.eicp.balancing import balanced_uncertainty
from rcd_dist.problems.eicp.largest_eigenvalue import assess_largest
from rcd_dist.problems.eicp.pencil import Pencil
from rcd_dist.problems.eicp.perron_root import assess_root
from rcd_dist.problems.eicp.point import EiCPPoint

_MAX_RELATIVE_UNCERTAINTY = 0.01  # An eigenvalue whose relative error may exceed this gets a warning.
_LARGE_NORM = 30  # relative to the eigenvalue


class EiCP(Pencil):
    """The eigenvalue complementarity problem.

    Find a number ν and a vector x with::

        x ≥ 0,   Σ xᵢ = 1,   w = (νB - A)x ≥ 0,   wᵀx = 0.

    If A and B are symmetric, the solutions are the stationary points, on the simplex, of the objective::

        ln xᵀBx - ln xᵀ(A + shift·B)x.

    At a solution, ν = xᵀAx / xᵀBx. There can be many solutions, and a solver finds one of them. Without
    symmetry there is no objective: it reads NaN, and only the solvers that need none apply.

    Parameters
    ----------
    A : array_like or SciPy sparse array or matrix, shape (n, n)
        Any real square matrix, which may also be a DataFrame or a NetworkX graph. It is copied. If both
        matrices have labels, B is put in the order of A.
    B : array_like or SciPy sparse array or matrix, shape (n, n), optional
        A matrix with a positive diagonal, either nonnegative or positive definite. It is copied.
        The default is the identity. Definiteness is not tested in advance: a run raises `InputError` if it
        meets a feasible x at which xᵀBx is not positive.
    symmetrize : {"mean", "max", "none"}, optional
        By default, a matrix must be symmetric up to rounding. "none" keeps the matrices as they are. "mean"
        and "max" replace the entries (i, j) and (j, i) by their mean or maximum, which changes the problem.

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
        If a matrix is not real, finite and square, if it is not symmetric and `symmetrize` is not given, if
        the sizes differ, if B's diagonal is not positive, or if a norm is outside 1e-250 to 1e250.

    Examples
    --------
    For a positive A and B = I, the only solution is the largest eigenvalue with its eigenvector.

    >>> import rcd_dist
    >>> result = rcd_dist.solve(rcd_dist.EiCP([[2, 1], [1, 2]]))
    >>> round(result.eigenvalue, 3), result.x.round(3).tolist()
    (3.0, [0.5, 0.5])

    That holds without symmetry too.

    >>> result = rcd_dist.solve(rcd_dist.EiCP([[1, 4], [1, 1]], symmetrize="none"))
    >>> round(result.eigenvalue, 3), result.x.round(3).tolist()
    (3.0, [0.667, 0.333])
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

    def assess(self, point: EiCPPoint, measures: Measures, iterations: int, tol: float | None) -> Assessment:
        """Warn if a converged run's eigenvalue may be inaccurate.

        The residual is relative to the matrices' norms, which can be far larger than the eigenvalue.
        """
        if tol is None:
            return Assessment()
        uncertainty, size = measures.uncertainty, abs(measures.eigenvalue)
        needs_no_balancing = self.has_objective or self.structure.is_perron or self.is_reformulation
        if not needs_no_balancing and self.norm_a > _LARGE_NORM * size:
            uncertainty = max(uncertainty, balanced_uncertainty(point))
        if uncertainty <= _MAX_RELATIVE_UNCERTAINTY * size:
            return Assessment()
        B = self.structure.B
        cause = ", and check that B is not singular" if B and B.has_negative_off_diagonal else ""
        within = f"{uncertainty:.1g}"
        doubt = f"this residual fixes the eigenvalue only to within {within}; lower tol{cause}"
        return Assessment(doubt=doubt, is_solution=True)

    def assess_globally(self, point: EiCPPoint, iterations: int, tol: float) -> Assessment:
        if not self.structure.is_perron:
            return Assessment()
        found = assess_largest(point, iterations, tol) if self.has_objective else assess_root(point, tol)
        return found._replace(is_solution=True)

    def objective_rounding(self, point: EiCPPoint) -> float:
        return point.objective_rounding()
