"""The table of runs that all comparisons use: which runs share a problem, and which have solved it."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rcd_dist.errors import InputError, unknown
from rcd_dist.report.export import normalise_dataset, runs_table
from rcd_dist.report.statuses import is_refuted
from rcd_dist.results.schema import INPUT_VARIABLES, OUTCOME_VARIABLES, PROBLEM_COLUMNS, problem_label

# Footnote marks for timings that may not be comparable.
SHARED, MIXED = "\N{DAGGER}", "\N{DOUBLE DAGGER}"
MARKS = {SHARED: "timed beside other runs", MIXED: "timed on different processors"}
BAND = (0.1, 0.9)  # The quantiles between which a plot shows the spread over seeds.
_SHORTEST_SECONDS = 1e-9
# This replaces infinity when quantiles are computed, because interpolating with infinity gives NaN.
HUGE = 1e300


class Comparison:
    """A results dataset, prepared for comparing its solvers.

    `parameters` names the variables that hold the parameters of generators, problems and solvers. `solvers`
    gives each solver's position in the dataset, which decides its colour.

    `runs` has one row for each run, with the dataset's variables and the columns below. Their names contain
    a space so that they cannot clash with a parameter's name.

    the problem      the problem's label, with the start point if there are several
    the case         the problem, with the tolerance if that is swept; solvers are ranked within a case
    the solver       the solver's label, without the tolerance
    case tol         the tightest tolerance to which any run of the case converged
    is refuted       the run converged, but at a point that is known not to be a minimiser
    is solved        the run converged, is not refuted, and met `case tol`
    is finished      the run is not pending
    time taken       solver time in seconds; infinite if the run ended unsolved, NaN if it is pending
    is shared        other runs used the host at the same time
    timed on         the processor, or NaN if the run has no time
    first objective  the objective at the start point
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        if not isinstance(dataset, xr.Dataset) or "status" not in dataset or not dataset.sizes.get("run"):
            raise InputError("that is no dataset with runs. Pass what `run` or `load_results` returned.")
        self.dataset = normalise_dataset(dataset)
        self.name = str(dataset.attrs.get("name", "Sweep"))
        self.parameters = [
            str(name)
            for name in dataset
            if dataset[name].dims == ("run",) and name not in INPUT_VARIABLES | OUTCOME_VARIABLES
        ]
        runs = self.runs = runs_table(dataset)
        labels = pd.Series(
            [problem_label(row) for row in runs[PROBLEM_COLUMNS].to_dict("records")], dtype=object
        )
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
        self.solvers = {str(solver): position for position, solver in enumerate(runs["the solver"].unique())}

    def cost(self, spent: pd.Series) -> pd.Series:
        """Return each run's cost: `spent` if it is solved, infinity if it is not, and NaN while pending."""
        return spent.astype(float).where(self.runs["is solved"], np.inf).where(self.runs["is finished"])

    def trace(self, name: str) -> Any:
        """Return the variable `trace_<name>` as an array with a row for each run, padded with NaN."""
        return self.dataset[f"trace_{name}"].transpose("run", "sample").to_numpy()

    @cached_property
    def problems(self) -> list[str]:
        """The labels of the problems that have a run with a trace, the largest problem first."""
        traced = self.runs[self.runs["first objective"].notna()]
        return list(traced.sort_values("n", ascending=False, kind="stable")["the problem"].unique())


def choose_label(labels: list[str], label: str | None, what: str, why_empty: str) -> str:
    """Return the one of `labels` that equals or alone contains `label`, or the first if `label` is None.

    The other arguments are for error messages: `what` says what the labels name, and `why_empty` why there
    might be none.
    """
    if not labels:
        raise InputError(f"there is nothing to plot: {why_empty}.")
    if label is None or label in labels:
        return label or labels[0]
    if len(found := [known for known in labels if str(label) in known]) != 1:
        raise InputError(unknown(what, label, (found or labels)[:20]))
    return found[0]


def timing_marks(runs: pd.DataFrame) -> str:
    """Return the footnote marks that apply when the times of these runs are compared."""
    return SHARED * bool(runs["is shared"].any()) + MIXED * bool(runs["timed on"].nunique() > 1)


def marks_by_row(are_shared: pd.Series, are_mixed: pd.Series) -> pd.Series:
    return are_shared.map({True: SHARED, False: ""}) + are_mixed.map({True: MIXED, False: ""})


def explain_marks(marks: str) -> str:
    """Return the footnote that explains each timing mark found in the string `marks`."""
    return "; ".join(f"{mark} {meaning}" for mark, meaning in MARKS.items() if mark in marks)


def huge_to_nan(values: Any) -> Any:
    """Return `values` with NaN in place of each one that is `HUGE` or was interpolated from it."""
    return np.where(np.abs(values) < HUGE * 1e-12, values, np.nan)
