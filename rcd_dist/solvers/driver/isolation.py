"""Running a user's solver so that it can harm no other run, and cannot report a point that is infeasible."""

import math
from typing import Any

import numpy as np

from rcd_dist.base.memory import has_room_for_optional
from rcd_dist.base.plugin_files import is_built_in
from rcd_dist.base.tracebacks import definition_of
from rcd_dist.errors import InputError
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.base import BaseProblem, Evaluation
from rcd_dist.problems.copies import private_copy, read_only_view, watch_matrix
from rcd_dist.solvers.base import NEGLIGIBLE_VIOLATION, CallingConvention, Solver


def isolated(
    problem: BaseProblem, convention: CallingConvention, working: int, layout_bytes: int
) -> BaseProblem:
    """Return a copy of the problem for a plug-in, or a read-only view if it needs none, or none would fit."""
    is_copied = not convention.has_built_in_steps and has_room_for_optional(
        problem.structure.nbytes + layout_bytes, working
    )
    watch_matrix(duplicate := private_copy(problem) if is_copied else read_only_view(problem))
    return duplicate


def is_trusted(solver: Solver) -> bool:
    """Return whether only built-in code makes the solver's x, so that it needs no check or correction."""
    kind, convention = type(solver), solver.calling_convention
    if convention.has_built_in_steps:
        return is_built_in(kind.solution) and is_built_in(kind.cached_evaluation)
    return is_built_in(kind) and not convention.has_own_loop


def feasible_x(problem: BaseProblem, solver: Solver) -> Vector:
    """Return a copy of the x that `checked_point` evaluates."""
    x = _as_vector(solver.solution(), problem.n, solver).copy()
    return problem.made_feasible(x) if np.isfinite(x).all() else x


def checked_point(problem: BaseProblem, solver: Solver, tol: float) -> tuple[Evaluation, str]:
    """Evaluate the feasible point nearest to the solver's x, and say how x is infeasible, if it is."""
    x = _as_vector(solver.solution(), problem.n, solver)
    if not np.isfinite(x).all():
        return problem.at(np.full(problem.n, math.nan)), ""
    return problem.at(problem.made_feasible(x)), problem.violation(x, max(tol, NEGLIGIBLE_VIOLATION))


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
