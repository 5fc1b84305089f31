"""The matrix of a quadratic objective, from the group partially separable form in which S2MPJ holds it."""

import itertools
from typing import Any

import numpy as np
import scipy.sparse

from rcd_dist.kernels.runtime.arrays import Vector

_ROUNDING = 1e-10


@np.errstate(all="ignore")
def quadratic_terms(native: Any) -> tuple[scipy.sparse.csr_array, Vector, float] | None:
    """Return Q, c and f(0), or None unless the objective agrees with that quadratic at some points."""
    try:
        Q, c, constant = _taylor_terms(native)
        for scale in (1, 100):
            x = scale * np.random.default_rng(0).standard_normal(native.n)
            size = abs(constant) + np.abs(c) @ np.abs(x) + np.abs(x) @ (abs(Q) @ np.abs(x))
            if not abs(native.fx(x) - (constant + c @ x + x @ (Q @ x) / 2)) <= _ROUNDING * size:
                return None
    except (ArithmeticError, ValueError):
        return None
    return Q, c, constant


def _taylor_terms(native: Any) -> tuple[scipy.sparse.csr_array, Vector, float]:
    """Return the Hessian, the gradient and the value at 0.

    The objective is x'Hx / 2 plus a sum over groups. Each is a function of a linear form plus a weighted sum
    of elements, which have few variables. S2MPJ's own Hessian takes a time of the order of n for each group.
    """
    n, groups = native.n, [int(group) for group in getattr(native, "objgrps", ())]
    native.getglobs()
    inner = scipy.sparse.lil_array((max(groups, default=0) + 1, n))  # the gradients of the groups' arguments
    slopes, curvatures, constant = np.zeros(inner.shape[0]), np.zeros(inner.shape[0]), 0.0
    Q = scipy.sparse.dok_array((n, n))
    for group in groups:
        argument, hessians = -_number(_item(native, "gconst", group, 0.0)), []
        for position, element in enumerate(_item(native, "grelt", group, ())):
            weights, members = _item(native, "grelw", group, None), list(native.elvar[element])
            weight = 1.0 if weights is None else weights[position]
            function = getattr(native, native.elftype[element])
            value, gradient, hessian = function(native, 3, np.zeros((len(members), 1)), element)
            argument += weight * _number(value)
            for i, entry in zip(members, np.ravel(gradient), strict=True):
                if entry:
                    inner[group, i] += weight * entry
            hessians.append((members, weight * np.asarray(hessian)))
        sort, scale = _item(native, "grftype", group, "TRIVIAL"), _item(native, "gscale", group, 1.0) or 1.0
        outer = (argument, 1, 0) if sort == "TRIVIAL" else getattr(native, sort)(native, 3, argument, group)
        value, slopes[group], curvatures[group] = (_number(own) / scale for own in outer)
        constant += value
        for members, hessian in hessians:
            for (i, j), entry in zip(itertools.product(members, members), hessian.flat, strict=True):
                Q[i, j] += slopes[group] * entry
    linear = scipy.sparse.csr_array(getattr(native, "A", inner.shape), copy=True)
    linear.resize(inner.shape)
    J = linear + inner.tocsr()
    total = (
        Q.tocsr()
        + J.T @ scipy.sparse.diags_array(curvatures) @ J
        + scipy.sparse.csr_array(getattr(native, "H", (n, n)))
    )
    return scipy.sparse.csr_array((total + total.T) / 2), J.T @ slopes, constant


def _item(native: Any, attribute: str, group: int, default: Any) -> Any:
    """Return a group's entry of a list that may be missing, be short, or hold None."""
    items = getattr(native, attribute, ())
    return default if group >= len(items) or items[group] is None else items[group]


def _number(value: Any) -> float:
    return float(np.asarray(value).item())
