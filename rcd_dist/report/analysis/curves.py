"""Convergence curves: the median of a solver's traces over the seeds, and the percentile band around it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rcd_dist.report.analysis.comparison import BAND, HUGE, Comparison, huge_to_nan
from rcd_dist.solvers.stop import SOLVED_STATUSES

if TYPE_CHECKING:
    from rcd_dist.kernels.runtime.arrays import Flags, Vector

COST_TITLES = {
    "seconds": "Solver time (s)",
    "iterations": "Iterations",
    "products": "Matrix products",
    "nfev": "Function evaluations",
    "njev": "Gradient evaluations",
}
TITLES = COST_TITLES | {
    "residual": "Residual",
    "gap": "Objective gap",
    "objective": "Objective",
    "eigenvalue": "Quotient F",
    "m1": "M1",
    "m2": "M2",
    "m3": "M3",
}
LOGARITHMIC = ("residual", "gap")  # These fall towards 0, and get a logarithmic axis unless all are 0.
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
    seeds: int  # The runs that have samples of both quantities.


def quantities(comparison: Comparison) -> dict[str, str]:
    """Return the name and title of each quantity that can go on an axis, whether it has data or not.

    A metric that has the name of a standard quantity goes by the name of its trace.
    """
    traced = [name for name in comparison.traced if name != "eigenvalue"]
    return TITLES | {f"trace_{name}" if name in TITLES else name: name for name in traced}


def axes_of(comparison: Comparison, runs: pd.DataFrame | None = None) -> dict[str, str]:
    """Return the name and title of each quantity that some run has sampled. `runs` defaults to all."""
    runs = comparison.runs if runs is None else runs
    return {
        name: title
        for name, title in quantities(comparison).items()
        if np.isfinite(_stored(comparison, runs, name)).any()
    }


def median_curves(comparison: Comparison, case: str) -> dict[str, dict[str, Vector]]:
    """Return, for each solver in this `case`, the median over the seeds of each quantity in `axes_of`.

    A solver's arrays have the same length and are aligned, so any two can be plotted against each other. They
    are NaN where a quantity is unknown or not finite. If a median is of fewer runs than were planned, the
    array "seeds:NAME" says of how many, and "seeds:" how many were planned.
    """
    runs = comparison.runs[comparison.runs["the case"] == case]
    return _aligned_medians(comparison, tightest(runs), list(axes_of(comparison)))


def curves(comparison: Comparison, runs: pd.DataFrame, x: str, y: str) -> dict[str, Curve]:
    """Return each solver's curve for `runs`, which are all on one problem.

    `x` and `y` are as in `plot_convergence`. If a solver ran with several tolerances, only its tightest is
    used. A run keeps its last value between samples that are far apart, and after its end. A solver that
    lacks either quantity has no curve.
    """
    runs = tightest(runs)
    positions, values = samples_of(comparison, runs, x), samples_of(comparison, runs, y)
    medians = {} if x in COST_TITLES else _aligned_medians(comparison, runs, [x, y])
    resolution, by_solver = 0 if x == "seconds" else 1, {}
    for solver, solver_runs in runs.groupby("the solver", sort=False):
        traces = [
            (positions[row][kept], values[row][kept])
            for row in runs.index.get_indexer(solver_runs.index)
            # A number that a solver records is NaN until its first value.
            if (kept := ~np.isnan(positions[row]) & np.logical_or.accumulate(~np.isnan(values[row]))).any()
        ]
        ended_well = bool(
            solver_runs["status"].isin([*SOLVED_STATUSES, "pending"]).all()
            and not solver_runs["is refuted"].any()
        )
        if traces and x in COST_TITLES:
            by_solver[str(solver)] = _median_curve(traces, resolution, y in LOGARITHMIC, ended_well)
        elif traces:
            # This x may rise and fall, so the curve follows the iterations and has no band.
            at, median = medians[solver][x], medians[solver][y]
            no_band, known = np.full(at.size, np.nan), np.isfinite(at)
            by_solver[str(solver)] = Curve(
                at, median, no_band, no_band, known, np.zeros_like(known), np.inf, ended_well, len(traces)
            )
    return by_solver


def tightest(runs: pd.DataFrame) -> pd.DataFrame:
    """Return each solver's runs at its tightest tolerance, of which its curve is made."""
    return runs[runs["tol"].isna() | (runs["tol"] == runs.groupby("the solver")["tol"].transform("min"))]


