"""The table of runs that all comparisons use: which runs share a problem, and which have solved it."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rcd_dist.errors import InputError, require_known, unknown
from rcd_dist.report.analysis.export import as_table
from rcd_dist.report.analysis.labels import labels_in_parts, numbers_for_twins
from rcd_dist.report.analysis.normalising import normalise_dataset, require_runs
from rcd_dist.report.analysis.several_sweeps import (
    is_repeat,
    problem_labels,
    reconcile_problems,
    reconcile_solvers,
)
from rcd_dist.results.joining import (
    DISPENSABLE_VARIABLES,
    PARAMETER_SUFFIX,
    VARIABLES,
    declarations_of,
    is_from_plugin,
    rename_clashing_parameters,
)
from rcd_dist.results.schema import RANKING_COSTS, metric_names, recorded_names
from rcd_dist.solvers.stop import OWN_RULES, StopRules

# Footnote marks for timings that may not be comparable.
SHARED, MIXED, DISTURBED = "\N{DAGGER}", "\N{DOUBLE DAGGER}", "\N{SECTION SIGN}"
MARKS = {SHARED: "timed beside other runs", MIXED: "timed on different processors"}
MARKS[DISTURBED] = "slowed by other work on the machine"
BAND = (0.1, 0.9)  # The quantiles between which a plot shows the spread over seeds.
# This replaces infinity when quantiles are computed, because interpolating with infinity gives NaN.
HUGE = 1e300


class Comparison:
    """A results dataset, prepared for comparing its solvers.

    `parameters` names the variables that hold the parameters of generators, problems and solvers, and
    `inputs` those that are no seeds. `metrics` names the user's metrics, and `traced` also the numbers that
    solvers have recorded. `solvers` gives each solver's position in the dataset, which decides its colour.
    `measure` is the cost by which the standings rank them. `repeats` counts, by sweep, the runs that are
    left out as another sweep has them too.

    `dataset` and `runs` hold the final runs in the same order, and `trials` holds the trials of tunings. A
    run that is in several sweeps appears once. If one label stands for different things in two sweeps, `runs`
    and `trials` have the sweep's name after it.

    `runs` and `trials` have one row for each run, with the dataset's variables and the columns below. Their
    names contain a space so that they cannot clash with a parameter's name.

    the problem      the problem's label, with the start point if there are several
    problem mark     the number or the sweep's name that was added to the problem's label to tell it apart
    matrix parts     the `Label` that `matrix` had before that
    solver mark      as `problem mark`, for the solver
    solver parts     the `Label` of `solver_label`
    the instance     a number for the problem's data, which may differ by seed; objectives compare within it
    the reference    the instance's known optimum, or NaN; of several sweeps, the last that has one decides
    is disputed      the sweeps give the instance different references
    the quantity     the name of the variable by which the instance's results are compared
    the value        the run's value of that variable
    the direction    "lower", "higher" or "neither", whichever is better; `the sign` is -1 if higher, else 1
    is convex        the problem is known to be convex
    the case         the problem, with the tolerance if that is swept; solvers are ranked within a case
    the solver       the solver's label, without a swept tolerance; each solver id has its own
    has own rule     the run has `xtol` or `until`, or its solver's own rule has ended it
    case tol         the tightest tolerance to which any run of the case converged
    is refuted       the run converged, but at a point that is known not to be a minimiser
    is solved        the dataset's verdict `solved`, unless the run converged without meeting `case tol`
    is finished      the run is not pending
    has result       the run is finished and did not fail
    time taken       solver time in seconds; infinite if the run ended unsolved, NaN if it is pending
    is shared        other runs used the host at the same time
    is disturbed     the run had clearly less than its cores to itself
    timed on         the processor, or NaN if the run has no time
    first objective  the objective at the start point
    first eigenvalue the eigenvalue there, if the trace records that
    """

    def __init__(self, dataset: xr.Dataset, measure: str = "seconds") -> None:
        require_runs(dataset)
        require_known("measure", [measure], RANKING_COSTS)
        self.measure, self.traced_measure = measure, "seconds" if measure == "cpu_seconds" else measure
        dataset = normalise_dataset(rename_clashing_parameters(dataset))
        self.name = str(dataset.attrs.get("name", "Sweep"))
        self.metrics = metric_names(dataset)
        self.traced = [*self.metrics, *recorded_names(dataset)]
        standard = VARIABLES.keys() - {
            name for name in DISPENSABLE_VARIABLES if is_from_plugin(dataset, name)
        }
        self.parameters = [
            str(name)
            for name in dataset
            if dataset[name].dims == ("run",) and name not in standard and name not in self.metrics
        ]
        self.parameters = [name for name in self.parameters if name != "previous_run_id"]
        # The vertices that a run found are the only other variable that a plan adds.
        self.inputs = [name for name in self.parameters if name != "vertices" and not is_seed(name)]
        runs = self._labelled(as_table(dataset))
        runs["the instance"] = self._instances(runs)
        # A run that two sweeps share may have its reference in the copy that is left out.
        given = runs["reference"] if "reference" in standard else pd.Series(np.nan, runs.index)
        references = given.astype(float).groupby(runs["the instance"])
        runs["the reference"] = references.transform("last")
        runs["is disputed"] = references.transform("nunique") > 1
        runs = _with_declarations(runs, declarations_of(dataset), given.notna())
        repeats = is_repeat(runs) if _has_sweeps(runs) else pd.Series(False, runs.index)
        self.repeats, runs = (
            runs.loc[repeats, "sweep"].value_counts() if repeats.any() else {},
            runs[~repeats].copy(),
        )
        self.sweeps_tol = bool((runs.groupby(["the problem", "the solver"])["tol"].nunique() > 1).any())
        runs["the case"] = runs["the problem"] + (
            runs["tol"].map(", tol={:g}".format) if self.sweeps_tol else ""
        )

        is_trial = runs["role"] == "trial"
        converged = (runs["status"] == "converged") & ~runs["is refuted"]
        runs["has own rule"] = (runs["status"] == "rule_met") | _has_xtol_or_until(runs, dataset)
        # Beside an own rule, a tol of 0 only turns that test off, and is no goal for the rivals.
        goals = runs["tol"].where(converged & ~(runs["has own rule"] & (runs["tol"] == 0)))
        runs["case tol"] = goals.groupby([runs["the case"], is_trial]).transform("min")
        runs["is solved"] = converged & (
            is_trial | ~((runs["tol"] > runs["case tol"]) & (runs["residual"] > runs["case tol"]))
        )
        runs["is solved"] |= runs["status"] == "rule_met"
        runs["is finished"] = runs["status"] != "pending"
        runs["has result"] = runs["is finished"] & (runs["status"] != "failed")
        runs["time taken"] = costs(runs, "seconds")
        runs["is shared"] = (runs["concurrent_runs"] > 1).fillna(False).astype(bool)
        runs["is disturbed"] = runs["disturbed"].eq(1) if "disturbed" in standard else False
        runs["timed on"] = runs["cpu"].where(runs["solve_seconds"].notna() & (runs["cpu"] != ""))
        runs["first objective"] = dataset["trace_objective"].to_numpy()[runs.index, 0]
        has_eigenvalues = "eigenvalue" in self.traced
        runs["first eigenvalue"] = (
            dataset["trace_eigenvalue"].to_numpy()[runs.index, 0] if has_eigenvalues else np.nan
        )

        self.dataset = (
            dataset if (~is_trial).sum() == dataset.sizes["run"] else dataset.isel(run=runs.index[~is_trial])
        )
        self.runs, self.trials = runs[~is_trial].reset_index(drop=True), runs[is_trial].reset_index(drop=True)
        self.solvers = {str(solver): place for place, solver in enumerate(self.runs["the solver"].unique())}

    def _labelled(self, runs: pd.DataFrame) -> pd.DataFrame:
        """Return `runs` with the labels of their problems and solvers."""
        has_sweeps = _has_sweeps(runs)
        sweeps = [runs["sweep"]] if has_sweeps else []
        columns = {
            name.removesuffix(PARAMETER_SUFFIX): name for name in self.parameters if name != "vertices"
        }
        runs["matrix parts"] = labels_in_parts(runs, "matrix", columns)
        runs["solver parts"] = labels_in_parts(runs, "solver_label", columns)
        # Each seed may have its own data, so only problems with the same seed are twins.
        marks = numbers_for_twins(problem_labels(runs), runs["problem_id"], [*sweeps, runs["seed"]])
        runs["matrix"], runs["problem mark"] = runs["matrix"] + marks, marks
        runs = reconcile_problems(runs) if has_sweeps else runs
        labels = problem_labels(runs)
        has_starts = runs["start"].groupby(labels).transform("nunique") > 1
        runs["the problem"] = labels.mask(has_starts, labels + ", start=" + runs["start"].astype(object))
        names = runs["solver parts"].map(lambda label: label.without("tol"))
        marks = numbers_for_twins(names, runs["solver_id"], sweeps)
        runs["the solver"], runs["solver_label"] = names + marks, runs["solver_label"] + marks
        runs["solver mark"] = marks
        return reconcile_solvers(runs, self.inputs) if has_sweeps else runs

    def _instances(self, runs: pd.DataFrame) -> pd.Series:
        """Number the problems' data. An older run has no `problem_id`, and borrows that of a like run."""
        labels, ids = problem_labels(runs), runs["problem_id"].mask(runs["problem_id"] == "")
        seeds = [runs[name] for name in self.parameters if name.endswith("matrix_seed")]
        alike = runs.groupby([labels, *seeds], dropna=False).ngroup()
        ids = ids.fillna(ids.groupby(alike).transform("first")).astype(object).fillna(alike.astype(str))
        return runs.groupby([labels, ids], sort=False).ngroup()

    @cached_property
    def settings(self) -> pd.DataFrame:
        """The parameters of `runs`, with NaN where a tuning or `alpha_ratio` chose the value."""
        settings = self.runs[self.parameters].copy()
        for names, rows in self.runs.groupby("tuned").indices.items():
            for name in {*map(self.column, names.split())} & {*self.parameters}:
                settings[name] = settings[name].mask(settings.index.isin(rows))
        if {"alpha", "alpha_ratio"} <= {*self.parameters}:
            from rcd_dist.problems.catalogue import KINDS  # This imports numba.

            kinds = [name for name, kind in KINDS if "alpha_ratio" in kind.model_fields]
            is_derived = self.runs["kind"].isin(kinds) & settings["alpha_ratio"].notna()
            settings["alpha"] = settings["alpha"].mask(is_derived)
        return settings

    @property
    def swept_rules(self) -> list[str]:
        """The stop rules that are settings like any other, as one solver has several values of them."""
        return ["tol"] if self.sweeps_tol else []

    def column(self, parameter: str) -> str:
        """Return the name of a parameter's column, which has a suffix if a standard variable has its name."""
        return renamed if (renamed := f"{parameter}{PARAMETER_SUFFIX}") in self.parameters else parameter

    def trace(self, name: str) -> Any:
        """Return the variable `trace_<name>` as an array with a row for each run, padded with NaN."""
        return self.dataset[f"trace_{name}"].transpose("run", "sample").to_numpy()

    @cached_property
    def problems(self) -> list[str]:
        """The labels of the problems that have a run with a trace, the largest problem first."""
        traced = self.runs[np.isfinite(self.trace("iteration")).any(axis=1)]
        return list(traced.sort_values("n", ascending=False, kind="stable")["the problem"].unique())


