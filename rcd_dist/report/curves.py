"""Convergence curves: the median of a solver's traces over the seeds, and the percentile band around it."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rcd_dist.kernels.runtime.arrays import Flags, Vector
from rcd_dist.report.comparison import BAND, HUGE, Comparison, huge_to_nan
from rcd_dist.results.schema import PROBLEM_COLUMNS

_MOST_POINTS = 400
# A trace is interpolated between two samples only if the distance between them is at most one iteration,
# or at most this fraction of the later sample's x.
DENSE = 0.1
_LONG_GAP = 0.2  # A gap between samples is marked in the plot if it exceeds this fraction of the run.


class Curve(NamedTuple):
    x: Vector
    median: Vector
    low: Vector
    high: Vector
    is_sample: Flags  # True at a sample of some run, and false at a corner that was added to draw a step.
    is_sparse: Flags  # True on both sides of a long gap between the samples of the run of median length.
    end: float  # The median of the x at which the runs ended.
    has_converged: bool  # Whether every finished run converged and none is refuted.


def curves(comparison: Comparison, runs: pd.DataFrame, x: str, y: str) -> dict[str, Curve]:
    """Return each solver's curve for `runs`, which are all on one problem.

    `x` and `y` are as in `plot_convergence`. If a solver ran with several tolerances, only its tightest is
    used. A run keeps its last value between samples that are far apart, and after its end.
    """
    runs = runs[runs["tol"].isna() | (runs["tol"] == runs.groupby("the solver")["tol"].transform("min"))]
    positions, values = (
        comparison.trace("seconds" if x == "seconds" else "iteration"),
        _y_values(comparison, runs, y),
    )
    resolution, by_solver = 0 if x == "seconds" else 1, {}
    for solver, solver_runs in runs.groupby("the solver", sort=False):
        traces = [
            (positions[run][kept], values[run][kept])
            for run in solver_runs.index
            if (kept := ~np.isnan(positions[run])).any()
        ]
        if traces:
            ended_well = (
                solver_runs["status"].isin(["converged", "pending"]).all()
                and not solver_runs["is refuted"].any()
            )
            by_solver[str(solver)] = _median_curve(traces, resolution, y != "eigenvalue", bool(ended_well))
    return by_solver


def _median_curve(
    traces: list[tuple[Vector, Vector]], resolution: float, is_logarithmic: bool, has_converged: bool
) -> Curve:
    """Return the median and band of `traces`, each a pair of x and y values.

    `resolution` is the least possible distance between samples: 1 for iterations, and 0 for time.
    """
    median_run = sorted((at for at, _ in traces), key=lambda at: at[-1])[len(traces) // 2]
    gaps = np.flatnonzero(np.diff(median_run) > max(_LONG_GAP * median_run[-1], resolution))
    sparse = median_run[np.union1d(gaps, gaps + 1)]
    stepped = [_with_steps(*trace, resolution) for trace in traces]
    grid = np.unique(np.concatenate([at for at, _ in stepped]))
    grid = grid[np.linspace(0, grid.size - 1, _MOST_POINTS).round().astype(int)]
    grid = np.union1d(grid, sparse)
    table = [_interpolate(grid, *trace, is_logarithmic) for trace in stepped]
    x, rows = _with_steps(grid, np.arange(grid.size), resolution)
    median, low, high = huge_to_nan(np.quantile(table, [0.5, *BAND], axis=0))[:, rows]
    is_sample = np.isin(x, np.concatenate([at for at, _ in traces]))
    end = float(np.median([at[-1] for at, _ in traces]))
    return Curve(x, median, low, high, is_sample, np.isin(x, sparse), end, has_converged)


def _with_steps(at: Vector, values: Any, resolution: float) -> tuple[Vector, Any]:
    """Return a trace with a point added before each long gap's end, so that the gap is drawn as a step."""
    far = np.flatnonzero(np.diff(at) > np.maximum(DENSE * at[1:], resolution)) + 1
    return np.insert(at, far, np.nextafter(at[far], 0)), np.insert(values, far, values[far - 1])


def _interpolate(grid: Vector, at: Vector, values: Vector, is_logarithmic: bool) -> Any:
    """Interpolate a trace onto `grid`. It is `HUGE` before its start and from its first non-finite value."""
    known = np.isfinite(values)
    if not known.any():
        return np.full(grid.size, HUGE)
    between = np.interp(grid, at[known], np.log(values[known]) if is_logarithmic else values[known])
    is_unknown = (grid < at[0]) | (grid >= at[~known].min(initial=np.inf))
    return np.where(is_unknown, HUGE, np.exp(between) if is_logarithmic else between)


def _y_values(comparison: Comparison, runs: pd.DataFrame, y: str) -> dict[int, Vector]:
    """Return the trace of the quantity `y` for each of `runs`, keyed by the run's index."""
    if y == "residual":
        values = comparison.trace("residual")[runs.index]
    else:
        # The gap is to the best objective on the problem, which may have come from another start point.
        same_problem = comparison.runs[
            (comparison.runs[PROBLEM_COLUMNS] == runs[PROBLEM_COLUMNS].iloc[0]).all(axis=1)
        ]
        values, shifts = (
            comparison.trace("objective")[same_problem.index],
            same_problem["shift"].fillna(0).to_numpy()[:, np.newaxis],
        )
        with np.errstate(all="ignore"):
            if y == "eigenvalue":
                values = np.exp(-values) - shifts
            else:
                # An EiCP's objective depends on its shift, which a start point can raise. Convert all runs
                # to the largest shift, so that their objectives are comparable.
                if np.ptp(shifts):
                    values = -np.log(np.exp(-values) - shifts + shifts.max())
                values = values - values[np.isfinite(values)].min(initial=np.inf)
        values = values[same_problem.index.get_indexer(runs.index)]
    if y != "eigenvalue":  # A logarithmic axis cannot show 0, so use the least positive value instead.
        least = values[np.isfinite(values) & (values > 0)].min(initial=np.inf)
        values = np.maximum(values, least if np.isfinite(least) else np.finfo(float).eps)
    return dict(zip(runs.index, values, strict=True))
