"""The performance profiles of Dolan and Moré, and the data profiles of Moré and Wild."""

import numpy as np
import pandas as pd

from rcd_dist.report.analysis.comparison import Comparison, costs
from rcd_dist.report.analysis.curves import samples_of
from rcd_dist.report.analysis.references import first_costs, minimised_values


def performance_ratios(runs: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Return each solver's cost (columns) divided by the least cost, for each case and seed (rows).

    `measure` is a key of `COST_VARIABLES`. The ratio is infinite where the solver did not solve the case, or
    where only another solved it at no cost.
    """
    table = by_case_and_seed(runs, costs(runs, measure))
    return table.div(table.min(axis=1), axis=0).mask(table == 0, 1).fillna(np.inf)


def budgets(comparison: Comparison, runs: pd.DataFrame, measure: str, tau: float) -> pd.Series:
    """Return each run's cost at its first sample with f(x0) - f(x) >= (1 - tau) (f(x0) - f_L), or infinity.

    f_L is the reference, or else the best value of any run on the same data, even one that is not in `runs`.
    """
    rivals = comparison.runs[comparison.runs["the instance"].isin(runs["the instance"])]
    values, traces = minimised_values(comparison, rivals)
    best = pd.Series(np.fmin.reduce(traces, axis=1), rivals.index).groupby(rivals["the instance"])
    lowest = values["target"].fillna(best.transform("min")).to_numpy()
    enough = lowest + tau * np.nan_to_num(traces[:, 0] - lowest)
    return first_costs(comparison, rivals, traces <= enough[:, None], measure)[runs.index].fillna(np.inf)


def lacks_count(comparison: Comparison, runs: pd.DataFrame, measure: str) -> pd.Series:
    """Return which of `runs` have a trace in which this cost was not counted."""
    has_trace, has_count = (
        np.isfinite(samples_of(comparison, runs, name)).any(axis=1) for name in ("iterations", measure)
    )
    return pd.Series(has_trace & ~has_count, runs.index)


def budget_measure(comparison: Comparison, runs: pd.DataFrame) -> str:
    """Return the cost for a data profile. Unless the user has chosen a count, all `runs` have it."""
    if comparison.traced_measure != "seconds":
        return comparison.measure
    if not lacks_count(comparison, runs, "products").any():
        return "products"
    return "nfev" if has_evaluations(comparison, runs) else "seconds"


def has_evaluations(comparison: Comparison, runs: pd.DataFrame) -> bool:
    """Return whether all these runs count their evaluations, and none has moved without one."""
    # A coordinate method asks only for partial derivatives.
    is_free = (runs["nfev"] == 0) & (runs["iterations"] > 0)
    return runs["nfev"].notna().any() and not (lacks_count(comparison, runs, "nfev") | is_free).any()


def by_case_and_seed(runs: pd.DataFrame, spent: pd.Series) -> pd.DataFrame:
    """Return each solver's cost (columns) for each case and seed (rows), from the cost of each run.

    A case and seed with a pending run is left out, because its fast runs finish first and would bias the
    profile. So is a seed that only some of several sweeps have. A missing run has an infinite cost.
    """
    instances = [runs["the case"], runs["seed"]]
    is_complete = runs["is finished"].groupby(instances).transform("all")
    if "sweep" in runs and runs["sweep"].nunique() > 1:
        solvers = runs.groupby("the case")["the solver"].transform("nunique")
        is_complete &= runs["the solver"].groupby(instances).transform("nunique") == solvers
    complete = runs[is_complete]
    table = spent[is_complete].groupby([complete[key] for key in ("the case", "seed", "the solver")]).median()
    return table.unstack().reindex(columns=runs["the solver"].unique()).fillna(np.inf)


def profile(spent: pd.Series, start: float, end: float) -> tuple[list[float], list[float]]:
    """Return the corners of one solver's profile: costs from `start` to `end`, and the share within each."""
    corners = np.unique([start, *spent[np.isfinite(spent) & (spent > start)], end])
    return corners.tolist(), (np.searchsorted(np.sort(spent), corners, "right") / spent.size).tolist()
