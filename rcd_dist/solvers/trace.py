"""A bounded history of a run."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from rcd_dist.problems.base import Measures

MOST_SAMPLES = 256
STANDARD_NAMES = "iteration", "seconds", "objective", "residual", "products", "m1", "m2", "m3"
_SPACING = 20  # Samples lie 1/20 of the iteration count apart, which is even on a logarithmic axis.
_COSTLY_SPACING = 3  # the same where each sample takes a product with a very large matrix


@dataclass
class Trace:
    """Samples of a run's progress, as lists of equal length.

    The first iterations are all sampled, later ones about 5% apart, and the last one always. There are at
    most 256 samples. The trace of a composite problem also has the lists ``m1``, ``m2`` and ``m3``, with
    the optimality measures of those names. A measure that is not defined for the problem has an empty list.

    Attributes
    ----------
    iteration : list of int
        The iterations done before each sample.
    seconds : list of float
        The solver time used before each sample.
    objective, residual : list of float
        Their values at each sample.
    products : list of float
        The solver's passes over the matrix before each sample, or NaN if they cannot be counted.
    nfev, njev : list of float
        Its evaluations of the function and of the gradient before each sample. Empty if they are not counted.
    metrics : dict of str to list of float
        The values of each of the run's metrics at each sample, and of each number that the solver records.

    Examples
    --------
    >>> import rcd_dist
    >>> problem = rcd_dist.EiCP([[2, 1, 0], [1, 3, 1], [0, 1, 4]])
    >>> trace = rcd_dist.solve(problem, "dc", max_iter=3).trace
    >>> trace.iteration
    [0, 1, 2, 3]
    >>> trace.objective[-1] < trace.objective[0]
    True
    """

    iteration: list[int] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    objective: list[float] = field(default_factory=list)
    residual: list[float] = field(default_factory=list)
    products: list[float] = field(default_factory=list, kw_only=True)
    nfev: list[float] = field(default_factory=list, kw_only=True)
    njev: list[float] = field(default_factory=list, kw_only=True)
    metrics: dict[str, list[float]] = field(default_factory=dict, kw_only=True)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Older pickles have no counts and no metrics.
        products = [math.nan] * len(state["iteration"])
        vars(self).update({"products": products, "nfev": [], "njev": [], "metrics": {}} | state)

    def columns(self) -> dict[str, list[Any]]:
        """Return all lists by name. A metric's name gets the prefix "metric:", so that none can collide."""
        own = {name: column for name, column in vars(self).items() if name != "metrics"}
        return own | {f"metric:{name}": column for name, column in self.metrics.items()}

    def is_due(self, iteration: int, is_costly: bool = False) -> bool:
        spacing = _COSTLY_SPACING if is_costly else _SPACING
        return not self.iteration or iteration > self.iteration[-1] + self.iteration[-1] // spacing

    def add(
        self,
        iteration: int,
        seconds: float,
        measures: Measures,
        products: float = math.nan,
        metrics: Mapping[str, float] | None = None,
        nfev: float = math.nan,
        njev: float = math.nan,
        **extra_measures: float,
    ) -> None:
        """Append a sample. It replaces one of the same iteration."""
        if self.iteration[-1:] == [iteration]:
            for column in self.columns().values():
                del column[-1:]
        elif len(self.iteration) == MOST_SAMPLES:
            for column in self.columns().values():
                del column[1::2]
        self.iteration.append(iteration)
        self.seconds.append(seconds)
        self.objective.append(measures.objective)
        self.residual.append(measures.residual)
        self.products.append(products)
        if not math.isnan(nfev):
            self.nfev.append(nfev)
            self.njev.append(njev)
        for name, value in (metrics or {}).items():
            # A solver may record a number for the first time in the middle of its run.
            self.metrics.setdefault(name, [math.nan] * (len(self.iteration) - 1)).append(value)
        for name, value in extra_measures.items():
            getattr(self, name).append(value)


@dataclass
class CompositeTrace(Trace):
    """A trace with the optimality measures of a composite problem."""

    m1: list[float] = field(default_factory=list)
    m2: list[float] = field(default_factory=list)
    m3: list[float] = field(default_factory=list)


def empty_trace(extra_measures: Collection[str], metrics: Collection[str] = ()) -> Trace:
    """Return a trace that has a list for each of these measures and metrics."""
    traces = (kind(metrics={name: [] for name in metrics}) for kind in (Trace, CompositeTrace))
    return next(trace for trace in traces if vars(trace).keys() >= {*extra_measures})
