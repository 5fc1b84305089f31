"""An exact line search on the smooth part of a composite problem. Only a custom one needs products for it."""

from rcd_dist.kernels.runtime.jit import compile_time
from rcd_dist.problems.composite.point import CompositePoint
from rcd_dist.problems.composite.rounding import objective_rounding

_MOST_HALVINGS = 60


def exact_step(
    point: CompositePoint, head: CompositePoint, tail: CompositePoint, slope: float, longest: float
) -> float:
    """Return the t in [0, longest] that minimises f(x + t (head - tail)). `slope` < 0 is the derivative at 0.

    If f is not convex along the line, this is a local minimum that is no higher than f(x).
    """
    smooth = point.problem.smooth
    if smooth.has_constant_hessian:
        curvature = tail.gradient_change(head)
        return min(-slope / curvature, longest) if curvature > 0 else longest
    with compile_time:  # The import is slow, and is no work of the solver's.
        from scipy.optimize import brentq

    def slope_at(t: float) -> float:
        return slope + point.gradient_change(point.moved(t, head, tail)) / t if t else slope

    value = smooth.value(point.x, point.image)
    for _ in range(_MOST_HALVINGS):
        t = longest
        if slope_at(t) > 0:
            t = brentq(slope_at, 0, t, xtol=1e-300, rtol=1e-10, disp=False)
        end = point.moved(t, head, tail)
        if smooth.is_convex or smooth.value(end.x, end.image) <= value + objective_rounding(point, value):
            return t
        longest = t / 2
    return 0.0
