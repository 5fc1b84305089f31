"""The penalty h of a composite problem, which is convex and separable."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from rcd_dist.errors import InputError, at
from rcd_dist.kernels.composite.proximal import Terms, penalty_value
from rcd_dist.kernels.runtime.arrays import Flags, Vector
from rcd_dist.problems.inputs.label_order import LabelOrder, vector_order
from rcd_dist.problems.inputs.vectors import real_vector, require_length


class Penalty:
    """A weighted l1 norm with bounds, as the penalty of a `Composite`.

    The penalty is::

        h(x) = Σ l1ᵢ·|xᵢ|   if lower ≤ x ≤ upper,   and infinite otherwise.

    Each argument is a vector of length n, or one number for all entries.

    Parameters
    ----------
    l1 : float or array_like, default 0.0
        The weights, which must be finite and nonnegative.
    lower : float or array_like, default -inf
        The lower bounds.
    upper : float or array_like, default inf
        The upper bounds.

    Raises
    ------
    InputError
        If a weight is negative or infinite, or any entry is NaN. The lengths, and that lower ≤ upper, are
        checked later, by `Composite`.

    Examples
    --------
    Without a penalty the minimiser would be (3, 3). The weight moves it to (2, 2), and a bound cuts it off.

    >>> import numpy as np
    >>> import rcd_dist
    >>> penalty = rcd_dist.Penalty(l1=1, upper=[5, 1.5])
    >>> problem = rcd_dist.Composite(rcd_dist.Quadratic(np.eye(2), c=-3), penalty)
    >>> rcd_dist.solve(problem).x.round(3).tolist()
    [2.0, 1.5]
    """

    label_orders: tuple[LabelOrder | None, ...] = ()

    def __init__(
        self, l1: ArrayLike = 0.0, lower: ArrayLike = -math.inf, upper: ArrayLike = math.inf
    ) -> None:
        with at("l1"):
            weights = real_vector(l1)
            if not (weights.min() >= 0 and weights.max() < math.inf):
                raise InputError("it has a negative or infinite weight. Give finite ones of at least 0.")
        with at("lower"):
            lower_bounds = real_vector(lower)
        with at("upper"):
            self.terms = Terms(weights, lower_bounds, real_vector(upper))
        self.label_orders = tuple(map(vector_order, ("l1", "lower", "upper"), (l1, lower, upper)))

    def check(self, n: int) -> None:
        """Raise InputError unless the vectors fit the length n, and some x lies within the bounds."""
        for name, values in zip(("l1", "lower", "upper"), self.terms[:3], strict=True):
            if values.size > 1:
                with at(name):
                    require_length(values.size, n)
        lower, upper = self.terms.lower, self.terms.upper
        if (empty := (lower > upper) | (lower == math.inf) | (upper == -math.inf)).any():
            (lower, upper), i = np.broadcast_arrays(lower, upper), int(empty.argmax())
            raise InputError(
                f"the problem is infeasible: entry {i + 1} of x, counting from 1, has the lower bound "
                f"{lower[i]:g} and the upper bound {upper[i]:g}. Mend the bounds."
            )

    def value(self, x: Vector) -> float:
        """Return h(x), which is infinite outside the bounds."""
        return penalty_value(self.terms.l1, self.terms.lower, self.terms.upper, x)

    def is_free(self, x: Vector) -> Flags:
        """Return a mask of the entries of x that are neither at a bound nor at the kink of the l1 term."""
        l1, lower, upper = self.terms[:3]
        is_free: Flags = (lower < x) & (x < upper) & ((x != 0) | (l1 == 0))
        return is_free

    @property
    def has_bounds(self) -> bool:
        """Whether any bound is finite."""
        return bool(np.isfinite(self.terms.lower).any() or np.isfinite(self.terms.upper).any())

    @property
    def has_weights(self) -> bool:
        """Whether h may be other than 0 within the bounds: it is custom, or has an l1 weight."""
        return bool(self.terms.is_custom or self.terms.l1.any())

    @property
    def is_zero(self) -> bool:
        """Whether h is known to be 0 everywhere."""
        return not (self.has_weights or self.has_bounds)