def _aligned_medians(
    comparison: Comparison, runs: pd.DataFrame, names: list[str]
) -> dict[str, dict[str, Vector]]:
    """Return each solver's medians at the iterations that it sampled.

    A run counts with its latest sample, but an unfinished one only as far as it has got.
    """
    iterations = _stored(comparison, runs, "iterations")
    samples = {name: samples_of(comparison, runs, name) for name in names}
    medians: dict[str, dict[str, Vector]] = {}
    for solver, all_rows in runs.groupby("the solver", sort=False).indices.items():
        if not (rows := all_rows[np.isfinite(iterations[all_rows]).any(axis=1)]).size:
            continue
        grid = _thinned(iterations[rows][np.isfinite(iterations[rows])])
        latest = np.array([iterations[row].searchsorted(grid, "right") - 1 for row in rows]).clip(min=0)
        is_finished = runs["is finished"].to_numpy()[rows, None]
        has_got_there = is_finished | (grid <= np.nanmax(iterations[rows], axis=1, keepdims=True))
        medians[solver] = {}
        for name, values in samples.items():
            table = np.take_along_axis(values[rows], latest, axis=1)
            counts = has_got_there & ~np.isnan(table).all(axis=1, keepdims=True)
            # The two infinities differ in size, so that their mean is not 0.
            table = np.nan_to_num(table, nan=HUGE, posinf=HUGE, neginf=-HUGE / 2)
            seeds, ordered = counts.sum(axis=0), np.sort(np.where(counts, table, np.nan), axis=0)
            middle = np.take_along_axis(ordered, np.array([(seeds - 1) // 2, seeds // 2]), axis=0)
            medians[solver][name] = huge_to_nan(middle.mean(axis=0))
            if seeds.any() and seeds.min() < all_rows.size:
                medians[solver] |= {f"seeds:{name}": seeds, "seeds:": np.full(grid.size, all_rows.size)}
    return medians


def even_positions(size: int, most: int) -> NDArray[np.intp]:
    """Return up to `most` evenly spaced positions among `size` items, from the first to the last."""
    return np.linspace(0, size - 1, min(most, size)).round().astype(int)


def _thinned(values: Vector) -> Vector:
    """Return an evenly spaced selection of the distinct values, in order."""
    grid = np.unique(values)
    return grid[even_positions(grid.size, _MOST_POINTS)]


def _median_curve(
    traces: list[tuple[Vector, Vector]], resolution: float, is_logarithmic: bool, has_converged: bool
) -> Curve:
    """Return the median and band of `traces`, each a pair of x and y values.

    `resolution` is the least possible distance between samples: 0 for time, and otherwise 1.
    """
    median_run = sorted((at for at, _ in traces), key=lambda at: at[-1])[len(traces) // 2]
    gaps = np.flatnonzero(np.diff(median_run) > max(_LONG_GAP * median_run[-1], resolution))
    sparse = median_run[np.union1d(gaps, gaps + 1)]
    stepped = [_with_steps(*trace, resolution) for trace in traces]
    grid = np.union1d(_thinned(np.concatenate([at for at, _ in stepped])), sparse)
    table = [_interpolate(grid, *trace, is_logarithmic) for trace in stepped]
    x, rows = _with_steps(grid, np.arange(grid.size), resolution)
    median, low, high = huge_to_nan(np.quantile(table, [0.5, *BAND], axis=0))[:, rows]
    is_sample = np.isin(x, np.concatenate([at for at, _ in traces]))
    end = float(np.median([at[-1] for at, _ in traces]))
    return Curve(x, median, low, high, is_sample, np.isin(x, sparse), end, has_converged, len(traces))


def _with_steps(at: Vector, values: Any, resolution: float) -> tuple[Vector, Any]:
    """Return a trace with a point added before each long gap's end, so that the gap is drawn as a step."""
    far = np.flatnonzero(np.diff(at) > np.maximum(DENSE * at[1:], resolution)) + 1
    return np.insert(at, far, np.nextafter(at[far], 0)), np.insert(values, far, values[far - 1])


def _interpolate(grid: Vector, at: Vector, values: Vector, is_logarithmic: bool) -> Any:
    """Interpolate a trace onto `grid`. It is `HUGE` before its start and from its first non-finite value."""
    known = np.isfinite(values)
    if not known.any():
        return np.full(grid.size, HUGE)
    is_unknown = (grid < at[0]) | (grid >= at[~known].min(initial=np.inf))
    at, values = at[known], values[known]
    before = (at.searchsorted(grid, "right") - 1).clip(min=0)
    if is_logarithmic:
        with np.errstate(divide="ignore", invalid="ignore"):
            between = np.exp(np.interp(grid, at, np.log(values)))
        # No logarithmic line leads to 0 or from it, so the run keeps its value there.
        between = np.where((between > 0) & (at[before] < grid), between, values[before])
    else:
        between = np.interp(grid, at, values)
    return np.where(is_unknown, HUGE, between)


def _stored(comparison: Comparison, runs: pd.DataFrame, name: str) -> Any:
    """Return the trace from which the quantity `name` is computed, with a row for each of `runs`."""
    if name == "eigenvalue":
        return _eigenvalues(comparison, runs)
    traces = {"iterations": "iteration", "gap": "objective"}
    trace = traces.get(name, name if name in comparison.traced else name.removeprefix("trace_"))
    return comparison.trace(trace)[runs.index]


def _eigenvalues(comparison: Comparison, runs: pd.DataFrame) -> Any:
    """Return the eigenvalues that runs have recorded. Those of a symmetric EiCP follow from its objective."""
    with np.errstate(all="ignore"):
        values = np.exp(-comparison.trace("objective")[runs.index]) - runs[["shift"]].fillna(0).to_numpy()
    values = np.where(runs[["the quantity"]] == "eigenvalue", values, np.nan)
    if "eigenvalue" not in comparison.traced:
        return values
    recorded = comparison.trace("eigenvalue")[runs.index]
    return np.where(np.isnan(recorded), values, recorded)


def samples_of(comparison: Comparison, runs: pd.DataFrame, name: str) -> Any:
    """Return the samples of the quantity `name`, with a row for each of `runs`."""
    values = _stored(comparison, runs, name)
    with np.errstate(all="ignore"):
        if name in ("objective", "gap"):
            values = _objectives(comparison, runs, as_gap=name == "gap")
        elif name in COST_TITLES and name not in comparison.traced:
            # A solver that restarts for each sample may take less time for a later one, as its first call is
            # often slow. The lesser time counts, so that the curve ends at the run's recorded time.
            values = np.fmin.accumulate(values[:, ::-1], axis=1)[:, ::-1]
    return values


def _objectives(comparison: Comparison, runs: pd.DataFrame, as_gap: bool) -> Any:
    """Return the objectives of `runs`, or their gaps to the best objective of any run on the same data."""
    # The best objective may have come from another start point, or from a solver that is not drawn.
    rivals = comparison.runs[comparison.runs["the instance"].isin(runs["the instance"])] if as_gap else runs
    values, shifts = comparison.trace("objective")[rivals.index], rivals[["shift"]].fillna(0).to_numpy()
    for rows in rivals.groupby("the instance").indices.values():
        # An EiCP's objective depends on its shift, which a start point can raise. Convert all runs to the
        # largest shift, so that their objectives are comparable.
        if np.ptp(shifts[rows]):
            values[rows] = -np.log(np.exp(-values[rows]) - shifts[rows] + shifts[rows].max())
        if as_gap:
            values[rows] -= values[rows][np.isfinite(values[rows])].min(initial=np.inf)
    return values[rivals.index.get_indexer(runs.index)]
