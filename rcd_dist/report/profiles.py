"""The performance profiles of Dolan and Moré."""

import numpy as np
import pandas as pd

from rcd_dist.report.comparison import costs


def performance_ratios(runs: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Return each solver's cost (columns) divided by the least cost, for each case and seed (rows).

    `measure` is a key of `COST_VARIABLES`. The ratio is infinite where the solver did not solve the case. A
    case and seed with a pending run is left out, because its fast runs finish first and would bias the
    profile. So is a seed that only some of several sweeps have.
    """
    instances = [runs["the case"], runs["seed"]]
    is_complete = runs["is finished"].groupby(instances).transform("all")
    if "sweep" in runs and runs["sweep"].nunique() > 1:
        solvers = runs.groupby("the case")["the solver"].transform("nunique")
        is_complete &= runs["the solver"].groupby(instances).transform("nunique") == solvers
    complete = runs[is_complete]
    table = (
        costs(complete, measure)
        .groupby([complete["the case"], complete["seed"], complete["the solver"]])
        .median()
    )
    table = table.unstack().reindex(columns=runs["the solver"].unique())
    return table.div(table.min(axis=1), axis=0).fillna(np.inf)


def profile(ratios: pd.Series, end: float) -> tuple[list[float], list[float]]:
    """Return the corners of one solver's profile: factors from 1 to `end`, and the share within each."""
    factors = np.unique([1.0, *ratios[np.isfinite(ratios)], end])
    return factors.tolist(), (np.searchsorted(np.sort(ratios), factors, "right") / ratios.size).tolist()
