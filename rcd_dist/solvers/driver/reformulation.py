"""A run on a problem's reformulation, in which the user's functions and the result see only the problem."""

from collections.abc import Mapping
from dataclasses import replace
from functools import wraps
from typing import Any

from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.solvers.metrics import Metric
from rcd_dist.solvers.result import Result
from rcd_dist.solvers.stop import StopRules


def lifted(
    problem: Any, x: Vector, stop: StopRules, metrics: Mapping[str, Metric]
) -> tuple[Vector, StopRules, dict[str, Metric]]:
    """Return the start point, the stop rules and the metrics for the reformulation."""

    def on_restrictions(function: Any) -> Any:
        # The last argument is the reformulation, and the others are its points.
        return wraps(function)(lambda *given: function(*map(problem.restrict, given[:-1]), problem))

    if callable(stop.until):
        stop = stop.model_copy(update={"until": on_restrictions(stop.until)})
    return problem.lift(x), stop, {name: on_restrictions(own) for name, own in metrics.items()}


def restricted(problem: Any, result: Result) -> Result:
    return replace(result, x=problem.restrict(result.x))
