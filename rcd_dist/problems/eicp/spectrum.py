"""All the eigenvalues of a small EiCP, by trying every support.

On its support J, a solution is an eigenvector of (A_JJ, B_JJ). It must be nonnegative, and have w >= 0 off J.
All supports of one size are treated at once, as stacks of matrices.
"""

import itertools
import time
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np

from rcd_dist.base.progress import Display, Progress
from rcd_dist.errors import InputError
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.eicp.problem import EiCP
from rcd_dist.problems.inputs.sparse import MatrixLike

LARGEST_ORDER = 20
_SUPPORTS_AT_ONCE = 2000
_QUIET_SECONDS = 0.5
_EPSILON = float(np.finfo(float).eps)
_NOISE = 4 * _EPSILON
_SAFETY = 8  # on the usual estimate of an eigenvalue's error
_LOOSE, _TIGHT = 1e-6, 1e-11  # tolerances, before and after the work that removes most of the error
_LARGEST_CONDITION_OF_B = 1e4  # Up to this, B_JJ is inverted. Beyond it, the slower QZ algorithm is used.

Candidates = tuple[Vector, Vector, Vector]  # eigenvalues, estimates of their errors, and a row x for each


def pareto_spectrum(
    A: MatrixLike, B: MatrixLike | None = None, *, progress: bool = True
) -> tuple[Vector, Vector]:
    """Return all the eigenvalues of a small EiCP, each with an eigenvector.

    Each of the 2ⁿ - 1 supports is tried, so n is limited to 20. Eigenvalues that differ by no more than
    their rounding errors count as one. A multiple eigenvalue of a submatrix is found if any vector of its
    eigenspace is a solution.

    Parameters
    ----------
    A, B : array_like or SciPy sparse array or matrix, shape (n, n)
        As in `EiCP`, except that they need not be symmetric. By default B is the identity.
    progress : bool, default True
        Whether to show a progress bar on standard error, if this takes more than a moment.

    Returns
    -------
    values : numpy.ndarray, shape (m,)
        The distinct eigenvalues, in rising order.
    vectors : numpy.ndarray, shape (n, m)
        For each, a column x >= 0 that sums to 1. If there are several, it is one with the fewest nonzeros.

    Raises
    ------
    InputError
        If n is above 20, if `EiCP` refuses a matrix, or if A and B are singular on a support for every ν.

    Examples
    --------
    >>> import rcd_dist
    >>> values, vectors = rcd_dist.pareto_spectrum([[2, -1], [-1, 3]])
    >>> values.round(3).tolist()
    [1.382, 2.0, 3.0]
    >>> vectors[:, 0].round(3).tolist()
    [0.618, 0.382]
    """
    return spectrum_of(EiCP(A, B, symmetrize="none"), progress)


def spectrum_of(problem: EiCP, progress: bool = True) -> tuple[Vector, Vector]:
    if (n := problem.n) > LARGEST_ORDER:
        raise InputError(
            f"n = {n:,} is above the limit of {LARGEST_ORDER} for all eigenvalues, as each of the 2^n "
            'supports must be tried. To find many of them, sweep the solver "newton" over many seeds: the '
            "report lists the distinct eigenvalues."
        )
    from scipy.linalg import matrix_balance

    scale = problem.scale if problem.has_b else np.ones(n)
    A, B = (
        np.eye(n) if own is None else own.toarray() * np.outer(scale, scale) for own in problem.to_scipy()
    )
    # A positive diagonal similarity changes no eigenvalue, and takes out the units of the variables.
    sizes = (np.abs(A) / (problem.norm_a or 1.0) + np.abs(B)) * (1 - np.eye(n))
    units = matrix_balance(sizes, permute=False, separate=True)[1][0]
    A, B, scale = A * units / units[:, np.newaxis], B * units / units[:, np.newaxis], scale * units
    unit = 2.0 ** np.frexp(np.abs(A).max())[1]
    search, done, started = _Search(A / unit, B), 0, time.monotonic()
    with ExitStack() as stack:
        show = None
        for supports in _supports(n):
            search.add(supports)
            done += len(supports)
            if show:
                show()
            elif progress and time.monotonic() - started > _QUIET_SECONDS:
                show = stack.enter_context(Display().bar("Supports", 2**n - 1, lambda: Progress(done)))  # noqa: B023
    values, vectors = search.distinct()
    vectors = vectors * scale
    return values * unit + 0.0, (vectors / vectors.sum(axis=1, keepdims=True)).T


def _supports(n: int) -> Iterator[Any]:
    """Yield arrays with a support in each row, the smaller supports first."""
    for size in range(1, n + 1):
        supports = itertools.combinations(range(n), size)
        while some := list(itertools.islice(supports, _SUPPORTS_AT_ONCE)):
            yield np.array(some)


