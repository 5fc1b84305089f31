"""Which solver was the fastest on each problem, and by how much."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from rcd_dist.report.analysis.comparison import Comparison, costs, marks_by_row
from rcd_dist.report.analysis.ranking import rank
from rcd_dist.report.analysis.references import referenced
from rcd_dist.report.analysis.statuses import shown_statuses

CONFIDENCE = 0.95
# A single seed gives no confidence interval. A speed-up below this is then within the usual timing noise.
CLEAR_ON_ONE_SEED = 1.5
# The name of each cost that is a count, as it follows a number.
COUNT_UNITS = {
    "iterations": "iterations",
    "products": "products",
    "nfev": "function evaluations",
    "njev": "gradient evaluations",
}
_PAIR = ["the case", "the solver"]


def standings(comparison: Comparison) -> pd.DataFrame:
    """Return a table with a row for each case and solver, ranked by share of solved runs and then by time.

    `Comparison` defines a case and a solved run. If its `measure` is a count, that stands in for the time.
    The main columns are:

    order       the case's number, from 0
    finished    the number of finished runs; `planned`, `solved` and `refuted` are counts of runs too
    measured    the number of runs that have a result, over which `error` and the counts are medians
    error       the residual
    ruled       some run has a stop rule of its own
    reached     the number of finished runs that reached the reference, or NaN if there is none
    ends        how the runs ended, as text such as "3 converged, 1 failed"
    seconds     the median time of the finished runs, where an unsolved run counts as infinite
    share       solved runs over finished runs, or 0 if `seconds` is not finite
    ratio       the time relative to the case's first solver, over the `seeds` seeds that both solved
    low, high   the confidence interval of `ratio`
    is fastest  the solver is first in its case, and has a finite time
    is tied     the first solver has no clear lead over this one, or this is the first and has such a rival
    has won     the solver is first and not tied, and every solver has finished at least one run
    marks       the footnote marks for the timing
    """
    runs = comparison.runs.assign(iterations=comparison.runs["iterations"].astype(float))
    runs["time taken"], is_timed = costs(runs, comparison.measure), comparison.measure not in COUNT_UNITS
    groups = runs.groupby(_PAIR, sort=False)
    table = groups.agg(
        planned=("is finished", "size"),
        measured=("has result", "sum"),
        finished=("is finished", "sum"),
        solved=("is solved", "sum"),
        refuted=("is refuted", "sum"),
        seconds=("time taken", "median"),
        iterations=("iterations", "median"),
        nfev=("nfev", "median"),
        njev=("njev", "median"),
        error=("residual", "median"),
        tol=("case tol", "first"),
        shared=("is shared", "any"),
        disturbed=("is disturbed", "any"),
        ruled=("has own rule", "any"),
    )
    for name in comparison.metrics:
        table[f"metric {name}"] = groups[name].median()
    table["ends"] = _status_summaries(runs).reindex(table.index)
    table["reached"] = referenced(comparison).groupby(_PAIR)["has reached"].sum().astype(float)
    has_reference = table["reached"].notna().groupby("the case").transform("any")
    table["reached"] = table["reached"].fillna(0).where(has_reference)
    table = table.reset_index()
    table["share"] = (table["solved"] / table["finished"]).where(np.isfinite(table["seconds"]), 0)
    table["order"] = pd.factorize(table["the case"])[0]
    table = rank(table, within="order")
    table["is fastest"] = ~table["the case"].duplicated() & np.isfinite(table["seconds"])
    table = table.join(_ratios(runs, table), on=_PAIR)
    table.loc[~np.isfinite(table["seconds"]), ["ratio", "low", "high"]] = np.nan
    _mark_ties(table, is_timed)

    # A ratio depends on the fastest solver's times too, so that solver's mark applies to the whole case.
    shared = table["shared"] | (table["shared"] & table["is fastest"]).groupby(table["order"]).transform(
        "any"
    )
    mixed = table["the case"].map(runs.groupby("the case")["timed on"].nunique() > 1)
    table["marks"] = marks_by_row(shared, mixed, table["disturbed"]) if is_timed else ""
    return table.reset_index(drop=True)


def _mark_ties(table: pd.DataFrame, is_timed: bool) -> None:
    """Add the columns `is tied` and `has won` to `table`."""

    def any_in_case(rows: pd.Series) -> pd.Series:
        return rows.groupby(table["order"]).transform("any")

    is_as_reliable = table["share"] == table.groupby("order")["share"].transform("first")
    # A count has no noise.
    is_clear = table["ratio"] >= CLEAR_ON_ONE_SEED if is_timed else table["ratio"] > 1
    is_behind = (table["low"] > 1).where(table["seeds"] > 1, is_clear).astype(bool)
    is_behind |= table["ratio"] == np.inf  # The first took no time.
    ties_with_first = np.isfinite(table["seconds"]) & is_as_reliable & ~is_behind & ~table["is fastest"]
    table["is tied"] = ties_with_first | (table["is fastest"] & any_in_case(ties_with_first))
    table["has won"] = table["is fastest"] & ~any_in_case(ties_with_first | (table["finished"] == 0))


def _status_summaries(runs: pd.DataFrame) -> pd.Series:
    """Return text such as "3 converged, 1 failed" for each case and solver."""
    is_loose = (runs["status"] == "converged") & ~runs["is solved"] & ~runs["is refuted"]
    statuses = shown_statuses(runs).mask(is_loose, "converged to a looser tol")
    counts = runs.groupby([*_PAIR, statuses]).size().unstack(fill_value=0)
    names = list(counts.columns)
    pairs = (zip(row, names, strict=True) for row in counts.to_numpy().tolist())
    return pd.Series([", ".join(f"{n:,} {status}" for n, status in row if n) for row in pairs], counts.index)


def _ratios(runs: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """Return each solver's time relative to the fastest solver's, with a confidence interval.

    The ratio is the geometric mean over the seeds that both solved, and the interval is Student's, on the
    logarithms. The runs are paired by seed, because a seed gives both solvers the same start point.
    """
    solved = runs[runs["is solved"]]
    with np.errstate(divide="ignore"):
        logs = np.log(solved["time taken"]).groupby([solved[key] for key in (*_PAIR, "seed")]).mean()
    logs = logs.rename("log").reset_index()
    fastest = logs.merge(table.loc[table["is fastest"], _PAIR]).drop(columns="the solver")
    paired = logs.merge(fastest, on=["the case", "seed"], suffixes=("", " of fastest"))
    paired["gap"] = (paired["log"] - paired["log of fastest"]).fillna(0)  # Two times of 0 are equal.
    mean, error, seeds = (
        column for _, column in paired.groupby(_PAIR)["gap"].agg(["mean", "sem", "size"]).items()
    )
    margin = half_width(error, seeds - 1)
    return pd.DataFrame(
        {"ratio": np.exp(mean), "low": np.exp(mean - margin), "high": np.exp(mean + margin), "seeds": seeds}
    )


def half_width(standard_error: Any, degrees_of_freedom: Any) -> Any:
    """Return the half-width of Student's confidence interval, or NaN if there are no degrees of freedom."""
    return standard_error * stdtrit(
        np.where(degrees_of_freedom > 0, degrees_of_freedom, np.nan), (1 + CONFIDENCE) / 2
    )
