"""The problems of CUTEst, as quadratic programs where they are such, and otherwise as plain functions."""

import operator
from typing import Any

import numpy as np

from rcd_dist.errors import InputError
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.composite.penalty import Penalty
from rcd_dist.problems.composite.problem import Composite
from rcd_dist.problems.composite.smooth import Quadratic
from rcd_dist.problems.functions import s2mpj
from rcd_dist.problems.functions.problem import FunctionProblem, function
from rcd_dist.problems.functions.s2mpj_quadratics import quadratic_terms


class CutestQp(Composite):
    """A quadratic program with the start point of its file. `vectors` is as `quadratic_arrays` returns it."""

    def __init__(self, Q: Any, vectors: Vector) -> None:
        (c, self.x0, lower, upper, a), (b, constant) = vectors[:-2].reshape(5, -1), vectors[-2:]
        super().__init__(
            Quadratic(Q, c, constant=constant), Penalty(0, lower, upper), (a, b) if a.any() else None
        )
        self.usual_start = "x0"


def quadratic_arrays(name: str, size: Any) -> tuple[Any, Vector]:
    """Return the matrix of a quadratic problem, and one vector that holds all its other numbers."""
    native, vectors = s2mpj.load(name, size)
    if (terms := quadratic_terms(native)) is None:
        raise InputError(f"{name} is classed as quadratic, but is not at this size. Give another.")
    Q, c, constant = terms
    return Q, np.hstack([c, *vectors, constant])


def checked_size(size: Any) -> int | tuple[float, ...] | None:
    try:
        if size is None or (isinstance(size, list | tuple) and size):
            return size and tuple(map(float, size))
        if not isinstance(size, bool) and operator.index(size) > 0:
            return operator.index(size)
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"size is {size!r:.60}. Give a number of variables, or a tuple of the file's parameters."
    )


def cutest(instance: str, size: int | tuple[float, ...] | None = None) -> Composite | FunctionProblem:
    """Return a problem of the CUTEst collection, as S2MPJ translates it into Python.

    This needs the extra ``cutest``, which installs the package optiprofiler with all the problems. Those can
    be taken that have an objective, any bounds, and at most one linear equality.

    Parameters
    ----------
    instance : str
        The problem's name, such as "ROSENBR" or "NCVXBQP1".
    size : int or tuple of numbers, optional
        The number of variables, for a problem that has several sizes. A tuple gives the parameters of the
        problem's file instead, such as the grid points in each direction. The default is that of the file.

    Returns
    -------
    Composite or FunctionProblem
        A `Composite` with a `Quadratic` if the objective is quadratic, and otherwise what `function` returns,
        with the gradient and the Hessian. Both have the file's start point as ``x0``, and start there.

    Raises
    ------
    InputError
        If optiprofiler is missing, the name or the size is unknown, or the problem has other constraints.

    References
    ----------
    S. Gratton and Ph. L. Toint, "S2MPJ and CUTEst optimization problems for Matlab, Python and Julia",
    arXiv:2407.07812 (2024).

    Examples
    --------
    >>> import rcd_dist
    >>> result = rcd_dist.solve(rcd_dist.cutest("TORSION1", size=100), "1cd")
    >>> result.status, round(result.objective, 6)
    ('converged', -0.492342)
    >>> rcd_dist.solve(rcd_dist.cutest("ROSENBR")).x.round(3).tolist()
    [1.0, 1.0]
    """
    name, size = s2mpj.known_name(instance), checked_size(size)
    if not s2mpj.why_unfit(name) and s2mpj.is_quadratic(name):
        return CutestQp(*quadratic_arrays(name, size))
    native, (x0, lower, upper, a, b) = s2mpj.load(name, size)

    def evaluate(method: Any, x: Vector, undefined: Any) -> Any:
        """The files compute with Python's floats too, which raise where NumPy's give infinity."""
        try:
            with np.errstate(all="ignore"):
                return method(x)
        except ArithmeticError:
            return undefined

    def fun(x: Vector) -> Any:
        return evaluate(native.fx, x, np.nan)

    def jac(x: Vector) -> Any:
        return evaluate(native.fgx, x, [None, x * np.nan])[1].ravel()

    fun.__name__ = name
    return function(
        fun,
        x0,
        jac,
        np.column_stack([lower, upper]),
        hess=lambda x: native.fgHx(x)[2],
        a=a if a.any() else None,
        b=b,
    )
