"""Copies of a problem for plug-in solvers, which must not change the arrays that other runs share."""

import copy
from typing import Any, TypeVar

import numpy as np
import scipy.sparse

from rcd_dist.problems.base import BaseProblem
from rcd_dist.problems.composite.base import CompositeBase
from rcd_dist.problems.composite.penalty import Penalty
from rcd_dist.problems.composite.smooth_base import Smooth
from rcd_dist.problems.custom import Problem
from rcd_dist.problems.eicp.pencil import Pencil
from rcd_dist.problems.inputs.products import Multiplier

AnyProblem = TypeVar("AnyProblem", bound=BaseProblem)
PROBLEM_PARTS = (BaseProblem, Smooth, Penalty, Multiplier)  # the classes that hold a problem's arrays


def private_copy(problem: AnyProblem) -> AnyProblem:
    """Return a copy of the problem with its own arrays.

    The arrays are writable, as compiled code often rejects read-only ones.
    """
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
        if type(value) is dict and isinstance(problem, Problem):
            return {key: copied(item) for key, item in value.items()}
        if not isinstance(value, PROBLEM_PARTS):
            return value
        copies[id(value)] = duplicate = copy.copy(value)
        attributes = value.attributes_to_copy() if isinstance(value, Problem) else vars(value)
        vars(duplicate).update({name: copied(item) for name, item in attributes.items()}, is_private=True)
        return duplicate

    duplicate: AnyProblem = copied(problem)
    copies.clear()  # The two functions form a cycle, which would keep the arrays until a garbage collection.
    return duplicate


def read_only_view(problem: AnyProblem) -> AnyProblem:
    """Return a substitute for `private_copy`, for a problem that is too large to copy.

    Only the problem's vectors are copied. An EiCP's matrices are replaced by read-only views.
    """
    duplicate = copy.copy(problem)
    for name, value in vars(problem).items():
        if isinstance(value, np.ndarray) and value is not getattr(problem, "slots", None):
            vars(duplicate)[name] = value.copy()
    if isinstance(duplicate, Pencil):
        duplicate.is_read_only = True
    return duplicate


def watch_matrix(duplicate: BaseProblem) -> None:
    """Have a copy tell its run's count if its matrix is taken, as products with that cannot be seen."""
    vars(duplicate)["watcher"] = duplicate.product_count
    if isinstance(duplicate, CompositeBase):
        duplicate.smooth = copy.copy(duplicate.smooth)
        duplicate.smooth.watcher = duplicate.product_count