class _Search:
    """Collects the solutions for a B with a unit diagonal, and an A whose norm is about 1."""

    def __init__(self, A: Vector, B: Vector) -> None:
        self.A, self.B, self.found = A, B, list[Candidates]()

    def add(self, supports: Any) -> None:
        values, errors, vectors = self._eigenpairs(supports)
        # Rounding splits a defective eigenvalue into a cluster, but hardly moves the mean of that.
        distances = np.abs(values[:, :, np.newaxis] - values[:, np.newaxis])
        is_close = distances <= np.minimum(errors[:, :, np.newaxis], errors[:, np.newaxis])
        for _ in range(supports.shape[1].bit_length()):
            is_close = (is_close.astype(np.float32) @ is_close.astype(np.float32)) > 0
        sizes = is_close.sum(axis=2)

        rows, places = np.nonzero((sizes == 1) & (values.imag == 0))
        x = vectors[rows, :, places].real
        x *= np.sign(x.sum(axis=1, keepdims=True))
        is_near = x.min(axis=1) > -_LOOSE
        self._add_simple(supports[rows[is_near]], values[rows, places].real[is_near], x[is_near])

        rows, places = np.nonzero((sizes > 1) & (is_close.argmax(axis=2) == np.arange(supports.shape[1])))
        means = np.where(is_close[rows, places], values[rows], 0).sum(axis=1) / sizes[rows, places]
        least = _SAFETY * supports.shape[1] * _EPSILON * self._norms(supports[rows], np.abs(means))
        is_real = np.abs(means.imag) <= least
        self._add_multiple(supports[rows[is_real]], means.real[is_real], least[is_real])

    def _norms(self, supports: Any, sizes: Vector) -> Vector:
        """Return the norm of |A| + size |B| on each support."""
        block = supports[:, :, np.newaxis], supports[:, np.newaxis]
        norms: Vector = sizes * np.linalg.norm(self.B[block], np.inf, axis=(1, 2))
        norms += np.linalg.norm(self.A[block], axis=(1, 2))
        return norms

    def _eigenpairs(self, supports: Any) -> tuple[Any, Vector, Any]:
        """Return the eigenvalues on each support, their estimated errors, and the unit eigenvectors."""
        block = supports[:, :, np.newaxis], supports[:, np.newaxis]
        A, B = self.A[block], self.B[block]
        is_identity = np.count_nonzero(self.B) == len(self.B)
        is_regular = np.full(len(A), True) if is_identity else np.linalg.cond(B) < _LARGEST_CONDITION_OF_B
        values, vectors = np.empty(A.shape[:2], complex), np.empty(A.shape, complex)
        values[is_regular], vectors[is_regular] = np.linalg.eig(
            A if is_identity else np.linalg.solve(B[is_regular], A[is_regular])
        )
        with np.errstate(all="ignore"):
            # The rows of the inverse are the left eigenvectors y with y'Bx = 1.
            images = (vectors if is_identity else B @ vectors)[is_regular]
            # LAPACK may give a multiple eigenvalue one vector twice. Noise keeps the inverse finite.
            images += _NOISE * np.random.default_rng(0).standard_normal(A.shape[1:])
            conditions = np.ones(values.shape)
            conditions[is_regular] = np.linalg.norm(_inverses(images), axis=2)
            for row in np.flatnonzero(~is_regular):
                values[row], conditions[row], vectors[row] = _by_qz(A[row], B[row], supports[row])
        norms = self._norms(supports, np.abs(np.nan_to_num(values)).max(axis=1) * (not is_identity))
        errors = (
            _SAFETY * _EPSILON * norms[:, np.newaxis] * np.nan_to_num(conditions, nan=1e100, posinf=1e100)
        )
        return values, errors, vectors

    def _columns(self, supports: Any) -> Iterator[Vector]:
        return (matrix[:, supports].transpose(1, 0, 2) for matrix in (self.A, self.B))

    @np.errstate(all="ignore")  # What is not finite fails the tests.
    def _add_simple(self, supports: Any, values: Vector, x: Vector) -> None:
        """Refine eigenpairs by Newton steps, and keep those that are solutions to within their errors.

        The refined errors are relative to each entry. Those of LAPACK are relative to the norm, which would
        merge distinct eigenvalues of a matrix whose entries differ widely in size.
        """
        (A, B), k, nu, x = self._columns(supports), supports.shape[1], values[:, None, None], x[:, :, None]
        inside = np.arange(len(supports))[:, None], supports
        bordered = np.block([[(nu * B - A)[inside], (B @ x)[inside]], [x.transpose(0, 2, 1), 0 * nu]])
        inverses = _inverses(bordered)[:, :, :k]
        for _ in range(2):
            step = inverses @ ((nu * B - A) @ x)[inside]
            x, nu = x - step[:, :k], nu - step[:, k:]
        P = nu * B - A
        w, rounding = P @ x, _SAFETY * _EPSILON * (np.abs(nu * B) + np.abs(A)) @ np.abs(x)
        errors = np.abs(inverses) @ (rounding + np.abs(w))[inside]
        slack = rounding + np.abs(P) @ errors[:, :k] + errors[:, k:] * np.abs(B @ x)
        # An entry that may be 0 belongs to a smaller support, which has been tried.
        is_solution = (x > errors[:, :k]).all(axis=(1, 2)) & (w >= -slack).all(axis=(1, 2))
        self._keep(*(own[is_solution] for own in (supports, nu[:, 0, 0], errors[:, k, 0], x[:, :, 0])))

    def _add_multiple(self, supports: Any, values: Vector, errors: Vector) -> None:
        """Look for x >= 0 with w = 0 on the support and w >= 0 off it, by nonnegative least squares."""
        n = len(self.A)
        columns_a, columns_b = self._columns(supports)
        P = values[:, np.newaxis, np.newaxis] * columns_b - columns_a
        P[np.abs(P) <= errors[:, np.newaxis, np.newaxis] * np.abs(columns_b)] = 0
        is_inside = (np.arange(n)[:, np.newaxis] == supports[:, np.newaxis]).any(axis=2)
        # An x with zeros has been tried on a smaller support, and with x > 0 the signs rule out most cases.
        has_plus, has_minus = (P > 0).any(axis=2), (P < 0).any(axis=2)
        for row in np.flatnonzero(
            np.where(is_inside, has_plus == has_minus, has_plus | ~has_minus).all(axis=1)
        ):
            from scipy.optimize import nnls

            if any((np.abs(known - values[row]) <= own + errors[row]).any() for known, own, _ in self.found):
                continue
            rows = P[row] / np.maximum(np.abs(P[row]).max(axis=1, keepdims=True), 1e-300)
            system = np.vstack([np.hstack([rows, -np.eye(n)[:, ~is_inside[row]]]), np.zeros(n)])
            system[n, : supports.shape[1]] = 1
            solution, distance = nnls(system, np.eye(1, n + 1, n).ravel(), maxiter=100 * n)
            if distance < _TIGHT:
                x = solution[np.newaxis, : supports.shape[1]]
                self._keep(supports[[row]], values[[row]], errors[[row]], x)

    def _keep(self, supports: Any, values: Vector, errors: Vector, x: Vector) -> None:
        if values.size:
            np.put_along_axis(full := np.zeros((values.size, len(self.A))), supports, x, axis=1)
            self.found.append((values, errors, full))

    def distinct(self) -> tuple[Vector, Vector]:
        """Return the distinct eigenvalues in rising order, each with the first x that was found for it."""
        if not self.found:
            raise InputError("no eigenvalue was found. Check that B is nonnegative or positive definite.")
        values, errors, x = map(np.concatenate, zip(*self.found, strict=True))
        order = np.argsort(values)
        is_new = np.diff(values[order], prepend=-np.inf) > errors[order] + np.roll(errors[order], 1)
        firsts = np.minimum.reduceat(order, np.flatnonzero(is_new))
        return values[firsts], x[firsts]


