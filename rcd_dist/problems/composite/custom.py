"""Smooth parts and penalties made of a user's own functions, which run inside the compiled loops."""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from rcd_dist.errors import InputError, at
from rcd_dist.kernels.composite.proximal import Terms
from rcd_dist.kernels.composite.smooth import CUSTOM, Model
from rcd_dist.kernels.runtime.arrays import INTEGER, NO_VECTOR, REAL, VECTOR, Offsets, Vector
from rcd_dist.kernels.runtime.user_functions import compiled, with_functions
from rcd_dist.problems.composite.penalty import Penalty
from rcd_dist.problems.composite.smooth import Smooth
from rcd_dist.problems.inputs.vectors import finite_vector, real_vector


class CustomSmooth(Smooth):
    """f, from `value(x, data)` and the numba function `partial(x, i, state, data)`, entry i of its gradient.

    `lipschitz` has an L_i for each coordinate, with |∂²f / ∂x_i ∂x_j| <= √(L_i L_j) everywhere. To keep a
    vector such as Ax from step to step, give `state(x, data)`, which makes it, and the numba function
    `move(i, step, state, data)`, which updates it after x_i has grown by `step`.
    """

    def __init__(
        self,
        value: Callable[..., float],
        partial: Callable[..., float],
        lipschitz: Any,
        *,
        data: Any = (),
        state: Callable[..., Any] | None = None,
        move: Callable[..., None] | None = None,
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

    def to_scipy(self) -> tuple[Any, Vector]:
        raise InputError("a CustomSmooth has no matrix. Use problem.at(x), which every problem has.")

    def images(self, x: Vector) -> tuple[Vector, Vector]:
        image = np.array(self._state(x, self.model.data), np.float64).ravel() if self._state else NO_VECTOR
        return image, image

    def _bounds(self, starts: Offsets | None) -> tuple[Vector, Vector]:
        bounds = self.diagonal if starts is None else np.add.reduceat(self.diagonal, starts[:-1].astype(int))
        return bounds, bounds


class CustomPenalty(Penalty):
    """A convex, separable h, from `value(x, data)` and the numba function `prox(v, step, i, data)`.

    That returns the z which minimises (z - v)² / 2 + step * h_i(z). Give h's domain as `lower` and `upper`.
    """

    def __init__(
        self,
        value: Callable[..., float],
        prox: Callable[..., float],
        *,
        data: Any = (),
        lower: Any = -math.inf,
        upper: Any = math.inf,
    ) -> None:
        super().__init__(real_vector(0), lower, upper)
        _compile("prox", prox, data, REAL, REAL, INTEGER)
        self._value = value
        self.terms = with_functions(Terms, prox=prox)(*self.terms[:3], is_custom=True, data=data)

    def value(self, x: Vector) -> float:
        return super().value(x) + float(self._value(x, self.terms.data))


def _compile(name: str, function: Any, data: Any, *others: Any) -> None:
    """Alone and at once: inside a kernel, its errors would be buried in ours."""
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
    compiled(function).compile((*others, data_type))
