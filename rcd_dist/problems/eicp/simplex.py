"""What the linear and the quadratic EiCP share: their feasible set, which is the simplex."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rcd_dist.errors import InputError
from rcd_dist.kernels.linalg.simplex import project_on_simplex
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.base import Assessment, BaseProblem, Measures
from rcd_dist.problems.summation import vector_sum

_ROUNDING = 1e-12


class SimplexProblem(BaseProblem):
    def prox(self, v: ArrayLike, step: float = 1.0) -> Vector:
        """Return the Euclidean projection of a vector on the simplex.

        Parameters
        ----------
        v : array_like, shape (n,)
            The vector to project. It is not changed.
        step : float, default 1.0
            Ignored, as an EiCP has no penalty. It lets a solver call `prox` alike on every problem.

        Returns
        -------
        numpy.ndarray, shape (n,)
            The z ≥ 0 with Σ zᵢ = 1 that is nearest to `v`.

        Examples
        --------
        >>> import rcd_dist
        >>> rcd_dist.EiCP([[2, 1], [1, 2]]).prox([1.0, 0.5]).round(3).tolist()
        [0.75, 0.25]
        """
        z = self.as_point(v).copy()
        return z if project_on_simplex(z, np.empty(self.n)) else np.full(self.n, math.nan)

    def violation(self, x: Vector, tolerance: float) -> str:
        """Describe how x breaks x >= 0 or is all zeros, or return "" if it does neither.

        Σx = 1 is not tested, as every positive multiple of x has the same Rayleigh quotient.
        """
        if x.min() < -tolerance * x.max():
            return f"entry {x.argmin() + 1}, counting from 1, is {x.min():.3g}, and must not be negative"
        return "" if x.max() > 0 else "it has only zeros, and must sum to 1"

    def made_feasible(self, x: Vector) -> Vector:
        if x.min() >= 0 and x.max() <= 1 and abs(vector_sum(x) - 1) <= _ROUNDING:
            return x
        return self._given_start(np.maximum(x, 0.0) / x.max()) if x.max() > 0 else self.prox(x)

    def _named_start(self, start: str, random: np.random.Generator) -> Vector:
        if start == "vertex":
            return np.eye(1, self.n, int(random.integers(self.n))).ravel()
        return self._given_start(random.random(self.n) if start == "random" else np.ones(self.n))

    def _given_start(self, x: Vector) -> Vector:
        if x.min() < 0 or not 0 < vector_sum(x) < math.inf:
            raise InputError("it has a negative entry, or only zeros. Give x >= 0; it is scaled to sum to 1.")
        x /= vector_sum(x)
        return x

    def assess(self, point: Any, measures: Measures, iterations: int, tol: float | None) -> Assessment:
        return Assessment()

    def objective_rounding(self, point: Any) -> float:
        return math.inf
