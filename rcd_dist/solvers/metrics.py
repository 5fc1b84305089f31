"""A user's own measures of the iterate, which are sampled with the trace."""

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, SupportsFloat, TypeAlias, TypeVar

import numpy as np

from rcd_dist.base.parameters import may_take
from rcd_dist.errors import InputError
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.base import BaseProblem

Metric: TypeAlias = Callable[[Vector, Any], SupportsFloat]
MetricsLike: TypeAlias = Mapping[str, Metric] | Sequence[Metric] | None
AnyMetric = TypeVar("AnyMetric", bound=Metric)
NO_METRICS: Mapping[str, Metric] = MappingProxyType({})


def metric(function: AnyMetric) -> AnyMetric:
    """Mark a function in a plug-in file as a metric, so that a workflow can list it under ``metrics``.

    A metric is evaluated at every sample of a run's trace, and at its end. Its time is not the solver's.

    Parameters
    ----------
    function : callable
        ``function(x, problem)`` returns a real number. It gets a copy of the feasible iterate.

    Returns
    -------
    callable
        The same function, with the attribute ``is_rcd_metric`` set to True.

    Raises
    ------
    InputError
        If the function cannot be called with these two arguments.

    Examples
    --------
    >>> import numpy as np
    >>> import rcd_dist
    >>> from rcd_dist.plugin import metric
    >>> @metric
    ... def support(x, problem):
    ...     return np.count_nonzero(x)
    >>> problem = rcd_dist.lasso([[1, 0], [0, 1]], [3, 0.1], alpha=0.5)
    >>> result = rcd_dist.solve(problem, metrics=[support])
    >>> result.metrics, result.trace.metrics["support"][0]
    ({'support': 1.0}, 0.0)
    """
    name = getattr(function, "__name__", function)
    _require_signature(name, function)
    try:
        function.is_rcd_metric = True  # type: ignore[attr-defined]
    except AttributeError:
        raise InputError(f"the metric {name!r} cannot be marked. Call it from a function of yours.") from None
    return function


def checked_metrics(value: object) -> dict[str, Metric]:
    """Return the metrics by name, from a dict of functions or from a list of named functions."""
    if value is None:
        return {}
    if isinstance(value, Mapping):
        named = list(value.items())
    elif isinstance(value, list | tuple):
        named = [(getattr(function, "__name__", function), function) for function in value]
    else:
        raise InputError(
            f"metrics is a {type(value).__name__}. Give a list of functions, or a dict of them by name."
        )
    metrics: dict[str, Metric] = {}
    for name, function in named:
        _require_signature(name, function)
        if not (isinstance(name, str) and name.isidentifier()):
            raise InputError(
                f"a metric's name must be a Python identifier, and {name!r} is none. "
                'Name it in a dict, as in metrics={"support": function}.'
            )
        if metrics.setdefault(name, function) is not function:
            raise InputError(f"two metrics have the name {name!r}. Rename one, or name them in a dict.")
    return metrics


def metric_values(metrics: Mapping[str, Metric], x: Vector, problem: BaseProblem) -> dict[str, float]:
    """Evaluate each metric at its own copy of x. All are NaN at an x that has overflowed."""
    if metrics and not np.isfinite(x).all():
        return dict.fromkeys(metrics, math.nan)
    return {name: _value(name, function, x.copy(), problem) for name, function in metrics.items()}


def _value(name: str, function: Metric, x: Vector, problem: BaseProblem) -> float:
    try:
        value: Any = function(x, problem)
    except Exception as error:
        # With the same traceback, messages and debuggers point to the user's line.
        failure = InputError(f"the metric {name!r} raised {type(error).__name__}: {error}")
        raise failure.with_traceback(error.__traceback__) from error
    if (number := as_number(value)) is None:
        found = f"an array of shape {value.shape}" if getattr(value, "ndim", 0) else f"{value!r:.60}"
        raise InputError(f"the metric {name!r} returned {found}. Return one real number.")
    return number


def as_number(value: Any) -> float | None:
    """Return a real scalar of Python or NumPy as a float, and None for anything else."""
    is_scalar = isinstance(value, np.ndarray | np.generic) and not value.ndim and value.dtype.kind in "biuf"
    return float(value) if is_scalar or isinstance(value, numbers.Real) else None


def _require_signature(name: object, function: Any) -> None:
    if not may_take(function, "x", "problem"):
        raise InputError(
            f"the metric {name!r} cannot be called as f(x, problem). Give a function of these two arguments."
        )
