"""The built-in problem kinds that are given by code: the user's plain functions, and those of CUTEst."""

import functools
from collections.abc import Callable
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer

from rcd_dist.base.tracebacks import name_of
from rcd_dist.errors import InputError, at
from rcd_dist.problems.base import BaseProblem, Structure
from rcd_dist.problems.composite.constraint import constraint_of, feasible_constraint
from rcd_dist.problems.composite.penalty import Penalty
from rcd_dist.problems.functions.arguments import bound_vectors
from rcd_dist.problems.functions.base import FunctionStructure
from rcd_dist.problems.functions.cutest import CutestQp, cutest
from rcd_dist.problems.functions.problem import function
from rcd_dist.problems.inputs.data_sets import ArrayFacts
from rcd_dist.problems.kind import IfGiven, Matrix, ProblemKind, Usage, Values, require_fit
from rcd_dist.problems.matrix_kinds import quadratic_structure
from rcd_dist.user_code.identity import source_identity

_NAMED = Usage(names_code=True)
_INTERNAL = Usage(is_internal=True)
_MOST_SHOWN = 40  # characters of `args` or `bounds` in a label
Code = Annotated[Callable[..., Any] | None, _NAMED, IfGiven]


class Constants:
    """Any values as one setting, which is compared and hashed by their content."""

    def __init__(self, values: tuple[Any, ...], text: str) -> None:
        self.values, self.identity = values, source_identity(values)["source"]
        is_plain = len(text) <= _MOST_SHOWN and "\n" not in text and " at 0x" not in text
        self._label = text if is_plain else f"(… {self.identity[:8]})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Constants) and other.identity == self.identity

    def __hash__(self) -> int:
        return hash(self.identity)

    def __repr__(self) -> str:
        return self._label


def _arguments(given: Any) -> Constants | None:
    if given is None:
        return None
    values = tuple(given) if isinstance(given, list | tuple) else (given,)
    return Constants(values, repr(values[0] if len(values) == 1 else values))


def _bounds(given: Any) -> Constants | None:
    if given is None:
        return None
    lower, upper = np.broadcast_arrays(*bound_vectors(given))
    pairs = [f"({low:.15g}, {high:.15g})" for low, high in zip(lower, upper, strict=True)]
    return Constants((np.column_stack([lower, upper]),), pairs[0] if len({*pairs}) == 1 else " ".join(pairs))


_BY_IDENTITY = PlainSerializer(lambda value: value.identity, when_used="unless-none")


