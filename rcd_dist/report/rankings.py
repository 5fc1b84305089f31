"""Which solver was the fastest on each problem, and by how much."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from rcd_dist.report.comparison import Comparison, marks_by_row
from rcd_dist.report.statuses import shown_statuses

CONFIDENCE = 0.95
CLEAR_ON_ONE_SEED = 1.5  # One timing has no interval, and a smaller speed-up is within its usual noise.
_PAIR = ["the case", "the solver"]


def rankings(comparison: Comparison) -> pd.DataFrame:
    """A row for each case and solver. In a case they are ranked by their share of solved runs, then by time.

    `seconds` is the median over the finished seeds, in which a run that did not converge takes for ever.
    `ratio` is the time over the first solver's, with the confidence interval `low` to `high`.
    `is fastest` marks the first. It `is tied` with every solver that it has no clear lead over, and otherwise
    `has won`, unless a solver is still to finish a run.
    """
    runs = comparison.runs.assign(iterations=comparison.runs["iterations"].astype(float))
    groups = runs.groupby(_PAIR, sort=False)
    table = groups.agg(
        finished=("is finished", "sum"),
        solved=("is solved", "sum"),
        refuted=("is refuted", "sum"),
        seconds=("time taken", "median"),
        iterations=("iterations", "median"),
        residual=("residual", "median"),
        tol=("case tol", "first"),
        shared=("is shared", "any"),
    )
    table["ends"] = _ends(runs).reindex(table.index)
    table = table.reset_index()
    table["share"] = (table["solved"] / table["finished"]).where(np.isfinite(table["seconds"]), 0)
    table["order"] = pd.factorize(table["the case"])[0]
    table = table.sort_values(["order", "share", "seconds"], ascending=[True, False, True], kind="stable")
    table["is fastest"] = ~table["the case"].duplicated() & np.isfinite(table["seconds"])
    table = table.join(_ratios(runs, table), on=_PAIR)
    table.loc[~np.isfinite(table["seconds"]), ["ratio", "low", "high"]] = np.nan
    _mark_ties(table)

    # A ratio rests on the fastest solver's times too.
    shared = table["shared"] | (table["shared"] & table["is fastest"]).groupby(table["order"]).transform(
        "any"
    )
    mixed = table["the case"].map(runs.groupby("the case")["timed on"].nunique() > 1)
    table["marks"] = marks_by_row(shared, mixed)
    return table.reset_index(drop=True)


def _mark_ties(table: pd.DataFrame) -> None:
    def in_the_case(rows: pd.Series) -> pd.Series:
        return rows.groupby(table["order"]).transform("any")

    is_as_reliable = table["share"] == table.groupby("order")["share"].transform("first")
    is_behind = (table["low"] > 1).where(table["seeds"] > 1, table["ratio"] >= CLEAR_ON_ONE_SEED).astype(bool)
    is_level = np.isfinite(table["seconds"]) & is_as_reliable & ~is_behind & ~table["is fastest"]
    table["is tied"] = is_level | (table["is fastest"] & in_the_case(is_level))
    table["has won"] = table["is fastest"] & ~in_the_case(is_level | (table["finished"] == 0))


def _ends(runs: pd.DataFrame) -> pd.Series:
    is_loose = (runs["status"] == "converged") & ~runs["is solved"] & ~runs["is refuted"]
    ends = shown_statuses(runs).mask(is_loose, "converged to a looser tol")
    counts = runs.groupby([*_PAIR, ends]).size().unstack(fill_value=0)
    names = list(counts.columns)
    told = (zip(row, names, strict=True) for row in counts.to_numpy().tolist())
    return pd.Series([", ".join(f"{n:,} {end}" for n, end in row if n) for row in told], counts.index)


def _ratios(runs: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """The geometric mean over the seeds that both solved, and Student's interval on its logarithm.

    A seed gives both the same start, so the runs are paired.
    """
    solved = runs[runs["is solved"]]
    logs = np.log(solved["time taken"]).groupby([solved[key] for key in (*_PAIR, "seed")]).mean()
    logs = logs.rename("log").reset_index()
    fastest = logs.merge(table.loc[table["is fastest"], _PAIR]).drop(columns="the solver")
    paired = logs.merge(fastest, on=["the case", "seed"], suffixes=("", " of fastest"))
    paired["gap"] = paired["log"] - paired["log of fastest"]
    mean, error, seeds = (
        column for _, column in paired.groupby(_PAIR)["gap"].agg(["mean", "sem", "size"]).items()
    )
    reach = half_width(error, seeds - 1)
    return pd.DataFrame(
        {"ratio": np.exp(mean), "low": np.exp(mean - reach), "high": np.exp(mean + reach), "seeds": seeds}
    )


def half_width(standard_error: Any, freedom: Any) -> Any:
    """NaN with no degree of freedom."""
    return standard_error * stdtrit(np.where(freedom > 0, freedom, np.nan), (1 + CONFIDENCE) / 2)
