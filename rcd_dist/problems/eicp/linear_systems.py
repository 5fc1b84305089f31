"""Linear systems with the pattern of an EiCP's matrices, by SciPy's factorisations or by GMRES.

SciPy's solvers are imported inside the functions, as most runs need none and the import is slow.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, Literal, TypeAlias

import numpy as np
import scipy.sparse

from rcd_dist.base.memory import has_room_for_optional
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.kernels.runtime.deadline import is_past_deadline
from rcd_dist.problems.eicp.pencil import Pencil
from rcd_dist.problems.inputs.sparse import to_scipy

LinearSolver = Literal["dense", "sparse", "gmres"]
Solve: TypeAlias = Callable[[Vector], Vector]

_ALWAYS_DENSE, _LARGEST_SCATTERED = 100, 2000  # values of n
_DENSE_SHARE = 0.05  # A matrix with this share of its entries is factorised as a dense one.
_WIDEST_BAND = 1500  # A sparse factorisation takes about 20 times the cube of this in operations.
_DENSE_COPIES, _BYTES_PER_FACTOR_ENTRY = 6, 24
GMRES_VECTORS, _GMRES_CYCLES = 20, 5


def scaled_matrices(problem: Pencil) -> tuple[scipy.sparse.csr_array, scipy.sparse.csr_array]:
    """Return DAD over its norm, and DBD, for D = diag(B)^(-1/2). Their eigenvalues are over that norm too."""
    A, B = (
        to_scipy(csr, (problem.n,) * 2) if csr.indptr.size > 1 else None for csr in problem.kernel_matrices
    )
    assert A is not None
    if not problem.has_b:
        return A / (problem.norm_a or 1.0), scipy.sparse.eye_array(problem.n, format="csr")
    D = scipy.sparse.diags_array(problem.scale)
    return (D @ A @ D).tocsr() / (problem.norm_a or 1.0), (D @ B @ D).tocsr()


def choose_linear_solver(matrix: scipy.sparse.csr_array) -> LinearSolver:
    """Return a factorisation if the factors of such a matrix fit in memory and take seconds at most."""
    n = matrix.shape[0]
    if n <= _ALWAYS_DENSE:
        return "dense"
    is_dense = matrix.nnz >= _DENSE_SHARE * n * n
    width = n if is_dense else band_width(matrix)
    if is_dense or (6 * width > n and n <= _LARGEST_SCATTERED):
        return "dense" if has_room_for_optional(8 * _DENSE_COPIES * n * n, 0) else "gmres"
    # This is the size of the factors of a mesh, whose widest separator becomes a dense block.
    entries = matrix.nnz + n * min(2 * width, 6 * math.sqrt(width)) + 4 * width**2
    fits = width <= _WIDEST_BAND and has_room_for_optional(int(_BYTES_PER_FACTOR_ENTRY * entries), 0)
    return "sparse" if fits else "gmres"


def band_width(matrix: scipy.sparse.csr_array) -> float:
    """Return the root mean square of the rows' half bandwidths, in the reverse Cuthill-McKee order."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    n = matrix.shape[0]
    pattern = scipy.sparse.csr_array((np.ones(matrix.nnz, bool), matrix.indices, matrix.indptr), (n, n))
    pattern = (pattern + pattern.T + scipy.sparse.eye_array(n, dtype=bool)).tocsr()
    places = np.empty(n, np.int32)
    places[reverse_cuthill_mckee(pattern, symmetric_mode=True)] = np.arange(n)
    widths = places - np.minimum.reduceat(places[pattern.indices], pattern.indptr[:-1])
    return math.sqrt(np.mean(np.square(widths, dtype=float)))


def factorised(matrix: Any, ordering: str | None = None) -> Solve:
    """Return a function that solves with a NumPy or SciPy matrix, or is not finite if that is singular.

    `ordering` is one of SuperLU's, for a sparse matrix that needs no pivoting.
    """
    from scipy.linalg.lapack import dgetrf, dgetrs
    from scipy.sparse.linalg import splu

    if isinstance(matrix, np.ndarray):
        factors, pivots, _ = dgetrf(matrix.T)  # The transpose is in LAPACK's order.
        return lambda right_side: dgetrs(factors, pivots, right_side, trans=1)[0]
    on_diagonal = {"permc_spec": ordering, "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    try:
        return splu(matrix.tocsc(), **on_diagonal if ordering else {}).solve  # type: ignore[no-any-return]
    except RuntimeError:
        return functools.partial(np.full_like, fill_value=math.nan)


def bordered(J: Any, columns: Vector, rows: Vector, method: LinearSolver, rtol: float) -> Solve:
    """Return a function that solves with J, extended by a few columns on its right and then rows below.

    `rtol` is the relative residual at which GMRES stops.
    """
    n = J.shape[0]

    def multiply(v: Vector) -> Vector:
        return np.concatenate([J @ v[:n] + columns @ v[n:], rows @ v])

    if method == "gmres":
        sizes = np.abs(J.diagonal())
        sizes = np.append(np.maximum(sizes, 1e-3 * abs(J).sum(axis=1) + 1e-100), np.ones(len(rows)))
        return functools.partial(_gmres, multiply, sizes, rtol)
    # Factorising the border too would fill a sparse matrix. J is singular at a solution, but one step of
    # refinement makes block elimination stable all the same.
    solve = factorised(J)
    images = solve(columns)
    solve_corner = factorised(rows[:, n:] - rows[:, :n] @ images)

    def eliminate(right_side: Vector) -> Vector:
        head = solve(right_side[:n])
        tail = solve_corner(right_side[n:] - rows[:, :n] @ head)
        return np.concatenate([head - images @ tail, tail])

    return lambda right_side: (first := eliminate(right_side)) + eliminate(right_side - multiply(first))


def _gmres(multiply: Solve, sizes: Vector, rtol: float, right_side: Vector) -> Vector:
    """Solve with the diagonal `sizes` as a preconditioner. A solution that misses `rtol` is returned too."""
    from scipy.sparse.linalg import LinearOperator, gmres

    operator = LinearOperator((sizes.size,) * 2, lambda v: multiply(v / sizes), dtype=float)
    solution = np.zeros(sizes.size)
    for _ in range(_GMRES_CYCLES):
        solution, is_short = gmres(
            operator, right_side, solution, rtol=rtol, restart=GMRES_VECTORS, maxiter=1
        )
        if not is_short or is_past_deadline():
            break
    return solution / sizes
