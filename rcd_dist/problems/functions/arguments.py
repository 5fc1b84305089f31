"""Reading the bounds and constraints that `scipy.optimize.minimize` takes."""

import math
from typing import Any

import numpy as np

from rcd_dist.errors import InputError
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.inputs.vectors import real_vector


def bound_vectors(bounds: Any) -> tuple[Vector, Vector]:
    """Return the lower and upper bounds of a `Bounds`, of a pair for each entry, or of one pair for all."""
    if hasattr(bounds, "lb"):
        return real_vector(bounds.lb), real_vector(bounds.ub)
    pairs = np.array((None, None) if bounds is None else bounds, object, ndmin=2)
    if pairs.shape[1:] != (2,):
        raise InputError(
            "give a pair (lower, upper) for each entry of x, with None for no bound, or a "
            "scipy.optimize.Bounds."
        )
    lower = [-math.inf if bound is None else bound for bound in pairs[:, 0]]
    upper = [math.inf if bound is None else bound for bound in pairs[:, 1]]
    return real_vector(lower), real_vector(upper)


def linear_equality(constraints: Any) -> tuple[Vector, float]:
    """Return a and b of a `LinearConstraint` that stands for a'x = b. It may be alone in a list."""
    first, *others = constraints if isinstance(constraints, list | tuple) else [constraints]
    if others or not hasattr(first, "A") or first.A.shape[0] != 1 or first.lb[0] != first.ub[0]:
        raise InputError("there can be only one, a linear equality a'x = b. Give its a and b.")
    return real_vector(first.A), float(first.lb[0])
