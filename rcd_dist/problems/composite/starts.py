"""The start points of a composite problem or a plain function. All are feasible."""

import numpy as np

from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.composite.penalised import PenalisedProblem
from rcd_dist.problems.composite.polytope import MEANT_AS_INFINITE


def named_start(problem: PenalisedProblem, start: str, random: np.random.Generator) -> Vector:
    """Return the start point of the rule "zero", "uniform", "random" or "vertex". See docs/problems.md."""
    if start == "zero":
        return problem.reference.copy()
    lower, upper = (np.broadcast_to(bound, problem.n) for bound in (problem.lower, problem.upper))
    has_lower, has_upper = lower > -MEANT_AS_INFINITE, upper < MEANT_AS_INFINITE
    fractions = np.full(problem.n, 0.5) if start == "uniform" else random.random(problem.n)
    if start == "vertex":
        fractions = np.where(has_lower & has_upper, np.round(fractions), 0.0)
    # With one infinite bound, x is taken from an interval of length 1 beside the finite bound. With two,
    # it is taken from [0, 1].
    near = np.where(has_lower, lower, np.where(has_upper, upper, 0.0))
    far = np.where(has_lower & has_upper, upper, near + np.where(has_upper, -1.0, 1.0))
    x = np.clip((1 - fractions) * near + fractions * far, lower, upper)
    if not problem.a.size:
        return x
    a = np.broadcast_to(problem.a, problem.n).copy()
    if start == "vertex":
        return _walk_to_hyperplane(x, a, problem.b, lower, upper, random)
    # Meet the constraint by scaling x if that keeps the bounds, as it does on the simplex. Projecting would
    # set many entries to 0.
    if (ax := dot(a, x)) * problem.b > 0:
        scaled = np.where(a != 0, x * (problem.b / ax), x)
        x = scaled if ((lower <= scaled) & (scaled <= upper)).all() else x
    return problem.project(x)


def _walk_to_hyperplane(
    x: Vector, a: Vector, b: float, lower: Vector, upper: Vector, random: np.random.Generator
) -> Vector:
    """Move a corner x of the box onto a'x = b, in place, and return it.

    Coordinates go to their opposite bounds in a random order until the constraint is met. At most one stops
    between its bounds, so the result is a vertex of the feasible set.
    """
    gap, order = b - dot(a, x), random.permutation(np.flatnonzero(a))
    if gap:
        goals = np.where(a[order] * gap > 0, upper[order], lower[order])
        full_moves = int(np.searchsorted(np.cumsum(np.abs(a[order] * (goals - x[order]))), abs(gap), "right"))
        x[order[:full_moves]] = goals[:full_moves]
        for i in order[full_moves : full_moves + 1]:
            x[i] = np.clip(x[i] + (b - dot(a, x)) / a[i], lower[i], upper[i])
    return x
