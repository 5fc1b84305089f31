"""ARPACK, through SciPy's `eigsh` and with SciPy's product, for a sweep to compare with."""

import importlib
import inspect
import math
import time
from typing import Any

import numpy as np
from pydantic import Field

from rcd_dist.base.parameters import Parameters
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.eicp.point import EiCPPoint, normalised_abs
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.eicp.perron import perron_misfit
from rcd_dist.solvers.stop import StopRules

_MOST_RESTARTS = 2**31 - 1


class EigshParameters(Parameters):
    ncv: int = Field(8, ge=3, le=1000, description="Lanczos vectors; more suit meshes and roads")


class _OutOfTimeError(Exception):
    pass


class Eigsh(Solver):
    """ARPACK's restarted Lanczos method, where `perron` fits; an iteration is a whole call of `eigsh`."""

    name = "eigsh"
    parameters = EigshParameters
    accepts = ("eicp",)

    @classmethod
    def objection(cls, structure: Any, settings: Any) -> str | None:
        return perron_misfit(structure) or super().objection(structure, settings)

    @classmethod
    def vectors_with(cls, settings: EigshParameters) -> tuple[int, int]:
        return 2 * settings.ncv + 9, 2 * settings.ncv + 11

    def __init__(self, start: EiCPPoint, parameters: EigshParameters, random: np.random.Generator) -> None:
        super().__init__(start, parameters, random)
        self._eigenvalue, self._tol, self._seconds_left = start.eigenvalue, 0.0, math.inf

    def aim_at(self, stop: StopRules) -> None:
        importlib.import_module("scipy.sparse.linalg")  # It is slow, and here the clock is not running.
        self._tol, self._seconds_left = stop.tol, stop.timeout or math.inf

    def advance(self) -> None:
        from scipy.sparse.linalg import LinearOperator, eigsh

        # Before SciPy 1.17, ARPACK has its own generator. It draws only when it meets an invariant subspace.
        chance = {"rng": self.random} if "rng" in inspect.signature(eigsh).parameters else {}
        problem, started = self.problem, time.perf_counter()
        A, scale = problem.to_scipy()[0], problem.scale
        # ARPACK's tol is relative to the eigenvalue. Raised by the norm, that is the residual's own scale.
        lift = problem.norm_a * (1 if self._eigenvalue >= 0 else 2) or 1.0
        tol = self._tol * problem.norm_a / lift

        def product(z: Vector) -> Vector:
            if time.perf_counter() - started > self._seconds_left:
                raise _OutOfTimeError
            image: Vector = A @ (scale * z) * scale if scale.size else A @ z
            image += lift * z
            return image

        try:
            if problem.n < 3:
                z = np.linalg.eigh([product(unit) for unit in np.eye(problem.n)])[1][:, -1]
            else:
                z = eigsh(
                    LinearOperator(A.shape, product, dtype=float),
                    k=1,
                    which="LA",
                    v0=self.x / scale if scale.size else self.x,
                    ncv=min(self.settings.ncv, problem.n),
                    tol=tol,
                    maxiter=_MOST_RESTARTS,
                    **chance,
                )[1][:, 0]
            self.x = normalised_abs(z * scale if scale.size else np.ascontiguousarray(z))
        except _OutOfTimeError:
            pass  # ARPACK keeps its best vector to itself.
        self._seconds_left -= time.perf_counter() - started
