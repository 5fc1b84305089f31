"""The median course of a solver's runs on a problem, and the band around it."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rcd_dist.kernels.runtime.arrays import Flags, Vector
from rcd_dist.report.comparison import BAND, HUGE, Comparison, finite
from rcd_dist.results.schema import PROBLEM

_MOST_POINTS = 400
# Samples are dense where they lie at most this share of their time apart, or one iteration.
DENSE = 0.1
_SPARSE = 0.2  # A gap is long if it is this share of the run.


class Curve(NamedTuple):
    x: Vector
    median: Vector
    low: Vector
    high: Vector
    is_sample: Flags  # The other points are the corners of steps.
    is_sparse: Flags  # the samples on both sides of a long gap in the median run
    end: float  # of the median run
    has_converged: bool  # in every finished run


def curves(comparison: Comparison, runs: pd.DataFrame, x: str, y: str) -> dict[str, Curve]:
    """Of one problem's runs, by solver. Between sparse samples, and after its end, a run keeps its value."""
    runs = runs[runs["tol"].isna() | (runs["tol"] == runs.groupby("the solver")["tol"].transform("min"))]
    places, values = (
        comparison.trace("seconds" if x == "seconds" else "iteration"),
        _values(comparison, runs, y),
    )
    unit, found = 0 if x == "seconds" else 1, {}
    for solver, own in runs.groupby("the solver", sort=False):
        traces = [
            (places[run][kept], values[run][kept])
            for run in own.index
            if (kept := ~np.isnan(places[run])).any()
        ]
        if traces:
            ended_well = own["status"].isin(["converged", "pending"]).all() and not own["is refuted"].any()
            found[str(solver)] = _median_curve(traces, unit, y != "eigenvalue", bool(ended_well))
    return found


def _median_curve(
    traces: list[tuple[Vector, Vector]], unit: float, is_logarithmic: bool, has_converged: bool
) -> Curve:
    """`unit` is the least distance that two samples can have."""
    typical = sorted((at for at, _ in traces), key=lambda at: at[-1])[len(traces) // 2]
    gaps = np.flatnonzero(np.diff(typical) > max(_SPARSE * typical[-1], unit))
    sparse = typical[np.union1d(gaps, gaps + 1)]
    stepped = [_stepped(*trace, unit) for trace in traces]
    places = np.unique(np.concatenate([at for at, _ in stepped]))
    places = places[np.linspace(0, places.size - 1, _MOST_POINTS).round().astype(int)]
    places = np.union1d(places, sparse)
    table = [_sampled(places, *trace, is_logarithmic) for trace in stepped]
    x, rows = _stepped(places, np.arange(places.size), unit)
    median, low, high = finite(np.quantile(table, [0.5, *BAND], axis=0))[:, rows]
    is_sample = np.isin(x, np.concatenate([at for at, _ in traces]))
    end = float(np.median([at[-1] for at, _ in traces]))
    return Curve(x, median, low, high, is_sample, np.isin(x, sparse), end, has_converged)


def _stepped(at: Vector, values: Any, unit: float) -> tuple[Vector, Any]:
    """With a corner just before each sample that is far from the one before it."""
    far = np.flatnonzero(np.diff(at) > np.maximum(DENSE * at[1:], unit)) + 1
    return np.insert(at, far, np.nextafter(at[far], 0)), np.insert(values, far, values[far - 1])


def _sampled(grid: Vector, at: Vector, values: Vector, is_logarithmic: bool) -> Any:
    known = np.isfinite(values)
    if not known.any():
        return np.full(grid.size, HUGE)
    between = np.interp(grid, at[known], np.log(values[known]) if is_logarithmic else values[known])
    is_unknown = (grid < at[0]) | (grid >= at[~known].min(initial=np.inf))
    return np.where(is_unknown, HUGE, np.exp(between) if is_logarithmic else between)


def _values(comparison: Comparison, runs: pd.DataFrame, y: str) -> dict[int, Vector]:
    if y == "residual":
        values = comparison.trace("residual")[runs.index]
    else:
        # The best objective may have come from another start.
        same = comparison.runs[(comparison.runs[PROBLEM] == runs[PROBLEM].iloc[0]).all(axis=1)]
        values, shifts = (
            comparison.trace("objective")[same.index],
            same["shift"].fillna(0).to_numpy()[:, np.newaxis],
        )
        with np.errstate(all="ignore"):
            if y == "eigenvalue":
                values = np.exp(-values) - shifts
            else:
                if np.ptp(shifts):  # A start can raise an EiCP's shift, and so change its objective.
                    values = -np.log(np.exp(-values) - shifts + shifts.max())
                values = values - values[np.isfinite(values)].min(initial=np.inf)
        values = values[same.index.get_indexer(runs.index)]
    if y != "eigenvalue":  # A logarithmic axis has no place for 0.
        least = values[np.isfinite(values) & (values > 0)].min(initial=np.inf)
        values = np.maximum(values, least if np.isfinite(least) else np.finfo(float).eps)
    return dict(zip(runs.index, values, strict=True))
