"""Keeping a problem's arrays, which all its runs share, out of reach of users' code."""

import copy
from typing import Any, TypeVar

import numpy as np
import scipy.sparse

from rcd_dist.problems.base import Problem
from rcd_dist.problems.composite.penalty import Penalty
from rcd_dist.problems.composite.smooth import Smooth
from rcd_dist.problems.inputs.products import Multiplier
from rcd_dist.problems.inputs.sparse import read_only

AnyProblem = TypeVar("AnyProblem", bound=Problem)


def private_copy(problem: AnyProblem) -> AnyProblem:
    """A problem with arrays of its own. They are writable, as compiled code often insists on that."""
    copies: dict[int, Any] = {}

    def copied(value: Any) -> Any:
        if id(value) not in copies:
            copies[id(value)] = copy_of(value)
        return copies[id(value)]

    def copy_of(value: Any) -> Any:
        if isinstance(value, np.ndarray) or scipy.sparse.issparse(value):
            return copy.deepcopy(value)
        if isinstance(value, tuple | list):
            return getattr(value, "_make", type(value))([copied(item) for item in value])
        if not isinstance(value, Problem | Smooth | Penalty | Multiplier):
            return value
        copies[id(value)] = twin = copy.copy(value)
        vars(twin).update({name: copied(item) for name, item in vars(value).items()}, is_private=True)
        return twin

    twin: AnyProblem = copied(problem)
    copies.clear()  # The two functions form a cycle, which would keep the arrays until a garbage collection.
    return twin


def read_only_view(problem: AnyProblem) -> AnyProblem:
    """For a problem that is too large to copy. Its vectors are copied, and an EiCP's matrices are locked."""
    twin = copy.copy(problem)
    for name, value in vars(problem).items():
        if isinstance(value, np.ndarray):
            setattr(twin, name, value.copy())
        elif name in ("A", "B"):
            setattr(twin, name, read_only(value))
    return twin
