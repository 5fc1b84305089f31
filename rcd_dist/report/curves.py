"""The median course of a solver's runs on a problem, and the band around it."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rcd_dist.kernels.arrays import Vector
from rcd_dist.report.study import BAND, HUGE, Study, finite
from rcd_dist.results.schema import PROBLEM

_MOST_POINTS = 400


class Curve(NamedTuple):
    x: Vector
    median: Vector
    low: Vector
    high: Vector
    end: float  # of the median run
    has_converged: bool  # in every finished run


def curves(study: Study, runs: pd.DataFrame, x: str, y: str) -> dict[str, Curve]:
    """Of one problem's runs, by solver. Between samples a run is interpolated; after its end it stays."""
    runs = runs[runs["tol"].isna() | (runs["tol"] == runs.groupby("the solver")["tol"].transform("min"))]
    places, values = study.trace("seconds" if x == "seconds" else "iteration"), _values(study, runs, y)
    found = {}
    for solver, own in runs.groupby("the solver", sort=False):
        traces = [
            (places[run][kept], values[run][kept])
            for run in own.index
            if (kept := ~np.isnan(places[run])).any()
        ]
        if not traces:
            continue
        grid = np.unique(np.concatenate([at for at, _ in traces]))
        grid = grid[np.unique(np.linspace(0, grid.size - 1, _MOST_POINTS).round().astype(int))]
        table = [_interpolated(grid, *trace, is_logarithmic=y != "eigenvalue") for trace in traces]
        ended_well = own["status"].isin(["converged", "pending"]).all()
        median, low, high = finite(np.quantile(table, [0.5, *BAND], axis=0))
        found[str(solver)] = Curve(
            grid, median, low, high, float(np.median([at[-1] for at, _ in traces])), bool(ended_well)
        )
    return found


def _interpolated(grid: Vector, at: Vector, values: Vector, is_logarithmic: bool) -> Any:
    known = np.isfinite(values)
    if not known.any():
        return np.full(grid.size, HUGE)
    between = np.interp(grid, at[known], np.log(values[known]) if is_logarithmic else values[known])
    is_lost = grid >= at[~known].min(initial=np.inf)
    return np.where(is_lost, HUGE, np.exp(between) if is_logarithmic else between)


def _values(study: Study, runs: pd.DataFrame, y: str) -> dict[int, Vector]:
    if y == "residual":
        values = study.trace("residual")[runs.index]
    else:
        # The best objective may have come from another start.
        same = study.runs[(study.runs[PROBLEM] == runs[PROBLEM].iloc[0]).all(axis=1)]
        values, shifts = (
            study.trace("objective")[same.index],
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
