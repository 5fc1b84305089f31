"""Whether a solution has the largest eigenvalue, where B is diagonal and A >= 0 off the diagonal.

With D = diag(B)^(-1/2), the matrix M = (nu + margin) I - DAD has no positive entry off its diagonal. It is
therefore positive definite exactly if some v > 0 has Mv > 0. Conjugate gradients on a positive right side
either find such a v, or meet a direction whose quotient exceeds nu + margin.
"""

import math

import numpy as np

from rcd_dist.base.memory import has_room_for_optional
from rcd_dist.kernels.linalg.vectors import add_scaled, dot
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.base import Assessment
from rcd_dist.problems.eicp.point import EiCPPoint, normalised_abs
from rcd_dist.problems.summation import vector_sum

# The margin is this multiple of tol, relative to the residual's scale. Rounding would hide a smaller one.
_MARGIN_PER_TOL, _LEAST_MARGIN = 4, 1e-11
_VECTORS = 7
# The search may take this many products and one for each iteration of the run, or read this many entries.
_LEAST_PRODUCTS, _LEAST_ENTRIES = 200, 2e9
_STEP_OVERHEAD = 10**4  # of NumPy's calls, counted in entries
_NOT_PROVEN = "it could not be shown that this is the largest eigenvalue"


def assess_largest(point: EiCPPoint, iterations: int, tol: float) -> Assessment:
    """Return an empty assessment if the eigenvalue is proved to be the largest, and otherwise a warning."""
    problem = point.problem
    if not problem.norm_a:
        return Assessment()
    if not has_room_for_optional(8 * _VECTORS * problem.n, 0):
        return Assessment(doubt=f"{_NOT_PROVEN}, as there is no memory for the check")
    scale = problem.scale if problem.has_b else 1.0
    unit = problem.residual_scale(point.eigenvalue)
    margin, quotient = max(_MARGIN_PER_TOL * tol, _LEAST_MARGIN), point.eigenvalue / unit

    v = point.x / scale / (length := math.sqrt(point.beta))
    # Mv is about margin * v. The floor makes the right side positive where v is 0, and is low enough that its
    # component along v need not be solved for.
    right_side = margin * np.maximum(v, 0.25 / vector_sum(v))
    residual = right_side - (quotient + margin) * v + point.Ax * scale / length / unit
    direction, image, squares = residual.copy(), np.empty(problem.n), dot(residual, residual)
    cost = problem.nnz + _VECTORS * problem.n + _STEP_OVERHEAD
    for _ in range(max(_LEAST_PRODUCTS + iterations, int(_LEAST_ENTRIES / cost))):
        if (residual < right_side).all():  # This says that Mv > 0.
            return Assessment() if v.min() > 0 else _refuted(point, np.minimum(v, 0) * scale)
        problem.multipliers[0].multiply(direction * scale, image, problem.bands[0])
        problem.product_count.products += 1
        image *= scale / -unit
        add_scaled(image, quotient + margin, direction, image)
        if not (curvature := dot(direction, image)) > 0:
            return _refuted(point, direction * scale)
        add_scaled(v, squares / curvature, direction, v)
        add_scaled(residual, -squares / curvature, image, residual)
        previous_squares, squares = squares, dot(residual, residual)
        add_scaled(residual, squares / previous_squares, direction, direction)
    return Assessment(doubt=f"{_NOT_PROVEN}; use 'auto' from its default start")


def _refuted(point: EiCPPoint, direction: Vector) -> Assessment:
    """Return the warning and the better point, given a direction whose quotient is above the point's."""
    better = EiCPPoint(point.problem, normalised_abs(direction))
    if not better.eigenvalue > point.eigenvalue:  # Rounding has misled the search.
        return Assessment(doubt=_NOT_PROVEN)
    doubt = f"this is not the largest eigenvalue, which is at least {better.eigenvalue:.8g}; use 'auto'"
    return Assessment(doubt=doubt, better=better.x)
