"""Running a user's solver so that it can harm no other run, and cannot report a point that is infeasible."""

import math
from typing import Any

import numpy as np

from rcd_dist.base.memory import has_room_for_optional
from rcd_dist.base.tracebacks import definition_of
from rcd_dist.errors import InputError
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.base import BaseProblem, Evaluation
from rcd_dist.problems.copies import private_copy, read_only_view
from rcd_dist.solvers.base import Solver

_ROUNDING = 1e-8  # A violation below this, or below tol, is corrected without a message.


def isolated(problem: BaseProblem, working: int, layout_bytes: int) -> BaseProblem:
    """Return a copy of the problem for a plug-in, or a read-only view if a copy would not fit in memory."""
    fits = has_room_for_optional(problem.structure.nbytes + layout_bytes, working)
    return private_copy(problem) if fits else read_only_view(problem)


def checked_point(problem: BaseProblem, solver: Solver, tol: float) -> tuple[Evaluation, str]:
    """Evaluate the feasible point nearest to the solver's x, and say how x is infeasible, if it is."""
    x = _as_vector(solver.solution(), problem.n, solver)
    if not np.isfinite(x).all():
        return problem.at(np.full(problem.n, math.nan)), ""
    return problem.at(problem.made_feasible(x)), problem.violation(x, max(tol, _ROUNDING))


def copied_point(x: object, solver: Solver) -> Vector:
    """Return a copy of the point that a library reports: a vector, or a result with the attribute `x`."""
    return _as_vector(getattr(x, "x", x), solver.problem.n, solver).copy()


def infeasible(solver: Solver, violation: str) -> InputError:
    """Return the error for a run that ends at an infeasible point."""
    return InputError(
        f"{_place_of(solver)}: its x is infeasible: {violation}. Project x with self.problem.prox."
    )


def _as_vector(x: Any, n: int, solver: Solver) -> Vector:
    if np.shape(x) != (n,):
        fault = f"the shape is {np.shape(x)}. Keep it ({n},)"
    elif np.ma.is_masked(x) or np.iscomplexobj(x):
        fault = "it has masked or complex entries. Keep it real"
    else:
        return np.asarray(x, np.float64)
    raise InputError(f"{_place_of(solver)}: its x is no point: {fault}.")


def _place_of(solver: Solver) -> str:
    return definition_of(getattr(solver, solver.calling_convention.method))
