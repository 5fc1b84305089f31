"""The quadratic EiCP, and the linear one of twice the order on which the solvers work."""

from __future__ import annotations

import copy
import math
from typing import Any, Literal, get_args

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from rcd_dist.errors import InputError, at, require_known
from rcd_dist.kernels.linalg.csr import diagonal_of, scaled_bounds
from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.base import Measures
from rcd_dist.problems.eicp.point import EiCPPoint, residual_from
from rcd_dist.problems.eicp.problem import EiCP
from rcd_dist.problems.eicp.quadratic_conditions import is_positive_definite, require_conditions
from rcd_dist.problems.eicp.simplex import SimplexProblem
from rcd_dist.problems.eicp.structure import EiCPStructure
from rcd_dist.problems.inputs.label_order import require_alignable, rows_of_b, square_order
from rcd_dist.problems.inputs.sparse import MatrixLike
from rcd_dist.problems.inputs.symmetric import Facts, SquareMatrix, SymmetrizeOrKeep, square_matrix
from rcd_dist.problems.tags import Tags

Sign = Literal["positive", "negative"]


def quadratic_eicp(
    A: MatrixLike,
    B: MatrixLike,
    C: MatrixLike,
    *,
    sign: Sign = "positive",
    symmetrize: SymmetrizeOrKeep | None = None,
) -> QuadraticEiCP:
    """Return the quadratic eigenvalue complementarity problem.

    Find a number λ of the given sign and a vector x with::

        x ≥ 0,   Σ xᵢ = 1,   w = (λ²A + λB + C)x ≥ 0,   wᵀx = 0.

    There are solutions of both signs if A is positive definite, and no nonzero x ≥ 0 has Cx ≥ 0. The solvers
    work on a linear EiCP of order 2n. That is symmetric, so that 2-CD, DC and their rivals apply, if the
    three matrices are symmetric and -C is positive definite too. A result has λ, x and the residual of the
    quadratic problem.

    Parameters
    ----------
    A, B, C : array_like or SciPy sparse array or matrix, shape (n, n)
        Real matrices, in any form that `EiCP` takes. They are copied. A may also be nonnegative with a
        positive diagonal, in place of positive definite.
    sign : {"positive", "negative"}, default "positive"
        The sign of λ.
    symmetrize : {"mean", "max", "none"}, optional
        As in `EiCP`. Pass "none" for matrices that are not symmetric.

    Returns
    -------
    QuadraticEiCP
        The problem, for `solve`. Its ``at(x)`` has the attribute `eigenvalue` and the method `residual`.

    Raises
    ------
    InputError
        If a matrix is refused as in `EiCP`, or is seen to break one of the conditions. Up to n = 2,000 both
        are tested in full.

    Examples
    --------
    For n = 1, these are the roots of λ² + λ - 6:

    >>> import rcd_dist
    >>> for sign in ("positive", "negative"):
    ...     problem = rcd_dist.quadratic_eicp([[1]], [[1]], [[-6]], sign=sign)
    ...     print(round(rcd_dist.solve(problem).eigenvalue, 6))
    2.0
    -3.0
    """
    require_known("sign", [sign], get_args(Sign))
    matrices: list[SquareMatrix] = []
    for name, given in zip("ABC", (A, B, C), strict=True):
        with at(name):
            matrix = square_matrix(given, symmetrize)
            if matrices:
                require_alignable(A, given)
                if (order := matrices[0].labels) and matrix.labels and matrix.labels != order:
                    rows = rows_of_b(order, matrix.labels)
                    matrix = square_matrix(matrix.to_scipy()[rows][:, rows], "none")
        matrices.append(matrix)
    problem = QuadraticEiCP(matrices, sign)
    problem.label_order = square_order("A", A, matrices[0].labels)
    return problem


class QuadraticStructure(EiCPStructure):
    """The structure of the linearisation, except that n is the length of the quadratic problem's x."""

    @property
    def n(self) -> int:
        return self.A.n // 2


def quadratic_structure(
    A: Facts, B: Facts, C: Facts, sign: Sign, is_definite: bool | None
) -> QuadraticStructure:
    """Return the structure, given whether -C is positive definite, if that is known."""
    if not A.n == B.n == C.n:
        raise InputError(
            f"the sizes differ: A, B and C have {A.n:,}, {B.n:,} and {C.n:,} rows. Give three of one size."
        )
    if A.least_diagonal <= 0:
        raise InputError(
            f"A is not positive definite, as row {A.least_diagonal_row + 1}, counting from 1, has "
            f"{A.least_diagonal!r} on the diagonal. The problem may have no solution then."
        )
    answers = [A.is_symmetric, B.is_symmetric, C.is_symmetric, is_definite]
    is_symmetric = False if False in answers else None if None in answers else True
    # The signs are not used: the largest eigenvalue would be judged by the linearisation's residual.
    G = Facts(2 * A.n, B.nnz + 2 * C.nnz + A.n, 0.0, 0, False, True, is_symmetric)
    D = Facts(2 * A.n, A.nnz + C.nnz + A.n, 1.0, 0, False, None)
    better: Any = "neither" if is_symmetric is False else "higher" if sign == "positive" else "lower"
    return QuadraticStructure(G, D, declared=Tags(quantity="eigenvalue", better=better))


