"""A smooth problem that is given by plain Python functions, as for `scipy.optimize.minimize`."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Collection, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from rcd_dist.base.tracebacks import name_of
from rcd_dist.errors import InputError, at
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.base import Assessment, Measures
from rcd_dist.problems.composite.accuracy.derivatives import disagreeing_slopes, random_step
from rcd_dist.problems.composite.constraint import constraint_of
from rcd_dist.problems.composite.penalty import Penalty
from rcd_dist.problems.composite.starts import named_start
from rcd_dist.problems.functions.arguments import bound_vectors, linear_equality
from rcd_dist.problems.functions.base import FunctionBase, FunctionStructure, Units
from rcd_dist.problems.functions.point import FunctionPoint
from rcd_dist.problems.functions.residual import curvature_near, sizes_at, step_length, units_at
from rcd_dist.problems.inputs.label_order import vector_order
from rcd_dist.problems.inputs.vectors import finite_vector, real_vector

if TYPE_CHECKING:
    from scipy.optimize import Bounds, LinearConstraint

DIFFERENCES = (None, False, "2-point", "3-point")  # the values of `jac` and `hess` that give no derivative
_SECOND_POINT = 0.16  # The derivatives are also tested at this share of the size of x away from it.
_ROUNDING = 1e-14
_NO_JAC = "there is no jac, so the gradient is taken from differences of fun"


class FunctionProblem(FunctionBase):
    """What `function` returns."""

    usual_start = "x0"

    def __init__(
        self,
        x0: ArrayLike,
        penalty: Penalty,
        constraint: tuple[ArrayLike, float] | None,
        args: tuple[Any, ...],
        **functions: Any,
    ) -> None:
        with at("x0"):
            self.x0 = finite_vector(x0, real_vector(x0).size)
        super().__init__(self.x0.size, penalty, constraint, vector_order("x0", x0))
        vars(self).update(functions, args=args)
        self.structure = FunctionStructure.of(
            self.n,
            bool(self.a.size),
            partial=self.partial is not None,
            no_bounds=not penalty.has_bounds,
            no_penalty=not penalty.has_weights,
        )

    def __repr__(self) -> str:
        return f"function({name_of(self.fun)}, n={self.n}, {self.structure.family})"

    def at(self, x: ArrayLike) -> FunctionPoint:
        return FunctionPoint(self, self.as_point(x))

    @functools.cached_property
    def units(self) -> Units:
        return units_at(self, self.project(self.x0))

    def with_product_count(self, traced: Collection[str] = ()) -> Self:
        _ = self.units  # This is measured now, so that no run is charged for it.
        return super().with_product_count(traced)

    def least_residual(self, x: Vector, gradient: Vector) -> float:
        return step_length(self, x, gradient, self.units)

    @np.errstate(all="ignore")  # A trial point may lie outside the function's domain.
    def assess(
        self, point: FunctionPoint, measures: Measures, iterations: int, tol: float | None
    ) -> Assessment:
        if self.uses_differences:
            return Assessment(doubt=_NO_JAC, is_solution=True)
        if not math.isfinite(measures.objective):  # A wrong derivative may be the cause.
            point = self.at(self.project(self.x0))
        if not math.isfinite(point.objective()):
            return Assessment()
        x, sizes = point.x, sizes_at(self, point.x)
        unit = curvature_near(self, x, point.gradient(), sizes) / math.sqrt(self.n)
        step = random_step(self, x, sizes, np.random.default_rng(0))
        # A derivative that is wrong by a factor is right where it is 0, so a second point is tested too.
        for place in (x, x + _SECOND_POINT * step):
            for name, gradient in self._derivatives().items():
                if slopes := disagreeing_slopes(self._value, gradient, place, step, unit, tol or 0.0):
                    doubt = f"{name} is not the derivative of fun: {slopes}; mend {name} or fun"
                    return Assessment(doubt=doubt, status="diverged" if place is x else None)
        return Assessment()

    def _value(self, x: Vector) -> float:
        return self.at(x).smooth_value()

    def _derivatives(self) -> dict[str, Callable[[Vector], Vector]]:
        """Return the gradient according to each of the user's functions."""
        found: dict[str, Callable[[Vector], Vector]] = {}
        if self.has_jac:
            found["jac"] = lambda x: self.at(x).gradient()
        if self.partial:
            found["partial"] = lambda x: self.call_partials(x, range(self.n))
        return found

    def objective_rounding(self, point: FunctionPoint) -> float:
        return _ROUNDING * (abs(point.objective()) + self.units.scale)

    def _natural_size(self) -> float:
        return 1.0

    def _named_start(self, start: str, random: np.random.Generator) -> Vector:
        return named_start(self, start, random)


