"""A dataset as every comparison sees it: which runs are on one problem, and which count as solving it."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rcd_dist.errors import InputError, unknown
from rcd_dist.report.export import runs_table, up_to_date
from rcd_dist.report.statuses import is_refuted
from rcd_dist.results.schema import OUTCOME, PROBLEM, WHAT_RAN, problem_label

SHARED, MIXED = "\N{DAGGER}", "\N{DOUBLE DAGGER}"
MARKS = {SHARED: "timed beside other runs", MIXED: "timed on different processors"}
BAND = (0.1, 0.9)
_SHORTEST_SECONDS = 1e-9
# Stands for infinity where quantiles are interpolated, which would turn that into NaN.
HUGE = 1e300


class Comparison:
    """`runs` has these columns besides the dataset's, with a space in each name so that no parameter has it.

    the problem   its label, with the start where there are several
    the case      the problem, with the tolerance where that is swept
    the solver    its label, without the tolerance
    is refuted    converged, at a point that is known to be no minimiser
    is solved     converged and not refuted, to the tightest tolerance that any run of its case converged to
    time taken    solver seconds; infinite if it ended unsolved, and NaN while it is pending
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        if not isinstance(dataset, xr.Dataset) or "status" not in dataset or not dataset.sizes.get("run"):
            raise InputError("that is no dataset with runs. Pass what `run` or `load_results` returned.")
        self.dataset = up_to_date(dataset)
        self.name = str(dataset.attrs.get("name", "Sweep"))
        self.parameters = [
            str(name) for name in dataset if dataset[name].dims == ("run",) and name not in WHAT_RAN | OUTCOME
        ]
        runs = self.runs = runs_table(dataset)
        labels = pd.Series([problem_label(row) for row in runs[PROBLEM].to_dict("records")], dtype=object)
        has_starts = runs["start"].groupby(labels).transform("nunique") > 1
        runs["the problem"] = labels.mask(has_starts, labels + ", start=" + runs["start"].astype(object))
        runs["the solver"] = runs["solver_label"].str.replace(r" tol=\S+", "", regex=True)
        self.sweeps_tol = bool((runs.groupby(["the problem", "the solver"])["tol"].nunique() > 1).any())
        runs["the case"] = runs["the problem"] + (
            runs["tol"].map(", tol={:g}".format) if self.sweeps_tol else ""
        )

        runs["is refuted"] = is_refuted(runs)
        converged = (runs["status"] == "converged") & ~runs["is refuted"]
        runs["case tol"] = runs["tol"].where(converged).groupby(runs["the case"]).transform("min")
        runs["is solved"] = converged & ~(
            (runs["tol"] > runs["case tol"]) & (runs["residual"] > runs["case tol"])
        )
        runs["is finished"] = runs["status"] != "pending"
        runs["time taken"] = self.cost(runs["solve_seconds"].clip(lower=_SHORTEST_SECONDS))
        runs["is shared"] = (runs["concurrent_runs"] > 1).fillna(False).astype(bool)
        runs["timed on"] = runs["cpu"].where(runs["solve_seconds"].notna() & (runs["cpu"] != ""))
        runs["first objective"] = self.trace("objective")[:, 0]
        self.solvers = {str(solver): place for place, solver in enumerate(runs["the solver"].unique())}

    def cost(self, spent: pd.Series) -> pd.Series:
        return spent.astype(float).where(self.runs["is solved"], np.inf).where(self.runs["is finished"])

    def trace(self, name: str) -> Any:
        return self.dataset[f"trace_{name}"].transpose("run", "sample").to_numpy()

    @cached_property
    def problems(self) -> list[str]:
        """Those that have a trace, the largest first."""
        traced = self.runs[self.runs["first objective"].notna()]
        return list(traced.sort_values("n", ascending=False, kind="stable")["the problem"].unique())


def chosen(labels: list[str], label: str | None, what: str, absent: str) -> str:
    """The one that is named, in whole or by a part that only it has; with no name, the first."""
    if not labels:
        raise InputError(f"there is nothing to plot: {absent}.")
    if label is None or label in labels:
        return label or labels[0]
    if len(found := [known for known in labels if str(label) in known]) != 1:
        raise InputError(unknown(what, label, (found or labels)[:20]))
    return found[0]


def timing_marks(runs: pd.DataFrame) -> str:
    return SHARED * bool(runs["is shared"].any()) + MIXED * bool(runs["timed on"].nunique() > 1)


def marks_by_row(are_shared: pd.Series, are_mixed: pd.Series) -> pd.Series:
    return are_shared.map({True: SHARED, False: ""}) + are_mixed.map({True: MIXED, False: ""})


def explained(marks: str) -> str:
    return "; ".join(f"{mark} {meaning}" for mark, meaning in MARKS.items() if mark in marks)


def finite(values: Any) -> Any:
    """NaN for all that owes something to HUGE."""
    return np.where(np.abs(values) < HUGE * 1e-12, values, np.nan)
