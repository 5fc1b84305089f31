"""The stop rules `xtol` and `until`, which compare two iterates that are an iteration apart."""

import math
from collections.abc import Mapping
from functools import partial
from typing import SupportsFloat

import numpy as np

from rcd_dist.base.tracebacks import definition_of
from rcd_dist.errors import InputError
from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.base import BaseProblem
from rcd_dist.solvers.metrics import Metric, metric_values
from rcd_dist.solvers.stop import StopRules

_SAFE_SQUARE = 1e-250


def met_rule(
    stop: StopRules, x: Vector, previous: Vector, problem: BaseProblem, metrics: Mapping[str, Metric]
) -> str:
    """Describe the rule that x meets, or return "". A user's function gets a copy of x."""
    if not math.isfinite(size := _norm(x)):
        return ""
    if stop.xtol is not None and _norm(x - previous) <= stop.xtol * (1 + size):
        return f"an iteration changed x by at most xtol = {stop.xtol:g}"
    if isinstance(name := stop.until, str):
        gap = metric_values({name: partial(_not_a_flag, metrics[name])}, x, problem)[name]
        return f"the metric {name} is at most 0" if gap <= 0 else ""
    answer: object = stop.until and stop.until(x.copy(), previous, problem)
    # A number might be meant as a gap, and would end the run at once as if it were true.
    if not isinstance(answer, bool | np.bool_ | None):
        raise InputError(f"{definition_of(stop.until)}: until returned {answer!r:.60}. Return True or False.")
    return "the rule in until is met" if answer else ""


def _not_a_flag(metric: Metric, x: Vector, problem: BaseProblem) -> SupportsFloat:
    if isinstance(value := metric(x, problem), bool | np.bool_):  # False would count as 0, and so as met.
        raise InputError(f"until got {value}. Return a number that is at most 0 once the rule is met.")
    return value


def _norm(vector: Vector) -> float:
    """Return the Euclidean norm, also where its square would overflow or vanish."""
    if _SAFE_SQUARE < (square := dot(vector, vector)) < 1 / _SAFE_SQUARE:
        return math.sqrt(square)
    scale = float(np.abs(vector).max())
    return scale * _norm(vector / scale) if 0 < scale < math.inf else scale
