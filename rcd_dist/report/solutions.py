"""Counting the different local solutions at which runs ended."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from rcd_dist.results.schema import PROBLEM

_CONVEX_KINDS = ["lasso", "logistic", "svm_dual"]
_WELL_ABOVE_TOL = 100
_LEAST_EIGENVALUE_GAP = 1e-4  # Its residual is relative to the matrices' norms, not to itself.


class Ends(NamedTuple):
    runs: pd.DataFrame  # the converged ones, with a column `solution` that is 0 for the best
    run: pd.Series  # one that reached the best value

    @property
    def measure(self) -> str:
        return "objective" if pd.isna(self.run["eigenvalue"]) else "eigenvalue"

    @property
    def distinct(self) -> int:
        return int(self.runs["solution"].max()) + 1


def different_ends(runs: pd.DataFrame) -> Iterator[Ends]:
    """For each problem whose converged runs differ in value by far more than their tolerance explains.

    `runs` has a column `first objective`. Solutions with one value, such as x and -x, count as one.
    """
    converged = runs[(runs["status"] == "converged") & ~runs["kind"].isin(_CONVEX_KINDS)]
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
    for _, own in values[differ].groupby(problems[differ]):
        ordered, least_gap = np.sort(own), least_gaps[own.index[0]]
        firsts = [ordered[0]]
        while (following := np.searchsorted(ordered, firsts[-1] + least_gap, "right")) < ordered.size:
            firsts.append(ordered[following])
        solutions = np.searchsorted(firsts, own, "right") - 1
        yield Ends(runs.loc[own.index].assign(solution=solutions), runs.loc[own.idxmin()])
