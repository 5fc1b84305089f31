"""The performance profiles of Dolan and Moré."""

import numpy as np
import pandas as pd

from rcd_dist.report.comparison import Comparison


def performance_ratios(comparison: Comparison, runs: pd.DataFrame, measure: str) -> pd.DataFrame:
    """For each case and seed (rows), each solver's cost over the least. Infinite where it did not solve it.

    A case and seed with a pending run is left out, as its quick runs end first.
    """
    costs = (
        runs["time taken"]
        if measure == "seconds"
        else comparison.cost(comparison.runs["iterations"].clip(lower=1))
    )
    instances = [runs["the case"], runs["seed"]]
    whole = runs[runs["is finished"].groupby(instances).transform("all")]
    table = costs.loc[whole.index].groupby([whole["the case"], whole["seed"], whole["the solver"]]).median()
    table = table.unstack().reindex(columns=runs["the solver"].unique())
    return table.div(table.min(axis=1), axis=0).fillna(np.inf)


def profile(ratios: pd.Series, end: float) -> tuple[list[float], list[float]]:
    """The corners from 1 to `end` of the share of ratios that are at most a factor."""
    factors = np.unique([1.0, *ratios[np.isfinite(ratios)], end])
    return factors.tolist(), (np.searchsorted(np.sort(ratios), factors, "right") / ratios.size).tolist()
