"""Tests of the conditions under which a quadratic EiCP has solutions, and a symmetric linearisation."""

import numpy as np
import scipy.sparse

from rcd_dist.errors import InputError

_LARGEST_FOR_FULL_TEST = 2000  # rows
_ROUNDING = 1e-12


def require_conditions(A: scipy.sparse.csr_array, C: scipy.sparse.csr_array) -> None:
    """Raise InputError if A, whose diagonal is positive, or C is seen to break its condition."""
    if A.data.min() < 0 and not is_positive_definite(A + A.T):
        raise InputError(
            "A is not positive definite, so the problem may have no solution. Give an A that is positive "
            "definite, or nonnegative with a positive diagonal."
        )
    if witness := _nonnegative_image(C):
        raise InputError(
            f"Cx >= 0 for {witness}. So λ = 0 is a solution, and there may be none of either sign. Give a C "
            "for which no nonzero x >= 0 has Cx >= 0, such as a negative definite one. Check its sign too: "
            "w = (λ²A + λB + C)x."
        )


def is_positive_definite(matrix: scipy.sparse.csr_array) -> bool:
    """Test a symmetric matrix. A large one passes if a few Lanczos steps find nothing against it."""
    from scipy.linalg.lapack import dpotrf
    from scipy.sparse.linalg import ArpackError, eigsh

    n, diagonal = matrix.shape[0], matrix.diagonal()
    if not diagonal.min() > 0:
        return False
    if (abs(matrix).sum(axis=1) < (2 - _ROUNDING) * diagonal).all():
        return True
    D = scipy.sparse.diags_array(1 / np.sqrt(diagonal))
    scaled = D @ matrix @ D
    if n <= _LARGEST_FOR_FULL_TEST:
        return not dpotrf(scaled.toarray() - _ROUNDING * np.eye(n))[1]
    try:
        # ARPACK's tolerance is relative to the eigenvalue, which the shift keeps away from 0.
        start, shifted = np.random.default_rng(0).standard_normal(n), scaled + scipy.sparse.eye_array(n)
        return bool(eigsh(shifted, 1, which="SA", v0=start, tol=1e-3, maxiter=20)[0][0] > 1)
    except ArpackError:
        return True


def _nonnegative_image(C: scipy.sparse.csr_array) -> str:
    """Describe a nonzero x >= 0 with Cx >= 0, or return "" if none is found."""
    n = C.shape[0]
    if (C.sum(axis=0) < 0).all():  # Every such x then has ΣCx < 0.
        return ""
    if (columns := np.flatnonzero(C.minimum(0).sum(axis=0) == 0)).size:
        return f"the vertex x = e{columns[0] + 1}, counting from 1"
    if (C.sum(axis=1) >= 0).all():
        return "x = (1, ..., 1)"
    if n > _LARGEST_FOR_FULL_TEST or is_positive_definite(-C - C.T):
        return ""
    from scipy.optimize import nnls

    rows = C.toarray()
    rows /= np.maximum(np.abs(rows).max(axis=0), 1e-300)
    rows /= np.maximum(np.abs(rows).max(axis=1, keepdims=True), 1e-300)
    system = np.block([[rows, -np.eye(n)], [np.ones(n), np.zeros(n)]])
    distance = nnls(system, np.eye(1, n + 1, n).ravel(), maxiter=30 * n)[1]
    return "a nonzero x >= 0" if distance < _ROUNDING else ""
