"""Functions that build the common composite problems, such as the lasso."""

from __future__ import annotations

import math

from numpy.typing import ArrayLike

from rcd_dist.errors import InputError, at
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.composite.constraint import constraint_of
from rcd_dist.problems.composite.linear_models import features, penalty_weights
from rcd_dist.problems.composite.penalty import Penalty
from rcd_dist.problems.composite.problem import Composite
from rcd_dist.problems.composite.smooth import (
    LeastSquares,
    LogisticLoss,
    Loss,
    Quadratic,
    RobustLoss,
    SvmDualLoss,
)
from rcd_dist.problems.inputs.sparse import MatrixLike
from rcd_dist.problems.inputs.symmetric import SquareMatrix, Symmetrize, wrap_square
from rcd_dist.problems.inputs.vectors import finite_vector


def lasso(
    X: MatrixLike,
    y: ArrayLike,
    alpha: ArrayLike | None = None,
    *,
    alpha_ratio: float | None = None,
    fit_intercept: bool = False,
) -> Composite:
    """Return the lasso problem: least squares with an l1 penalty.

    For m examples, the problem is::

        minimise ‖y - Xw‖² / (2m) + alpha·‖w‖₁.

    Parameters
    ----------
    X : array_like or SciPy sparse array or matrix, shape (m, n)
        The features, with one row for each example. They are copied.
    y : array_like, shape (m,)
        The targets.
    alpha : float or array_like of shape (n,), optional
        The nonnegative weight of the penalty, or one weight for each feature. Give this or `alpha_ratio`.
    alpha_ratio : float, optional
        Sets `alpha` to this share of the least one at which w = 0 is a solution.
    fit_intercept : bool, default False
        Whether to add an intercept to Xw. It has no penalty, and is the last entry of a result's ``x``.

    Returns
    -------
    Composite
        The problem, to pass to `solve`.

    Raises
    ------
    InputError
        If the shapes do not match, an entry is not finite, `alpha` is negative, or not exactly one of `alpha`
        and `alpha_ratio` is given.

    Examples
    --------
    With X = I, each target shrinks towards 0 by m·alpha, which is 1 here.

    >>> import rcd_dist
    >>> problem = rcd_dist.lasso([[1, 0], [0, 1]], [3, 0.5], alpha=0.5)
    >>> rcd_dist.solve(problem).x.round(3).tolist()
    [2.0, 0.0]
    """
    return _with_l1(LeastSquares(features(X, fit_intercept), y), alpha, alpha_ratio, fit_intercept)


def logistic(
    X: MatrixLike,
    y: ArrayLike,
    alpha: ArrayLike | None = None,
    *,
    alpha_ratio: float | None = None,
    fit_intercept: bool = False,
) -> Composite:
    """Return a logistic regression problem with an l1 penalty.

    For m examples xᵢ with the labels yᵢ = ±1, the problem is::

        minimise (1/m) Σ ln(1 + exp(-yᵢ·xᵢᵀw)) + alpha·‖w‖₁.

    If the classes are separable and `alpha` is 0, there is no minimiser.

    Parameters
    ----------
    X : array_like or SciPy sparse array or matrix, shape (m, n)
        The features, with one row for each example. They are copied.
    y : array_like, shape (m,)
        The labels, with exactly two different values. The larger counts as +1, and the smaller as -1.
    alpha : float or array_like of shape (n,), default 0
        The nonnegative weight of the penalty, or one weight for each feature.
    alpha_ratio, fit_intercept
        As for `lasso`.

    Returns
    -------
    Composite
        The problem, to pass to `solve`.

    Raises
    ------
    InputError
        If `y` does not have exactly two different values, the shapes do not match, an entry is not finite,
        or `alpha` is negative.

    Examples
    --------
    With one constant feature, the weight is the logarithm of the odds, here ln 2.

    >>> import rcd_dist
    >>> problem = rcd_dist.logistic([[1], [1], [1]], [1, 1, 0])
    >>> rcd_dist.solve(problem).x.round(3).tolist()
    [0.693]
    """
    alpha = 0.0 if alpha is None and alpha_ratio is None else alpha
    return _with_l1(LogisticLoss(features(X, fit_intercept), y), alpha, alpha_ratio, fit_intercept)