def _with_declarations(
    runs: pd.DataFrame, declared: dict[str, Any], has_reference: pd.Series
) -> pd.DataFrame:
    """Return `runs` with the columns that come from what their problems and their workers have declared."""
    stated = pd.DataFrame({name: declared[name] for name in ("quantity", "better")}, runs.index)
    # The user may have dropped the quantity's variable.
    stated.loc[~stated["quantity"].isin(runs.columns)] = ["objective", "lower"]
    # If sweeps disagree on an instance's quantity, the one whose reference counts decides.
    in_order = stated.loc[has_reference.sort_values(kind="stable").index]
    stated = in_order.groupby(runs["the instance"]).transform("last").sort_index()
    values = pd.Series(np.nan, runs.index)
    for name in stated["quantity"].unique():
        values = values.mask(stated["quantity"] == name, runs[name].astype(float))
    columns = {
        "the quantity": stated["quantity"],
        "the value": values,
        "the direction": stated["better"],
        "the sign": np.where(stated["better"] == "higher", -1.0, 1.0),
        "is convex": declared["convex"],
        # A refuted run has a warning. One that has none is one whose status the user has changed.
        "is refuted": (runs["status"] == "converged") & ~declared["solved"] & (runs["message"] != ""),
    }
    return runs.assign(**columns)