def _inverses(matrices: Any) -> Any:
    """Return the inverse of each matrix, or NaN for a singular one."""
    inverses, is_regular = np.full_like(matrices, np.nan), np.linalg.slogdet(matrices).sign != 0
    inverses[is_regular] = np.linalg.inv(matrices[is_regular])
    return inverses


def _by_qz(A: Vector, B: Vector, support: Any) -> tuple[Any, Vector, Any]:
    """Return the eigenvalues, with NaN for an infinite one, their condition numbers, and the eigenvectors."""
    from scipy.linalg import eig

    (alpha, beta), left, right = eig(A, B, left=True, homogeneous_eigvals=True)
    is_infinite = np.abs(beta) <= _TIGHT
    if (is_infinite & (np.abs(alpha) <= _TIGHT * np.abs(A).max())).any():
        raise InputError(
            f"νB - A is singular for every ν in the rows and columns {(support + 1).tolist()}, counting "
            "from 1. The eigenvalues may then fill an interval. Give a positive definite B."
        )
    left, right = (vectors / np.linalg.norm(vectors, axis=0) for vectors in (left, right))
    conditions = 1 / np.abs(np.sum(left.conj() * (B @ right), axis=0))
    return np.where(is_infinite, np.nan, alpha / beta), conditions, right