class Function(ProblemKind):
    """A smooth function in plain Python, as for scipy.optimize.minimize."""

    name = "function"
    usual_start = "x0"

    fun: Annotated[Callable[..., Any], Usage(is_label=True, names_code=True)] = Field(
        description='the objective; in a file, a plug-in\'s function by name, or like "scipy.optimize:rosen"',
        examples=["scipy.optimize:rosen"],
    )
    x0: Values = Field(
        description="the start: a vector, its file, or a number for all n entries",
        examples=[[[0.5, 0.5, 0.5]]],
    )
    n: int | None = Field(None, ge=1, description="the length of x, if x0 is a number")
    jac: Annotated[Callable[..., Any] | bool | Literal["2-point", "3-point"] | None, _NAMED, IfGiven] = Field(
        None,
        description="the gradient, given like fun; true if fun returns it too",
        examples=["scipy.optimize:rosen_der"],
    )
    hess: Code = Field(None, description="the Hessian, for the solver scipy")
    hessp: Code = Field(None, description="the Hessian's product with a vector, for the solver scipy")
    partial: Code = Field(
        None, description="partial(x, i) is one entry of the gradient, for 1cd, 2cd and qcd"
    )
    args: Annotated[Any, BeforeValidator(_arguments), _BY_IDENTITY, IfGiven] = Field(
        None, description="further arguments of the functions: a tuple, which in a file is like [[1, 2]]"
    )
    bounds: Annotated[Any, BeforeValidator(_bounds), _BY_IDENTITY, IfGiven] = Field(
        None, description="a pair [lower, upper] for each entry, or one pair for all"
    )
    l1: Values = Field(0.0, description="the weight of the l1 term: a number, or a vector's file")
    a: Values = Field(None, description="adds the constraint a'x = b: a number, or a vector's file")
    b: float = Field(0.0, description="the constraint's right side")

    def default_label(self) -> str:
        own = self.fun
        fun, keywords = (own.func, own.keywords) if isinstance(own, functools.partial) else (own, {})
        shown = [f"{key}={item}" for key, item in keywords.items() if isinstance(item, int | float | str)]
        return " ".join([name_of(fun), *shown])

    def build(self) -> BaseProblem:
        functions = {key: getattr(self, key) for key in ("hess", "hessp", "partial", "l1", "a", "b")}
        x0 = np.full(self.n or 1, self.x0) if isinstance(self.x0, float) else self.x0
        args = self.args.values if self.args else ()
        return function(self.fun, x0, self.jac, self.bounds and self.bounds.values[0], args=args, **functions)

    def planned_structure(self) -> Structure:
        if isinstance(self.x0, float) and not self.n:
            raise InputError(
                "x0 is one number, as a list is an axis of the grid. Write a vector as [[1, 2, 3]] or as a "
                "NumPy array, or give its length n."
            )
        n = self.n or (self.x0.n if isinstance(self.x0, ArrayFacts) else self.x0.size)
        for key in self.inputs():
            require_fit(key, getattr(self, key), n)
        is_loaded = not isinstance(self.l1, ArrayFacts)
        with at("bounds"):
            bounds = bound_vectors(self.bounds and self.bounds.values[0])
        penalty = Penalty(self.l1 if is_loaded else 0, *bounds)
        penalty.check(n)
        if not isinstance(self.a, ArrayFacts):
            feasible_constraint(constraint_of(self.a, self.b), penalty, n)
        return FunctionStructure.of(
            n,
            self.a is not None,
            partial=self.partial is not None,
            no_bounds=not penalty.has_bounds,
            no_penalty=not penalty.has_weights if is_loaded else None,
        )


class Cutest(ProblemKind):
    """Problems of the CUTEst collection, which need the extra `cutest`."""

    name = "cutest"
    usual_start = "x0"

    instance: Any = Field(
        description='a name, a pattern like "NCVXBQP*", or a table that selects by sort and size',
        examples=["TORSION1"],
    )
    size: Any = Field(None, description="the number of variables, or the file's parameters, like [[10, 10]]")

    def build(self) -> BaseProblem:
        return cutest(self.instance, self.size)


class CutestInstance(Cutest):
    """One problem, with what a plan must know of it. A quadratic one has its arrays as inputs."""

    instance: Annotated[str, Usage(is_label=True)] = Field(description="the name of the CUTEst problem")
    size: Annotated[Any, _INTERNAL] = None
    n: int
    file_digest: Annotated[str, _INTERNAL]
    has_bounds: Annotated[bool, _INTERNAL]
    has_constraint: Annotated[bool, _INTERNAL]
    Q: Matrix = None
    vectors: Annotated[Values, _INTERNAL] = None

    def default_label(self) -> str:
        is_told_by_n = not isinstance(self.size, tuple)
        return (
            self.instance
            if is_told_by_n
            else f"{self.instance}({', '.join(f'{own:g}' for own in self.size)})"
        )

    def build(self) -> BaseProblem:
        return super().build() if self.Q is None else CutestQp(self.Q, self.vectors)

    def planned_structure(self) -> Structure:
        if self.Q is not None:
            family: Any = "constrained" if self.has_constraint else "unconstrained"
            return quadratic_structure(family, self.n, self.Q.nnz, None, not self.has_bounds)
        return FunctionStructure.of(
            self.n, self.has_constraint, partial=False, no_bounds=not self.has_bounds, no_penalty=True
        )
