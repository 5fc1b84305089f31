"""The Perron vector of any nonnegative matrix, by its strongly connected components and Noda's iteration.

The spectral radius is the largest of those of the components. Take a component that has it, and that no other
such component can reach. The nodes that can reach it then have a positive eigenvector of a simple eigenvalue,
so defective eigenvalues, which defeat Krylov methods, never arise.
"""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.kernels.runtime.deadline import is_past_deadline
from rcd_dist.problems.eicp.linear_systems import band_width, choose_linear_solver, factorised

_ROUNDING = 1e-14  # relative to the spectral radius
_MOST_FACTORISATIONS, _SOLVES_PER_FACTORISATION = 500, 4
_SMALL_COMPONENT = 1000  # Components up to this size are factorised together.
_ARNOLDI_VECTORS, _FEW_RESTARTS, _MOST_RESTARTS, _MOST_POWER_STEPS = 12, 40, 1000, 300
_LEAST_FOR_ARNOLDI, _NARROW_BAND = 200, 200  # With less of either, factorising is quick.
_TINY = 1e-100


class _OutOfTimeError(Exception):
    pass


def arnoldi_vector(
    pattern: scipy.sparse.csr_array, multiply: Callable[[Vector], Vector], x: Vector, tol: float
) -> Vector | None:
    """Return ARPACK's Perron vector from the start x, or None if `perron_vector` is the better way."""
    from scipy.sparse.csgraph import connected_components

    sizes = np.bincount(connected_components(pattern, connection="strong")[1])
    # It needs one giant component. Two that are alike may make the eigenvalue defective.
    if sizes.max() < max(_LEAST_FOR_ARNOLDI, x.size / 8) or np.count_nonzero(sizes > sizes.max() / 8) > 1:
        return None
    found = _rightmost_vector(multiply, x, tol, _FEW_RESTARTS)
    if found is None and band_width(pattern) > _NARROW_BAND:
        return _rightmost_vector(multiply, x, tol, _MOST_RESTARTS)
    return found


