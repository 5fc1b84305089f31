"""What the problems on data share: the intercept, and the weight of the penalty."""

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from rcd_dist.base.parameters import Parameters
from rcd_dist.errors import InputError, at
from rcd_dist.kernels.composite.smooth import compute_gradient
from rcd_dist.kernels.runtime.arrays import Csr, Vector
from rcd_dist.problems.composite.penalty import Penalty
from rcd_dist.problems.composite.smooth import Loss
from rcd_dist.problems.inputs.data_sets import ColumnMatrix, labelled_columns
from rcd_dist.problems.inputs.label_order import common_order, vector_order
from rcd_dist.problems.inputs.sparse import MatrixLike
from rcd_dist.problems.inputs.vectors import require_length

BOTH_ALPHAS = "alpha and alpha_ratio exclude each other. Give one of them"
NO_ALPHA = "alpha is missing. Give the weight of the penalty, or else alpha_ratio"
NO_RATIO = "with l1_ratio = 0, no alpha makes all weights 0. Give alpha in place of alpha_ratio"


class _Options(Parameters):
    fit_intercept: bool = False
    alpha_ratio: float = Field(0.0, ge=0)


def features(X: MatrixLike, fit_intercept: bool) -> ColumnMatrix:
    """Return the validated columns of X. An intercept is the weight of a last column of ones."""
    with at("X"):
        columns = labelled_columns(X)
    if fit_intercept is False or not _Options.parse({"fit_intercept": fit_intercept}).fit_intercept:
        return columns
    (indptr, rows, values), (m, n) = columns.transpose, columns.shape
    is_dense = rows.size < values.size
    extended = Csr(
        np.append(indptr, indptr[-1] + np.uint64(m)),
        rows if is_dense else np.append(rows, np.arange(m, dtype=np.uint32)),
        np.append(values, np.ones(m)),
    )
    return ColumnMatrix(extended, (m, n + 1), None, columns.row_order, columns.column_order)


def penalty_weights(
    loss: Loss, alpha: ArrayLike | None, alpha_ratio: float | None, fit_intercept: bool, l1_ratio: float = 1.0
) -> Vector:
    """Return alpha as a vector of length 1 or n, with 0 for an intercept.

    `l1_ratio` is the share of alpha that the l1 term gets.
    """
    if alpha_ratio is not None:
        if alpha is not None:
            raise InputError(f"{BOTH_ALPHAS}.")
        if not l1_ratio:
            raise InputError(f"{NO_RATIO}.")
        ratio = _Options.parse({"alpha_ratio": alpha_ratio}).alpha_ratio
        alpha = loss.derived_alpha = ratio * _steepest_slope(loss, fit_intercept) / l1_ratio
    if alpha is None:
        raise InputError(f"{NO_ALPHA}.")
    common_order(loss.label_order, vector_order("alpha", alpha))
    with at("alpha"):
        weights = Penalty(alpha).terms.l1
        if not fit_intercept:
            return weights
        require_length(weights.size if weights.size > 1 else loss.n - 1, loss.n - 1)
    return np.append(np.broadcast_to(weights, loss.n - 1), 0.0)


def _steepest_slope(loss: Loss, fit_intercept: bool) -> float:
    """Return the least l1 weight at which w = 0 is stationary, with the best intercept if there is one."""
    x, gradient = np.zeros(loss.n), np.empty(loss.n)
    x[-1] = loss.intercept_alone() if fit_intercept else 0.0
    compute_gradient(loss.model, x, *loss.images(x), gradient)
    return float(np.abs(gradient[:-1] if fit_intercept else gradient).max())
