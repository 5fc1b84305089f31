"""The composite problems that have a name. X has m rows, and there is no intercept."""

import math
from typing import Any

from rcd_dist.errors import InputError, at
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.composite.penalty import Penalty
from rcd_dist.problems.composite.problem import Composite
from rcd_dist.problems.composite.smooth import LeastSquares, LogisticLoss, Quadratic, RobustLoss, SvmDualLoss
from rcd_dist.problems.inputs.symmetric import SymmetricMatrix, adopt
from rcd_dist.problems.inputs.vectors import finite_vector


def lasso(X: Any, y: Any, alpha: Any) -> Composite:
    """‖y - Xw‖² / 2m + alpha ‖w‖₁."""
    return Composite(LeastSquares(X, y), _l1(alpha))


def logistic(X: Any, y: Any, alpha: Any = 0.0) -> Composite:
    """The mean of ln(1 + exp(-y_i x_i'w)), plus alpha ‖w‖₁. The larger of y's two labels counts as +1."""
    return Composite(LogisticLoss(X, y), _l1(alpha))


def robust(X: Any, y: Any, alpha: Any = 0.0, c: float = 1.0) -> Composite:
    """The mean of ln(1 + (y_i - x_i'w)² / c²), plus alpha ‖w‖₁."""
    return Composite(RobustLoss(X, y, c), _l1(alpha))


def box_qp(
    Q: Any,
    c: Any = 0.0,
    lower: Any = -math.inf,
    upper: Any = math.inf,
    *,
    a: Any = None,
    b: float = 0.0,
    symmetrize: str | None = None,
) -> Composite:
    """½x'Qx + c'x on lower <= x <= upper, and on a'x = b if there is an a. Q may be indefinite."""
    if a is None and b:
        raise InputError("b belongs to the constraint a'x = b. Give a too, such as a = 1.")
    smooth = Quadratic(Q, c, symmetrize=symmetrize)
    return Composite(smooth, Penalty(lower=lower, upper=upper), None if a is None else (a, b))


def minimised_form(Q: SymmetricMatrix) -> tuple[SymmetricMatrix, Vector]:
    """-Q and -c of a BoxQP file, which states a maximisation."""
    negated = adopt(Q.csr._replace(data=-Q.csr.data))
    assert negated
    assert Q.linear is not None
    return negated, -Q.linear


def svm_dual(X: Any, y: Any, C: float = 1.0) -> Composite:
    """½‖Σ z_i y_i x_i‖² - Σ z_i on 0 <= z <= C with y'z = 0. The larger of y's two labels counts as +1."""
    with at("C"):
        if not finite_vector(C, 1)[0] > 0:
            raise InputError(f"it is {C}, and must be positive.")
    loss = SvmDualLoss(X, y)
    return Composite(loss, Penalty(lower=0.0, upper=C), (loss.signs, 0.0))


def simplex_qp(Q: Any, c: Any = 0.0, *, symmetrize: str | None = None) -> Composite:
    """½x'Qx + c'x on x >= 0 with Σx = 1. Q may be indefinite."""
    return Composite(Quadratic(Q, c, symmetrize=symmetrize), Penalty(lower=0.0), (1.0, 1.0))


def _l1(alpha: Any) -> Penalty:
    with at("alpha"):
        return Penalty(alpha)
