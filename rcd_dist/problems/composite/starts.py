"""The start points of a composite problem. All are feasible."""

import numpy as np

from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.composite.base import CompositeBase

_MEANT_AS_INFINITE = 1e20  # as in many solvers' files


def named_start(problem: CompositeBase, start: str, random: np.random.Generator) -> Vector:
    if start == "zero":
        return problem.reference.copy()
    lower, upper = (np.broadcast_to(bound, problem.n) for bound in (problem.lower, problem.upper))
    has_lower, has_upper = lower > -_MEANT_AS_INFINITE, upper < _MEANT_AS_INFINITE
    shares = np.full(problem.n, 0.5) if start == "uniform" else random.random(problem.n)
    if start == "vertex":
        shares = np.where(has_lower & has_upper, np.round(shares), 0.0)
    # An open side counts as lying 1 from the other.
    near = np.where(has_lower, lower, np.where(has_upper, upper, 0.0))
    far = np.where(has_lower & has_upper, upper, near + np.where(has_upper, -1.0, 1.0))
    x = np.clip((1 - shares) * near + shares * far, lower, upper)
    if not problem.a.size:
        return x
    a = np.broadcast_to(problem.a, problem.n).copy()
    if start == "vertex":
        return _walk_to_hyperplane(x, a, problem.b, lower, upper, random)
    # Where scaling will do, as on the simplex, it keeps the entries positive that projecting would zero.
    if (level := dot(a, x)) * problem.b > 0:
        scaled = np.where(a != 0, x * (problem.b / level), x)
        x = scaled if ((lower <= scaled) & (scaled <= upper)).all() else x
    return problem.project(x)


def _walk_to_hyperplane(
    x: Vector, a: Vector, b: float, lower: Vector, upper: Vector, random: np.random.Generator
) -> Vector:
    """Send coordinates to their other bounds in a random order. At most one stops on the way."""
    gap, order = b - dot(a, x), random.permutation(np.flatnonzero(a))
    if gap:
        goals = np.where(a[order] * gap > 0, upper[order], lower[order])
        whole = int(np.searchsorted(np.cumsum(np.abs(a[order] * (goals - x[order]))), abs(gap), "right"))
        x[order[:whole]] = goals[:whole]
        for i in order[whole : whole + 1]:
            x[i] = np.clip(x[i] + (b - dot(a, x)) / a[i], lower[i], upper[i])
    return x