class QuadraticEiCP(SimplexProblem):
    """What `quadratic_eicp` returns. Its `reformulation` is the `EiCP` that the solvers get."""

    has_objective = False
    structure: QuadraticStructure

    def __init__(self, matrices: list[SquareMatrix], sign: Sign) -> None:
        facts = [matrix.facts for matrix in matrices]
        structure = quadratic_structure(facts[0], facts[1], facts[2], sign, None)
        self.n, self.nnz, self.labels = structure.n, sum(own.nnz for own in facts), matrices[0].labels
        self.sign, self.multipliers = (
            1.0 if sign == "positive" else -1.0,
            [own.multiplier for own in matrices],
        )
        diagonal_of(matrices[0].csr, diagonal := np.empty(self.n))
        self.scale = 1 / np.sqrt(diagonal)
        self.norms = [scaled_bounds(matrix.csr, self.scale)[0] for matrix in matrices]
        A, B, C = (matrix.to_scipy() for matrix in matrices)
        require_conditions(A, C)
        is_symmetric = structure.is_symmetric is not False and is_positive_definite(-C)
        self.structure = quadratic_structure(facts[0], facts[1], facts[2], sign, is_symmetric)
        # The variables are (|λ|x / gamma, x). With this gamma the two halves are of like size.
        self.gamma = gamma = math.sqrt(self.norms[2] / self.norms[0])
        W = -C if is_symmetric else scipy.sparse.diags_array(self.norms[2] * diagonal)
        G = scipy.sparse.block_array(
            [[-self.sign * gamma**2 * B, -gamma * C], [gamma * W, None]], format="csr"
        )
        self._linear = _Linearisation(G, scipy.sparse.block_diag([gamma**2 * A, W], "csr"), symmetrize="none")

    def __repr__(self) -> str:
        return (
            f"QuadraticEiCP(n={self.n}, nnz={self.nnz}, sign={'positive' if self.sign > 0 else 'negative'})"
        )

    def at(self, x: ArrayLike) -> QuadraticPoint:
        return QuadraticPoint(self, self.as_point(x))

    def entries_per_product(self) -> int:
        return self.nnz

    def reformulation(self) -> _Linearisation:
        linear = copy.copy(self._linear)
        linear.original, linear.traces_eigenvalue = self, True
        linear.structure = EiCPStructure(*self.structure)._replace(B=linear.structure.B)
        linear.has_objective = bool(self.structure.is_symmetric)
        return linear

    def lift(self, x: Vector) -> Vector:
        """Return the point of the linearisation that stands for x."""
        z = np.concatenate([abs(self.at(x).eigenvalue) / self.gamma * x, x])
        return z / z.sum()  # type: ignore[no-any-return]

    def restrict(self, z: Vector) -> Vector:
        """Return the x that a point of the linearisation stands for."""
        return z[: self.n] + z[self.n :]


class QuadraticPoint:
    """A quadratic EiCP at x. `eigenvalue` is a root of xᵀ(λ²A + λB + C)x of the right sign, if there is one.

    The residual is that of an EiCP, with D = diag(A)^(-1/2) and s = λ²‖DAD‖∞ + |λ|‖DBD‖∞ + ‖DCD‖∞.
    """

    def __init__(self, problem: QuadraticEiCP, x: Vector) -> None:
        self.problem, self.x, self._products = problem, x, np.empty((3, problem.n))
        for multiplier, product in zip(problem.multipliers, self._products, strict=True):
            multiplier.multiply(x, product, None)
        a, b, c = (dot(x, product) for product in self._products)
        # This is the equation for |λ| / gamma, whose coefficients cannot overflow.
        b, c = problem.sign * b / a / problem.gamma, c / a / problem.gamma**2
        larger = -(b + math.copysign(math.sqrt(max(b * b - 4 * c, 0.0)), b)) / 2
        roots = [root for root in (larger, c / larger if larger else 0.0) if root > 0] or [1.0]
        candidates = [problem.sign * problem.gamma * root for root in roots]
        self._residual, self.eigenvalue = min((self._residual_at(own), own) for own in candidates)

    def _scale_at(self, eigenvalue: float) -> float:
        a, b, c = self.problem.norms
        return (abs(eigenvalue) * a + b) * abs(eigenvalue) + c

    def _residual_at(self, eigenvalue: float) -> float:
        (Ax, Bx, Cx), scale = self._products, self.problem.scale
        w, z = (eigenvalue * (eigenvalue * Ax + Bx) + Cx) * scale / self._scale_at(eigenvalue), self.x / scale
        least = np.minimum(z, w)
        return residual_from(dot(least, least), dot(z, z))

    def residual(self) -> float:
        return self._residual

    def objective(self) -> float:
        return math.nan

    def gradient(self) -> Vector:
        raise InputError("a quadratic EiCP has no objective, and so no gradient.")

    def measures(self) -> Measures:
        z, (Ax, Bx, _), eigenvalue = self.x / self.problem.scale, self._products, self.eigenvalue
        slope = abs(2 * eigenvalue * dot(self.x, Ax) + dot(self.x, Bx)) / dot(z, z)
        uncertainty = self._residual * self._scale_at(eigenvalue) / slope if slope else math.inf
        return Measures(math.nan, eigenvalue, self._residual, uncertainty)


class _Linearisation(EiCP):
    """Its points steer the solvers by their own residual, but report the quadratic problem's measures."""

    original: QuadraticEiCP
    is_reformulation = True

    def at(self, x: ArrayLike) -> EiCPPoint:
        return _LinearisedPoint(self, self.as_point(x))


class _LinearisedPoint(EiCPPoint):
    problem: _Linearisation

    def measures(self) -> Measures:
        original = self.problem.original
        return original.at(original.restrict(self.x)).measures()._replace(objective=self.objective())