def _has_xtol_or_until(runs: pd.DataFrame, dataset: xr.Dataset) -> pd.Series:
    """Return which runs have one of these stop rules. A plug-in's parameter may have the same name."""
    rules = [
        rule
        for rule in OWN_RULES
        if rule in dataset
        and dataset[rule].attrs.get("description") == StopRules.model_fields[rule].description
    ]
    return (runs[rules].notna() & ~runs[rules].isin([""])).any(axis=1)


def _has_sweeps(runs: pd.DataFrame) -> bool:
    return "sweep" in runs and runs["sweep"].nunique() > 1


def costs(runs: pd.DataFrame, measure: str) -> pd.Series:
    """Return each run's cost in `measure`: infinity if it ended unsolved, and NaN while it is pending."""
    spent = runs[RANKING_COSTS[measure]].astype(float)
    return spent.where(runs["is solved"], np.inf).where(runs["is finished"])


def with_known_cost(runs: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Return `runs` without the solvers whose cost is unknown, as that of a plug-in's products can be."""
    is_unknown = runs["is solved"] & runs[RANKING_COSTS[measure]].isna()
    return runs[~runs["the solver"].isin(runs.loc[is_unknown, "the solver"])]


def shortfall(count: int, planned: int, noun: str = "seeds") -> str:
    """Return text such as "1 of 4 seeds", or "" if none is missing."""
    return f"{count:,} of {planned:,} {noun}" if count < planned else ""


def shortfalls(counts: Iterable[int], planned: Iterable[int], noun: str = "seeds") -> list[str]:
    """Return a table's column that says how many seeds each row stands for, or [] if all have every seed."""
    column = [shortfall(count, total, noun) for count, total in zip(counts, planned, strict=True)]
    return column if any(column) else []


def is_seed(parameter: str) -> bool:
    return parameter.rpartition("_")[2] == "seed"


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
    applies = runs["is shared"].any(), runs["timed on"].nunique() > 1, runs["is disturbed"].any()
    return "".join(mark for mark, is_due in zip(MARKS, applies, strict=True) if is_due)


def marks_by_row(*columns: pd.Series) -> pd.Series:
    """Return each row's marks, given for each of `MARKS` the rows to which it applies."""
    shared, mixed, disturbed = (
        own.map({True: mark, False: ""}) for own, mark in zip(columns, MARKS, strict=True)
    )
    return shared + mixed + disturbed


def explain_marks(marks: str) -> str:
    """Return the footnote that explains each timing mark found in the string `marks`."""
    return "; ".join(f"{mark} {meaning}" for mark, meaning in MARKS.items() if mark in marks)


def huge_to_nan(values: Any) -> Any:
    """Return `values` with NaN in place of each one that is `HUGE` or was interpolated from it."""
    return np.where(np.abs(values) < HUGE * 1e-12, values, np.nan)
