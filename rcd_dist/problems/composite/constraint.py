"""The constraint a'x = b."""

import math
from typing import Any

import numpy as np

from rcd_dist.errors import InputError, at
from rcd_dist.kernels.runtime.arrays import NO_VECTOR, Vector
from rcd_dist.problems.composite.penalty import Penalty
from rcd_dist.problems.inputs.vectors import finite_or_constant, finite_vector
from rcd_dist.problems.summation import vector_sum

_ROUNDING = 1e-13


def constraint_of(a: Any, b: float) -> tuple[Any, float] | None:
    """Return the pair (a, b) from the two arguments, or None if there is no constraint."""
    if a is None and b:
        raise InputError("b belongs to the constraint a'x = b. Give a too, such as a = 1.")
    return None if a is None else (a, b)


def feasible_constraint(constraint: Any, penalty: Penalty, n: int) -> tuple[Vector, float, float]:
    """Validate the pair (a, b), and check that some x within the bounds has a'x = b.

    Return a / s, b / s and s, a power of two that keeps the squares of a from overflowing or underflowing.
    If there is no constraint, the returned a is empty.
    """
    if constraint is None:
        return NO_VECTOR, 0.0, 1.0
    if not isinstance(constraint, tuple | list) or len(constraint) != 2:
        raise InputError("give the constraint a'x = b as the pair (a, b).")
    with at("a"):
        a = finite_or_constant(constraint[0], n)
    with at("b"):
        b = float(finite_vector(constraint[1], 1)[0])
    with np.errstate(invalid="ignore", over="ignore"):
        ends = [np.where(a != 0, a * bound, 0.0) for bound in (penalty.terms.lower, penalty.terms.upper)]
        lows, highs = (np.broadcast_to(end, n) for end in (np.minimum(*ends), np.maximum(*ends)))
        least, most = vector_sum(lows), vector_sum(highs)
        below, above = (_ROUNDING * vector_sum(np.abs(end)) for end in (lows, highs))
        fits = least - below <= b <= most + above
    if not fits:
        raise InputError(
            f"the problem is infeasible: within the bounds, a'x runs from {least:.15g} to {most:.15g}, "
            f"and b is {b:.15g}. Change b, or widen the bounds."
        )
    exponent = math.frexp(np.abs(a).max())[1] - 1
    return np.ldexp(a, -exponent), math.ldexp(b, -exponent), 2.0**exponent
