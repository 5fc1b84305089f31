"""The one rule by which every table and plot ranks solvers.

The solver that succeeds most often comes first. Among equals the quicker does, and then the more accurate.
What success is depends on the table: to solve the problem, to reach its reference, or to find its best point.
"""

import numpy as np
import pandas as pd

# The columns that decide, in this order, each with whether less is better.
_CRITERIA = {"share": False, "first places": False, "seconds": True, "error": True}


def rank(table: pd.DataFrame, within: str | None = None) -> pd.DataFrame:
    """Return the rows of `table` from the best to the worst, for each value of the column `within`.

    `table` has the `share` of runs that succeeded. It may have their median `seconds` and `error`.
    """
    keys = ({within: True} if within else {}) | {key: up for key, up in _CRITERIA.items() if key in table}
    return table.sort_values(list(keys), ascending=list(keys.values()), kind="stable")


def rank_over_problems(table: pd.DataFrame, successes: str, runs: str) -> pd.Index:
    """Return the solvers from the best to the worst, given a table that is ranked within each `order`.

    `successes` and `runs` name its columns of counts. First places count before the seconds, which are not
    comparable between problems.
    """
    is_first = ~table["order"].duplicated() & np.isfinite(table["seconds"])
    groups = table.assign(**{"first places": is_first}).groupby("the solver", sort=False)
    totals = groups.agg({"first places": "sum", "seconds": "median", "error": "median"})
    # A solver that fits one problem of many must not lead by solving that one.
    totals["share"] = groups[successes].sum() * groups.size() / groups[runs].sum()
    return rank(totals).index
