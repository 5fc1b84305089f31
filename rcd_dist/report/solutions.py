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
    run: pd.Series  # one that reached the best value
    distinct: int
    at_best: int
    converged: int


def different_ends(runs: pd.DataFrame) -> Iterator[Ends]:
    """For each problem whose converged runs differ in value by far more than their tolerance explains.

    `runs` has a column `first_objective`. Solutions with one value, such as x and -x, count as one.
    """
    converged = runs[(runs["status"] == "converged") & ~runs["kind"].isin(_CONVEX_KINDS)]
    for _, problem in converged.groupby(PROBLEM, sort=False):
        share = max(_WELL_ABOVE_TOL * problem["tol"].max(), 1e-12)
        if problem["eigenvalue"].notna().all():
            values = -problem["eigenvalue"].to_numpy()
            least_gap = max(share, _LEAST_EIGENVALUE_GAP) * np.abs(values).max()
        else:
            values = problem["objective"].to_numpy()
            least_gap = share * max(np.abs(values).max(), problem["first_objective"].abs().min())
        ordered, firsts = np.sort(values), [0]
        while (
            following := int(np.searchsorted(ordered, ordered[firsts[-1]] + least_gap, "right"))
        ) < values.size:
            firsts.append(following)
        if len(firsts) > 1:
            yield Ends(problem.iloc[values.argmin()], len(firsts), firsts[1], values.size)
