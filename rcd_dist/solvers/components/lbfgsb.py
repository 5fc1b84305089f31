"""SciPy's L-BFGS-B. Each family of problems restates itself as a smooth function with bounds."""

import importlib
import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from rcd_dist.base.parameters import Parameters
from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.kernels.runtime.jit import compile_time
from rcd_dist.problems.base import Evaluation, Structure
from rcd_dist.solvers.base import SMALL_BUFFERS
from rcd_dist.solvers.wrappers import CallbackSolver

_NO_LIMIT = 2**31 - 1
_ROUNDING = 1e-13  # of the function's value, relative to its size


class LbfgsbParameters(Parameters):
    maxcor: int = Field(10, ge=1, le=1000, description="the steps from which the Hessian is estimated")


class BoundedLbfgsb(CallbackSolver):
    """Minimises a function of z within bounds. A subclass scales z and the function to a size of about 1."""

    checkpoint_state: ClassVar[tuple[str, ...]] = ()
    variables_per_entry: ClassVar[int] = 1  # the most entries of z for each entry of x
    settings: LbfgsbParameters

    @classmethod
    def working_memory(cls, structure: Structure, settings: Any) -> int:
        # SciPy keeps two vectors for each step, and turns the bounds into lists of Python numbers.
        steps: int = settings.maxcor
        vectors = cls.variables_per_entry * (2 * steps + 48)
        return structure.working_bytes((vectors, vectors + 2)) + 88 * steps**2 + SMALL_BUFFERS

    def __init__(self, start: Evaluation, settings: Parameters, random: np.random.Generator) -> None:
        super().__init__(start, settings, random)
        with compile_time:  # The import is slow, so it counts as setup time.
            importlib.import_module("scipy.optimize")

    @abstractmethod
    def _restate(self) -> tuple[Vector, Vector, Vector]:
        """Choose the variables z. Return the start, and the lower and upper bounds."""

    @abstractmethod
    def _value_and_gradient(self, z: Vector) -> tuple[float, Vector]: ...

    @abstractmethod
    def _to_x(self, z: Vector) -> Vector: ...

    def run(self, callback: Callable[..., None]) -> None:
        """Call SciPy, and call it again from its last point for as long as the projected gradient shrinks."""
        from scipy.optimize import Bounds, minimize

        (z, lower, upper), least = self._restate(), math.inf
        while True:
            value, gradient = self._value_and_gradient(z)
            if not 0 < (size := np.abs(np.clip(gradient, z - upper, z - lower)).max()) < least:
                return
            least = size
            z = minimize(
                self._change_from(z, value, gradient),
                z,
                jac=True,
                method="L-BFGS-B",
                bounds=Bounds(lower, upper),
                callback=lambda intermediate_result: callback(self._to_x(intermediate_result.x)),
                tol=0,
                options={"maxcor": self.settings.maxcor, "maxiter": _NO_LIMIT, "maxfun": _NO_LIMIT},
            ).x

    def _change_from(self, z0: Vector, f0: float, g0: Vector) -> Callable[[Vector], tuple[float, Vector]]:
        """Return the function less its value at z0, with the gradient.

        Near a solution the difference of two values is lost in rounding, and SciPy's line search fails. The
        trapezoidal rule on the gradients is accurate there, so it is used wherever the two agree.
        """

        def change(z: Vector) -> tuple[float, Vector]:
            f, g = (f0, g0) if np.array_equal(z, z0) else self._value_and_gradient(z)
            integral = dot(z - z0, g + g0) / 2
            return integral if abs(f - f0 - integral) <= _ROUNDING * (1 + abs(f0)) else f - f0, g

        return change