def robust(
    X: MatrixLike,
    y: ArrayLike,
    alpha: ArrayLike | None = None,
    c: float = 1.0,
    *,
    alpha_ratio: float | None = None,
    fit_intercept: bool = False,
) -> Composite:
    """Return a robust regression problem: the Cauchy loss with an l1 penalty.

    For m examples xᵢ, the problem is::

        minimise (1/m) Σ ln(1 + (yᵢ - xᵢᵀw)² / c²) + alpha·‖w‖₁.

    It is not convex, so the result of a run can depend on its start.

    Parameters
    ----------
    X : array_like or SciPy sparse array or matrix, shape (m, n)
        The features, with one row for each example. They are copied.
    y : array_like, shape (m,)
        The targets.
    alpha : float or array_like of shape (n,), default 0
        The nonnegative weight of the penalty, or one weight for each feature.
    c : float, default 1.0
        The positive size of a typical error. Errors much larger than this have little influence.
    alpha_ratio, fit_intercept
        As for `lasso`.

    Returns
    -------
    Composite
        The problem, to pass to `solve`.

    Raises
    ------
    InputError
        If the shapes do not match, an entry is not finite, `alpha` is negative, or `c` is not positive.

    Examples
    --------
    The outlier hardly moves the fit. Least squares would give the mean, 25.75.

    >>> import rcd_dist
    >>> problem = rcd_dist.robust([[1], [1], [1], [1]], [1, 1, 1, 100])
    >>> rcd_dist.solve(problem, start="zero").x.round(2).tolist()
    [1.0]
    """
    alpha = 0.0 if alpha is None and alpha_ratio is None else alpha
    return _with_l1(RobustLoss(features(X, fit_intercept), y, c), alpha, alpha_ratio, fit_intercept)


def box_qp(
    Q: MatrixLike,
    c: ArrayLike = 0.0,
    lower: ArrayLike = -math.inf,
    upper: ArrayLike = math.inf,
    *,
    a: ArrayLike | None = None,
    b: float = 0.0,
    symmetrize: Symmetrize | None = None,
) -> Composite:
    """Return a quadratic problem with bounds, and optionally one linear constraint.

    The problem is::

        minimise ½ xᵀQx + cᵀx   subject to lower ≤ x ≤ upper,   and aᵀx = b if a is given.

    Parameters
    ----------
    Q : array_like or SciPy sparse array or matrix, shape (n, n)
        A real symmetric matrix, which may be indefinite. It is copied.
    c : float or array_like of shape (n,), default 0.0
        The linear term. One number stands for all entries.
    lower : float or array_like of shape (n,), default -inf
        The lower bounds. One number stands for all entries.
    upper : float or array_like of shape (n,), default inf
        The upper bounds. One number stands for all entries.
    a : float or array_like of shape (n,), optional
        The constraint's coefficients, which may have any signs and zeros. One number stands for all
        entries. By default there is no constraint.
    b : float, default 0.0
        The constraint's right side.
    symmetrize : {"mean", "max"}, optional
        Replace the entries (i, j) and (j, i) of `Q` by their mean or their maximum. By default, `Q` must be
        symmetric up to rounding.

    Returns
    -------
    Composite
        The problem, to pass to `solve`.

    Raises
    ------
    InputError
        If `Q` is not finite, square and symmetric, the lengths do not match, no point is feasible, or a
        nonzero `b` is given without `a`.

    Examples
    --------
    With Q = I, the solution is -c clipped to the bounds.

    >>> import rcd_dist
    >>> problem = rcd_dist.box_qp([[1, 0], [0, 1]], c=[-2, -0.5], lower=0, upper=1)
    >>> rcd_dist.solve(problem).x.round(3).tolist()
    [1.0, 0.5]
    """
    constraint = constraint_of(a, b)
    smooth = Quadratic(Q, c, symmetrize=symmetrize)
    return Composite(smooth, Penalty(lower=lower, upper=upper), constraint)