def _rightmost_vector(
    multiply: Callable[[Vector], Vector], x: Vector, tol: float, restarts: int
) -> Vector | None:
    """Return the absolute values of ARPACK's eigenvector for the rightmost eigenvalue, if it finds one."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    def product(v: Vector) -> Vector:
        if is_past_deadline():
            raise _OutOfTimeError
        return multiply(v)

    # Before SciPy 1.17, ARPACK has its own generator. It draws only when it meets an invariant subspace.
    seeding = {"rng": 0} if "rng" in inspect.signature(eigs).parameters else {}
    operator = LinearOperator((x.size, x.size), product, dtype=float)
    try:
        found = eigs(
            operator, 1, which="LR", v0=x, ncv=_ARNOLDI_VECTORS, tol=tol, maxiter=restarts, **seeding
        )
    except (ArpackError, _OutOfTimeError):
        return None
    return np.abs(found[1][:, 0])  # type: ignore[no-any-return]


def perron_vector(M: scipy.sparse.csr_array) -> tuple[Vector, float, float]:
    """Return an eigenvector x >= 0 for the spectral radius of M, and a lower and an upper bound on that."""
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(M, connection="strong")
    nodes, ceiling, method = np.arange(labels.size), math.inf, None
    if count > 1:
        lower, upper = _radii(M, labels)
        nodes = _nodes_that_reach(M, labels, upper >= lower.max() * (1 - 10 * _ROUNDING))
        # SciPy numbers the components against the edges, so this order makes M block triangular.
        nodes, ceiling = nodes[np.argsort(-labels[nodes], stable=True)], upper.max()
        method = "NATURAL" if np.bincount(labels[nodes]).max() <= _SMALL_COMPONENT else None
    x = np.zeros(labels.size)
    x[nodes], least, greatest = _refined(M[nodes][:, nodes], np.zeros(nodes.size, int), method, ceiling)
    return x, least[0], ceiling if count > 1 else greatest[0]


def _radii(M: scipy.sparse.csr_array, labels: Any) -> tuple[Vector, Vector]:
    """Return bounds on the spectral radius of each component. Those of the largest radii are tight."""
    sizes, inner = np.bincount(labels), M.copy()
    inner.data[np.repeat(labels, np.diff(M.indptr)) != labels[M.indices]] = 0
    inner.eliminate_zeros()
    lower, upper = _bounds(inner.sum(axis=1), labels)
    is_open = (lower < upper) & (upper >= lower.max())
    large = np.flatnonzero(is_open & (sizes > _SMALL_COMPONENT))
    for group in filter(len, [np.flatnonzero(is_open & (sizes <= _SMALL_COMPONENT)), *large[:, np.newaxis]]):
        nodes = np.flatnonzero(np.isin(labels, group))
        _, lower[group], upper[group] = _refined(inner[nodes][:, nodes], group.searchsorted(labels[nodes]))
    return lower, upper


def _nodes_that_reach(M: scipy.sparse.csr_array, labels: Any, is_largest: Any) -> Any:
    """Return the nodes with a path to a component that `is_largest` marks, and that no other such reaches."""
    from scipy.sparse.csgraph import breadth_first_order

    reverse, node = M.T.tocsr(), int(is_largest[labels].argmax())
    while True:
        found = breadth_first_order(reverse, node, return_predecessors=False)
        if not (rivals := found[is_largest[labels[found]] & (labels[found] != labels[node])]).size:
            return np.sort(found)
        node = int(rivals[-1])


def _bounds(ratios: Vector, labels: Any) -> tuple[Vector, Vector]:
    """Return the least and the greatest ratio for each label."""
    lower, upper = np.full(labels.max() + 1, np.inf), np.zeros(labels.max() + 1)
    np.minimum.at(lower, labels, ratios)
    np.maximum.at(upper, labels, ratios)
    return lower, upper


def _refined(
    M: scipy.sparse.csr_array, labels: Any, ordering: str | None = None, ceiling: float = math.inf
) -> tuple[Vector, Vector, Vector]:
    """Return a positive eigenvector for each diagonal block of M, and the bounds on their eigenvalues.

    M is overwritten by X⁻¹MX, with the iterate on the diagonal of X. Its row sums are then the ratios of
    Collatz and Wielandt. The iterate is kept as its logarithm, as its entries may span any range.
    `ordering` is one that is known to give small factors, and `ceiling` a known upper bound.
    """
    method = "sparse" if ordering or labels.any() else choose_linear_solver(M)
    logarithms, lengths, ones = np.zeros(labels.size), np.diff(M.indptr), np.ones(labels.size)
    for step in range((steps := _MOST_POWER_STEPS if method == "gmres" else _MOST_FACTORISATIONS) + 1):
        lower, upper = _bounds(ratios := M @ ones, labels)
        is_settled = (upper - lower <= _ROUNDING * upper) | (upper < lower.max())
        if is_settled.all() or step == steps or is_past_deadline():
            break
        if method != "gmres":
            y = _inverse_iteration(M, np.minimum(upper, ceiling)[labels], method == "dense", ordering)
            if not np.isfinite(y).all():  # A shift that is further from the radius makes y overflow later.
                y, ceiling = _inverse_iteration(M, upper[labels], method == "dense", ordering), math.inf
        elif not step and (found := _rightmost_vector(M.dot, ones, _ROUNDING, _MOST_RESTARTS)) is not None:
            y = found + _ROUNDING * found.max()
        else:  # Power steps mend the small entries, which ARPACK knows only to within the large ones.
            y = ratios + np.median(ratios) / 2
        if not np.isfinite(y).all():
            break
        y = np.maximum(y / _bounds(y, labels)[1][labels], _TINY)
        M.data *= y[M.indices] / np.repeat(y, lengths)
        logarithms += np.log(y)
    return np.exp(logarithms - logarithms.max()), lower, upper


def _inverse_iteration(
    M: scipy.sparse.csr_array, shifts: Vector, is_dense: bool, ordering: str | None
) -> Vector:
    """Take a few steps from the vector of ones. The shifts exceed the radii, so all stay positive."""
    shifted = scipy.sparse.eye_array(shifts.size) - scipy.sparse.diags_array((1 - _ROUNDING) / shifts) @ M
    solve = factorised(shifted.toarray() if is_dense else shifted, ordering or "MMD_AT_PLUS_A")
    y = np.ones(shifts.size)
    for _ in range(_SOLVES_PER_FACTORISATION):
        y = solve(y)
    return np.abs(y)
