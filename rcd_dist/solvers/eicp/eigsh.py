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
from rcd_dist.kernels.runtime.jit import compile_time
from rcd_dist.problems.base import Structure
from rcd_dist.problems.eicp.point import EiCPPoint, normalised_abs
from rcd_dist.solvers.base import SMALL_BUFFERS, Solver
from rcd_dist.solvers.needs import Needs

_MOST_RESTARTS = 2**31 - 1


class EigshParameters(Parameters):
    ncv: int = Field(8, ge=3, le=1000, description="Lanczos vectors; more suit meshes and roads")


class _OutOfTimeError(Exception):
    pass


class Eigsh(Solver):
    """ARPACK's restarted Lanczos method, where `perron` fits; an iteration is a whole call of `eigsh`."""

    name = "eigsh"
    parameters = EigshParameters
    needs = Needs("symmetric_pencil", "perron")
    checkpoint_state = ("seconds_left",)
    settings: EigshParameters

    @classmethod
    def working_memory(cls, structure: Structure, settings: Any) -> int:
        return structure.working_bytes((2 * settings.ncv + 9, 2 * settings.ncv + 11)) + SMALL_BUFFERS

    def __init__(self, start: EiCPPoint, settings: EigshParameters, random: np.random.Generator) -> None:
        super().__init__(start, settings, random)
        self._eigenvalue, self.seconds_left = start.eigenvalue, self.stop_rules.timeout or math.inf
        with compile_time:  # The import is slow, so it counts as setup time.
            importlib.import_module("scipy.sparse.linalg")

    def advance(self) -> None:
        from scipy.sparse.linalg import LinearOperator, eigsh

        # Before SciPy 1.17, ARPACK has its own generator. It draws only when it meets an invariant subspace.
        seeding = {"rng": self.random} if "rng" in inspect.signature(eigsh).parameters else {}
        problem, started = self.problem, time.perf_counter()
        A, scale = problem.to_scipy()[0], problem.scale
        # ARPACK's tol is relative to the eigenvalue, and ours to the norm plus the eigenvalue. Adding the
        # norm to every eigenvalue makes the two agree.
        lift = problem.norm_a * (1 if self._eigenvalue >= 0 else 2) or 1.0
        tol = self.stop_rules.tol * problem.norm_a / lift

        def product(z: Vector) -> Vector:
            if time.perf_counter() - started > self.seconds_left:
                raise _OutOfTimeError
            problem.product_count.products += 1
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
                    **seeding,
                )[1][:, 0]
            self.x = normalised_abs(z * scale if scale.size else np.ascontiguousarray(z))
        except _OutOfTimeError:
            pass  # ARPACK does not return its best vector so far, so x stays as it was.
        self.seconds_left -= time.perf_counter() - started
