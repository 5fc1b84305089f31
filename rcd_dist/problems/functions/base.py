"""The user's functions of a `FunctionProblem`. Results are checked, and values and gradients are counted."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from rcd_dist.base.tracebacks import definition_of
from rcd_dist.errors import InputError
from rcd_dist.kernels.composite.knapsack import NUMBERS_PER_RAMP
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.base import Family
from rcd_dist.problems.composite.penalised import PenalisedProblem
from rcd_dist.problems.inputs.layouts import LayoutKind
from rcd_dist.problems.tags import Tags


class FunctionStructure(NamedTuple):
    """The `Structure` of a plain function."""

    family: Family
    n: int
    tags: Tags
    nbytes: int = 0

    @classmethod
    def of(cls, n: int, has_constraint: bool, **capabilities: bool | None) -> FunctionStructure:
        """`capabilities` are `partial`, `no_bounds` and `no_penalty`."""
        always = dict.fromkeys(("function", "objective", "gradient", "prox"), True)
        known: dict[str, Any] = always | capabilities
        tags = Tags(unconstrained=not has_constraint, linear_constraint=has_constraint, **known)
        return cls("constrained" if has_constraint else "unconstrained", n, tags)

    def with_tags(self, tags: Tags) -> FunctionStructure:
        return self._replace(tags=self.tags | tags)

    def working_bytes(self, vectors: tuple[int, int]) -> int:
        return 8 * self.n * (vectors[0] + 16 + (2 * NUMBERS_PER_RAMP if self.family == "constrained" else 0))

    def most_layout_bytes(self, kind: LayoutKind) -> int:
        return 0


class Units(NamedTuple):
    """The sizes of the entries of x, and how much f changes over them, or 0 if that is unknown."""

    sizes: Vector
    scale: float


class FunctionBase(PenalisedProblem):
    """It is a class of its own so that `FunctionPoint` need not import `FunctionProblem`."""

    structure: FunctionStructure
    fun: Callable[..., Any]
    jac: Any  # a function, True if `fun` returns the gradient too, or else how SciPy is to take differences
    partial: Callable[..., Any] | None
    hess: Callable[..., Any] | None
    hessp: Callable[..., Any] | None
    args: tuple[Any, ...]
    x0: Vector
    nnz = 0
    counts_evaluations = True

    @property
    @abstractmethod
    def units(self) -> Units:
        """Those at x0."""

    @property
    def has_jac(self) -> bool:
        return self.jac is True or callable(self.jac)

    @property
    def uses_differences(self) -> bool:
        return not (self.has_jac or self.partial)

    def call_fun(self, x: Vector) -> tuple[float, Vector | None]:
        """Return f(x), and the gradient if `fun` returns that too."""
        self.product_count.nfev += 1
        returned = self.fun(x.copy(), *self.args)
        if self.jac is not True:
            return _number(returned, self.fun), None
        if not (isinstance(returned, tuple | list) and len(returned) == 2):
            raise InputError(f"{definition_of(self.fun)}: with jac=True, return the value and the gradient.")
        return _number(returned[0], self.fun), _array(returned[1], x.shape, self.fun)

    def call_jac(self, x: Vector) -> Vector:
        self.product_count.njev += 1
        return _array(self.jac(x.copy(), *self.args), x.shape, self.jac)

    def call_partials(self, x: Vector, indices: Iterable[int]) -> Vector:
        """Return these entries of the gradient. The function cannot change x, as a copy costs too much."""
        assert self.partial
        view, entries = x.view(), []
        view.flags.writeable = False
        for i in indices:
            self.product_count.njev += 1 / self.n
            entries.append(_number(self.partial(view, i, *self.args), self.partial))
        return np.array(entries)

    def call_hess(self, x: Vector) -> Vector:
        assert self.hess
        H = self.hess(x.copy(), *self.args)
        is_operator = scipy.sparse.issparse(H) or hasattr(H, "matvec")
        return _array(H @ np.eye(self.n) if is_operator else H, (self.n, self.n), self.hess)

    def call_hessp(self, x: Vector, p: Vector) -> Vector:
        assert self.hessp
        return _array(self.hessp(x.copy(), p.copy(), *self.args), x.shape, self.hessp)

    def entries_per_product(self) -> None:
        return None


def _number(returned: Any, function: Callable[..., Any]) -> float:
    if isinstance(returned, float):
        return float(returned)
    return float(_array(returned, (), function))


def _array(returned: Any, shape: tuple[int, ...], function: Callable[..., Any]) -> Vector:
    """Return a copy, as the function may use its array again. As in SciPy, one number may have any shape."""
    try:
        array = np.asarray(returned)
    except ValueError:  # Its parts differ in length.
        array = np.asarray(None)
    fits = array.shape == shape or array.size == 1 == np.prod(shape)
    if not fits or array.dtype.kind not in "iuf":
        found = f"{array.dtype} values in the shape {array.shape}" if array.ndim else f"{returned!r:.60}"
        wanted = f"real numbers in the shape {shape}" if shape else "one real number"
        raise InputError(f"{definition_of(function)}: it returned {found}. Return {wanted}.")
    return array.astype(np.float64).reshape(shape)
