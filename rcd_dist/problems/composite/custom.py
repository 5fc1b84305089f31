"""Smooth parts and penalties made of a user's own functions, which run inside the compiled loops."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NoReturn, TypeVar

import numba
import numpy as np
from numba.core.errors import NumbaError
from numpy.typing import ArrayLike

from rcd_dist.base.tracebacks import describe
from rcd_dist.errors import InputError, at
from rcd_dist.kernels.composite.proximal import Terms
from rcd_dist.kernels.composite.smooth import CUSTOM, Model
from rcd_dist.kernels.runtime.arrays import INTEGER, NO_VECTOR, REAL, VECTOR, Offsets, Vector
from rcd_dist.kernels.runtime.user_functions import compiled, with_functions
from rcd_dist.problems.composite.penalty import Penalty
from rcd_dist.problems.composite.smooth_base import Smooth, State
from rcd_dist.problems.inputs.vectors import finite_vector, real_vector

# The type of the `data` that a user's functions receive. With `object` in its place, a type checker would
# reject a function that declares its own type for it.
UserData = TypeVar("UserData")


class CustomSmooth(Smooth):
    """A smooth part f that is given by your own functions.

    `partial` and `move` run inside the solvers' compiled loops, so numba must be able to compile them. The
    loops are compiled for them once in each process, which takes some seconds. Both get bounds checks unless
    they are decorated with ``@njit(boundscheck=False)``. `value` and `state` are ordinary Python functions.

    Parameters
    ----------
    value : callable
        ``value(x, data)`` returns f(x).
    partial : callable
        ``partial(x, i, state, data)`` returns ∂f/∂xᵢ at x. Its argument `state` is the vector described
        below, or an empty one. Every run tests it against differences of `value`, and says if they disagree.
    lipschitz : array_like, shape (n,)
        A constant Lᵢ ≥ 0 for each coordinate. Their number sets n. They must satisfy, at every x::

            |∂²f / ∂xᵢ∂xⱼ| ≤ √(Lᵢ·Lⱼ).

        This is not checked. For a convex f, it is enough that Lᵢ bounds ∂²f/∂xᵢ².
    data : array, number or tuple of them, default ()
        Passed to each of the functions as its last argument.
    state : callable, optional
        ``state(x, data)`` returns a vector that is kept from step to step to make `partial` cheap, such as
        Ax. It requires `move`.
    move : callable, optional
        ``move(i, step, state, data)`` updates that vector in place, after xᵢ has increased by `step`.

    Raises
    ------
    InputError
        If `lipschitz` has a negative or non-finite entry, if only one of `state` and `move` is given, if
        `partial` or `move` takes the wrong number of arguments, or if numba cannot take `data`.

    Examples
    --------
    Minimise half the squared distance from a target, subject to x ≤ 2.

    >>> import numpy as np
    >>> from numba import njit
    >>> import rcd_dist
    >>> def value(x, target):
    ...     return ((x - target) ** 2).sum() / 2
    >>> @njit
    ... def partial(x, i, state, target):
    ...     return x[i] - target[i]
    >>> smooth = rcd_dist.CustomSmooth(value, partial, [1, 1], data=np.array([1.0, 3.0]))
    >>> problem = rcd_dist.Composite(smooth, rcd_dist.Penalty(upper=2))
    >>> rcd_dist.solve(problem, "1cd").x.round(3).tolist()
    [1.0, 2.0]
    """

    has_matrix = False
    hessian_rounding = 1e-7  # Its Hessian is a difference of gradients, over a step of this relative length.

    def __init__(
        self,
        value: Callable[[Vector, UserData], float],
        partial: Callable[[Vector, int, Vector, UserData], float],
        lipschitz: ArrayLike,
        *,
        data: object = (),
        state: Callable[[Vector, UserData], ArrayLike] | None = None,
        move: Callable[[int, float, Vector, UserData], None] | None = None,
    ) -> None:
        with at("lipschitz"):
            self.diagonal = finite_vector(lipschitz, np.size(lipschitz))
            if self.diagonal.min() < 0:
                raise InputError("it has a negative entry. Give a bound on the size of each curvature.")
        if (state is None) != (move is None):
            raise InputError("state and move go together: one makes the vector that the other updates.")
        self.n = self.image_length = self.diagonal.size
        self._value, self._state = value, state
        _compile("partial", partial, data, VECTOR, INTEGER, VECTOR)
        if move:
            _compile("move", move, data, INTEGER, REAL, VECTOR)
        self.model = with_functions(Model, partial=partial, move=move)(CUSTOM, data=data)

    def value(self, x: Vector, image: Vector) -> float:
        return float(self._value(x, self.model.data))

    def value_error_scale(self, point: State, objective: float, lipschitz: Vector) -> float:
        # We assume that f is as accurate as a sum of squares.
        return self._error_scale_of_squares(point.x, math.sqrt(abs(objective)))

    def to_scipy(self) -> NoReturn:
        """Raise `InputError`, as a custom smooth part has no matrix."""
        raise InputError("a CustomSmooth has no matrix. Use problem.at(x), which every problem has.")

    def images(self, x: Vector) -> tuple[Vector, Vector]:
        image = np.array(self._state(x, self.model.data), np.float64).ravel() if self._state else NO_VECTOR
        return image, image

    def _bounds(self, starts: Offsets | None) -> tuple[Vector, Vector]:
        bounds = self.diagonal if starts is None else np.add.reduceat(self.diagonal, starts[:-1].astype(int))
        return bounds, bounds


class CustomPenalty(Penalty):
    """A convex, separable penalty h(x) = Σ hᵢ(xᵢ) that is given by your own functions.

    `prox` runs inside the solvers' compiled loops, so numba must be able to compile it. The loops are
    compiled for it once in each process, which takes some seconds. It gets bounds checks unless it is
    decorated with ``@njit(boundscheck=False)``. `value` is an ordinary Python function.

    Parameters
    ----------
    value : callable
        ``value(x, data)`` returns h(x), which must be finite between `lower` and `upper`.
    prox : callable
        ``prox(v, step, i, data)`` returns the number z that minimises (z - v)²/2 + step·hᵢ(z). It may ignore
        the bounds, which are applied to its result.
    data : array, number or tuple of them, default ()
        Passed to both functions as their last argument.
    lower : float or array_like, default -inf
        The lower bounds on x: one number for all entries, or a vector.
    upper : float or array_like, default inf
        The upper bounds on x: one number for all entries, or a vector.

    Raises
    ------
    InputError
        If `prox` does not take four arguments, or numba cannot take `data`.

    Examples
    --------
    The ridge penalty h(x) = ‖x‖²/2 halves the minimiser (2, 4) of this quadratic.

    >>> import numpy as np
    >>> from numba import njit
    >>> import rcd_dist
    >>> def value(x, weight):
    ...     return weight * (x @ x) / 2
    >>> @njit
    ... def prox(v, step, i, weight):
    ...     return v / (1 + step * weight)
    >>> penalty = rcd_dist.CustomPenalty(value, prox, data=1.0)
    >>> problem = rcd_dist.Composite(rcd_dist.Quadratic(np.eye(2), c=[-2, -4]), penalty)
    >>> rcd_dist.solve(problem, "1cd").x.round(3).tolist()
    [1.0, 2.0]
    """

    def __init__(
        self,
        value: Callable[[Vector, UserData], float],
        prox: Callable[[float, float, int, UserData], float],
        *,
        data: object = (),
        lower: ArrayLike = -math.inf,
        upper: ArrayLike = math.inf,
    ) -> None:
        super().__init__(real_vector(0), lower, upper)
        _compile("prox", prox, data, REAL, REAL, INTEGER)
        self._value = value
        self.terms = with_functions(Terms, prox=prox)(*self.terms[:3], is_custom=True, data=data)

    def value(self, x: Vector) -> float:
        return super().value(x) + float(self._value(x, self.terms.data))


def _compile(name: str, function: Any, data: Any, *others: Any) -> None:
    """Compile a user's function for the argument types `others`, followed by that of `data`.

    This is done early and apart from the kernels, where its errors would be buried in numba's long reports.
    """
    code = getattr(getattr(function, "py_func", function), "__code__", None)
    if code is None or code.co_argcount != len(others) + 1:
        raise InputError(
            f"{name} must be a function of {len(others) + 1} arguments, the last of them `data`."
        )
    try:
        data_type = numba.typeof(data)
    except ValueError:
        raise InputError(
            "numba cannot take this data. Give an array, a number, or a tuple of them."
        ) from None
    try:
        compiled(function).compile((*others, data_type))
    except NumbaError as error:
        raise InputError(
            f"{describe(error).rstrip('.')}. numba must be able to compile {name}. For plain Python "
            "functions, use rcd_dist.function(fun, x0, jac)."
        ) from error