def function(
    fun: Callable[..., Any],
    x0: ArrayLike,
    jac: Callable[..., ArrayLike] | bool | str | None = None,
    bounds: Sequence[Any] | Bounds | np.ndarray | None = None,
    *,
    args: object = (),
    hess: Callable[..., Any] | str | None = None,
    hessp: Callable[..., ArrayLike] | None = None,
    partial: Callable[..., float] | None = None,
    l1: ArrayLike = 0.0,
    a: ArrayLike | None = None,
    b: float = 0.0,
    constraints: LinearConstraint | Sequence[LinearConstraint] = (),
) -> FunctionProblem:
    """Return a smooth problem that is given by plain Python functions, as for `scipy.optimize.minimize`.

    The problem is::

        minimise fun(x) + Σ l1ᵢ·|xᵢ|   within the bounds,   optionally subject to aᵀx = b.

    The solvers "auto", "pgd", "fista", "lbfgsb" and "scipy" solve it, and need no Lipschitz constant. With
    `partial`, so do "1cd", "2cd" and "qcd". Every run tests the first derivatives against differences of
    `fun`, and says if they disagree.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns a number. Outside its domain, it may return NaN or infinity.
    x0 : array_like, shape (n,)
        The default start point. It also sets the residual's scale, whatever the start of a run.
    jac : callable, bool, "2-point" or "3-point", optional
        ``jac(x, *args)`` returns the gradient. True says that `fun` returns the value and the gradient.
        Otherwise the gradient comes from `partial`, or from differences. A text says which differences the
        solver "scipy" takes. The other solvers take central ones.
    bounds : sequence of pairs, or scipy.optimize.Bounds, optional
        A pair (lower, upper) for each entry of x, or one pair for all. None stands for no bound.
    args : tuple, default ()
        Further arguments of every function.
    hess, hessp : callable, optional
        ``hess(x, *args)`` returns the Hessian, and ``hessp(x, p, *args)`` its product with p. Only the solver
        "scipy" uses them. With neither, or with a text as for `jac`, it takes differences of gradients.
    partial : callable, optional
        ``partial(x, i, *args)`` returns entry i of the gradient. It must not change x.
    l1 : float or array_like, default 0.0
        The weights of the l1 term.
    a : float or array_like, optional
        The coefficients of the constraint aᵀx = b. One number stands for all entries.
    b : float, default 0.0
        The constraint's right side.
    constraints : scipy.optimize.LinearConstraint, optional
        One linear equality, in place of `a` and `b`.

    Returns
    -------
    FunctionProblem
        A problem for `solve`. Like every problem, it has the methods ``at`` and ``prox``.

    Raises
    ------
    InputError
        If an argument has the wrong form or length, or no point is feasible.

    See Also
    --------
    CustomSmooth : For compiled coordinate descent, which needs Lipschitz constants.

    Examples
    --------
    >>> from scipy.optimize import rosen, rosen_der
    >>> import rcd_dist
    >>> result = rcd_dist.solve(rcd_dist.function(rosen, [-1.2, 1], jac=rosen_der))
    >>> result.status, result.x.round(3).tolist(), result.nfev < 100
    ('converged', [1.0, 1.0], True)
    """
    functions = {"fun": fun, "jac": jac, "hess": hess, "hessp": hessp, "partial": partial}
    for name, given in functions.items():
        others = {"fun": (), "jac": (True, *DIFFERENCES), "hess": DIFFERENCES}.get(name, (None,))
        if not (callable(given) or (isinstance(given, bool | str | None) and given in others)):
            fix = f", or one of {', '.join(map(repr, others))}" if others[1:] else ""
            raise InputError(f"{name} is {given!r:.60}. Give a function{fix}.")
    functions["hess"] = hess if callable(hess) else None
    constraint = constraint_of(a, b)
    if constraints:
        with at("constraints"):
            if constraint:
                raise InputError("they exclude a and b. Give the constraint in one way.")
            constraint = linear_equality(constraints)
    with at("bounds"):
        lower, upper = bound_vectors(bounds)
    args = args if isinstance(args, tuple) else (args,)
    return FunctionProblem(x0, Penalty(l1, lower, upper), constraint, args, **functions)