def minimised_form(Q: SquareMatrix) -> tuple[SquareMatrix, Vector]:
    """Return -Q and -c for the matrix of a BoxQP file, as such a file states a maximisation."""
    negated = wrap_square(Q.csr._replace(data=-Q.csr.data))
    assert Q.linear is not None
    return negated, -Q.linear


def svm_dual(X: MatrixLike, y: ArrayLike, C: float = 1.0, *, fit_intercept: bool = True) -> Composite:
    """Return the dual problem of a linear support vector machine.

    It has one variable zᵢ for each example xᵢ, whose label is yᵢ = ±1::

        minimise ½ ‖Σ zᵢ·yᵢ·xᵢ‖² - Σ zᵢ   subject to 0 ≤ z ≤ C and yᵀz = 0.

    The classifier's weights are w = Σ zᵢ·yᵢ·xᵢ.

    Parameters
    ----------
    X : array_like or SciPy sparse array or matrix, shape (m, n)
        The features, with one row for each example. They are copied.
    y : array_like, shape (m,)
        The labels, with exactly two different values. The larger counts as +1, and the smaller as -1.
    C : float, default 1.0
        The positive weight of the hinge loss in the primal problem, and so the upper bound of each zᵢ.
    fit_intercept : bool, default True
        Whether the classifier has an intercept. Without one, there is no constraint yᵀz = 0.

    Returns
    -------
    Composite
        The problem in m variables, to pass to `solve`.

    Raises
    ------
    InputError
        If `y` does not have exactly two different values, the shapes do not match, an entry is not finite,
        or `C` is not positive.

    Examples
    --------
    The points 1 and -1 are both support vectors, and give w = 0.5 + 0.5 = 1.

    >>> import rcd_dist
    >>> problem = rcd_dist.svm_dual([[1], [-1]], [1, -1])
    >>> rcd_dist.solve(problem).x.round(3).tolist()
    [0.5, 0.5]
    """
    with at("C"):
        if not finite_vector(C, 1)[0] > 0:
            raise InputError(f"it is {C}, and must be positive.")
    loss = SvmDualLoss(X, y)
    return Composite(loss, Penalty(lower=0.0, upper=C), (loss.signs, 0.0) if fit_intercept else None)


def simplex_qp(Q: MatrixLike, c: ArrayLike = 0.0, *, symmetrize: Symmetrize | None = None) -> Composite:
    """Return a quadratic problem on the simplex.

    The problem is::

        minimise ½ xᵀQx + cᵀx   subject to x ≥ 0 and Σ xᵢ = 1.

    Parameters
    ----------
    Q : array_like or SciPy sparse array or matrix, shape (n, n)
        A real symmetric matrix, which may be indefinite. It is copied.
    c : float or array_like of shape (n,), default 0.0
        The linear term. One number stands for all entries.
    symmetrize : {"mean", "max"}, optional
        Replace the entries (i, j) and (j, i) of `Q` by their mean or their maximum. By default, `Q` must be
        symmetric up to rounding.

    Returns
    -------
    Composite
        The problem, to pass to `solve`.

    Raises
    ------
    InputError
        If `Q` is not square and symmetric, if `c` has the wrong length, or if an entry is not finite.

    Examples
    --------
    For a positive diagonal Q and c = 0, each xᵢ is proportional to 1 / Qᵢᵢ.

    >>> import rcd_dist
    >>> problem = rcd_dist.simplex_qp([[1, 0], [0, 3]])
    >>> rcd_dist.solve(problem).x.round(3).tolist()
    [0.75, 0.25]
    """
    return Composite(Quadratic(Q, c, symmetrize=symmetrize), Penalty(lower=0.0), (1.0, 1.0))


def _with_l1(
    loss: Loss, alpha: ArrayLike | None, alpha_ratio: float | None, fit_intercept: bool
) -> Composite:
    return Composite(loss, Penalty(penalty_weights(loss, alpha, alpha_ratio, fit_intercept)))
