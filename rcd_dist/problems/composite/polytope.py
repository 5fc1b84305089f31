"""Whether a composite problem is a smooth function on a bounded set, which some methods require."""

import numpy as np

from rcd_dist.kernels.composite.proximal import Terms
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.summation import vector_sum

MEANT_AS_INFINITE = 1e20  # Many solvers' files write an absent bound as a number of this size.


def polytope(terms: Terms, b: float, n: int) -> Terms | None:
    """Return the same feasible set with finite bounds, or None if it is unbounded or there is a penalty.

    An infinite bound is replaced by the one that a'x = b implies, such as x_i <= 1 on the simplex.
    """
    if terms.is_custom or terms.l1.any():
        return None
    if _is_finite(terms.lower) and _is_finite(terms.upper):
        return terms
    if not terms.a.size:
        return None
    lower = np.where(terms.lower > -MEANT_AS_INFINITE, terms.lower, -np.inf)
    upper, a = np.where(terms.upper < MEANT_AS_INFINITE, terms.upper, np.inf), terms.a
    with np.errstate(over="ignore", invalid="ignore"):
        ends = [np.where(a != 0, a * bound, 0.0) for bound in (lower, upper)]
        # A coordinate with a_i = 0 has no implied bound, and gets NaN.
        divisor = np.where(a != 0, a, np.nan)
        implied = [(b - _sum_of_others(end, n)) / divisor for end in (np.minimum(*ends), np.maximum(*ends))]
        lower = np.where(np.isinf(lower), np.minimum(np.minimum(*implied), upper), lower)
        upper = np.where(np.isinf(upper), np.maximum(np.maximum(*implied), lower), upper)
    return terms._replace(lower=lower, upper=upper) if _is_finite(lower) and _is_finite(upper) else None


def _is_finite(bounds: Vector) -> bool:
    return bool(np.abs(bounds).max() < MEANT_AS_INFINITE)


def _sum_of_others(values: Vector, n: int) -> Vector:
    """Return, for each of the n entries, the sum of all others. Any infinite entries have the same sign."""
    if values.size == 1:
        return np.full(1, (n - 1) * values[0] if n > 1 else 0.0)
    is_infinite = np.isinf(values)
    finite = np.where(is_infinite, 0.0, values)
    others: Vector = vector_sum(finite) - finite
    others[is_infinite.sum() > is_infinite] = values[is_infinite.argmax()]
    return others
