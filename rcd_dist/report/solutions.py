"""Counting the different local solutions at which runs ended."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from rcd_dist.report.statuses import is_refuted
from rcd_dist.results.schema import PROBLEM

_CONVEX_KINDS = ["lasso", "logistic", "svm_dual"]
_WELL_ABOVE_TOL = 100
_LEAST_EIGENVALUE_GAP = 1e-4  # Its residual is relative to the matrices' norms, not to itself.


class LocalSolutions(NamedTuple):
    runs: pd.DataFrame  # one problem's part of `runs_with_distinct_solutions`

    @property
    def run(self) -> pd.Series:
        """One that reached the best value."""
        return self.runs.loc[self.runs["minimised value"].idxmin()]

    @property
    def measure(self) -> str:
        return "objective" if pd.isna(self.run["eigenvalue"]) else "eigenvalue"

    @property
    def distinct(self) -> int:
        return int(self.runs["solution number"].max()) + 1


def distinct_solutions(runs: pd.DataFrame) -> Iterator[LocalSolutions]:
    return (LocalSolutions(own) for _, own in runs_with_distinct_solutions(runs).groupby(PROBLEM, sort=False))


def runs_with_distinct_solutions(runs: pd.DataFrame) -> pd.DataFrame:
    """The converged runs of each problem on which they differ by far more than their tolerance explains.

    `runs` has a column `first objective`. The result has `solution number`, which is 0 for the best.
    Solutions with one value, such as x and -x, count as one.
    """
    converged = runs[(runs["status"] == "converged") & ~is_refuted(runs) & ~runs["kind"].isin(_CONVEX_KINDS)]
    values = (-converged["eigenvalue"]).fillna(converged["objective"])
    problems = converged.groupby(PROBLEM, sort=False).ngroup()

    def each(column: pd.Series, how: str) -> pd.Series:
        return column.groupby(problems).transform(how)

    share, size = (
        (_WELL_ABOVE_TOL * each(converged["tol"], "max")).clip(lower=1e-12),
        each(values.abs(), "max"),
    )
    least_gaps = (share.clip(lower=_LEAST_EIGENVALUE_GAP) * size).where(
        converged["eigenvalue"].notna(),
        share * np.fmax(size, each(converged["first objective"].abs(), "min")),
    )
    differ = each(values, "max") > each(values, "min") + least_gaps
    found = pd.DataFrame({"problem": problems, "value": values, "gap": least_gaps})[differ]
    found = found.sort_values(["problem", "value"])
    numbers: list[int] = []
    current, reach = -1, 0.0
    for problem, value, gap in found.itertuples(index=False):
        is_new = problem != current or value > reach
        numbers.append(numbers[-1] + is_new if problem == current else 0)
        current, reach = problem, value + gap if is_new else reach
    columns = {"solution number": np.array(numbers, int), "minimised value": found["value"]}
    return converged.loc[found.index].assign(**columns).sort_index()
