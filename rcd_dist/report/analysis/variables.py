"""Choosing runs and summarising their variables, for the user's own tables and figures."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from rcd_dist.errors import InputError, require_known
from rcd_dist.report.analysis.comparison import Comparison
from rcd_dist.results.report_tables import PROBLEM


def selected_runs(comparison: Comparison, variables: Iterable[str], where: Mapping[str, Any]) -> pd.DataFrame:
    """Return the final runs that `where` selects, after checking the names of the `variables`."""
    runs = (
        comparison.runs
        if PROBLEM in comparison.runs
        else comparison.runs.assign(problem=lambda runs: runs["the problem"])
    )
    require_known("variable", variables, [name for name in runs if " " not in name])
    for name, wanted in where.items():
        if (kept := runs[runs[name].isin(wanted if isinstance(wanted, list) else [wanted])]).empty:
            known = ", ".join(map(as_text, runs[name].unique()[:10]))
            raise InputError(f"where: no run has {name} = {wanted!r:.80}. Choose among {known}.")
        runs = kept
    if runs.empty:
        raise InputError("these runs are all trials of a tuning. Select their final runs too.")
    return runs


def summarised(runs: pd.DataFrame, keys: Sequence[str], values: Sequence[str], summary: str) -> pd.DataFrame:
    """Return the summary of each of `values` for each combination of `keys`, in the order of `ordered`.

    The columns `planned runs`, `measured runs` and `solved runs` count the runs of each row.
    """
    if wrong := [name for name in values if not pd.api.types.is_numeric_dtype(runs[name])]:
        raise InputError(f"{wrong[0]} is no number, so it has no {summary}. Use it for rows or columns.")
    by = [ordered(runs[key]) for key in keys]
    numbers = runs[list(dict.fromkeys(values))].astype(float).groupby(by, observed=True, dropna=False)
    counts = runs.groupby(by, observed=True, dropna=False).agg(
        **{
            "planned runs": ("has result", "size"),
            "measured runs": ("has result", "sum"),
            "solved runs": ("is solved", "sum"),
        }
    )
    table = numbers.sum(min_count=1) if summary == "sum" else numbers.agg(summary)
    return table.assign(**{name: column.to_numpy() for name, column in counts.items()})


def ordered(key: pd.Series) -> pd.Series:
    """Return a key that sorts numbers by their size, and texts as the workflow has them."""
    return (
        key if pd.api.types.is_numeric_dtype(key) else key.astype(pd.CategoricalDtype(key.dropna().unique()))
    )


def distinguishing(comparison: Comparison, runs: pd.DataFrame, axes: Sequence[str]) -> list[str]:
    """Return the fewest settings besides `axes` that tell all these runs apart, up to their seeds."""
    # Each problem has its own alpha for one alpha_ratio.
    is_derived = (
        "alpha" in axes and "alpha" in comparison.settings and comparison.settings["alpha"].isna().all()
    )
    keys = [
        "alpha_ratio" if is_derived and name == "alpha" and "alpha_ratio" in runs else name for name in axes
    ]
    is_solver_on_axis = (runs.groupby("the solver")[keys].nunique(dropna=False).max() == 1).any()
    settings = runs.assign(
        **comparison.settings.loc[runs.index], start=runs["start"].str.removeprefix("warm from ")
    )
    candidates = [
        *([] if is_solver_on_axis else ["the solver"]),
        "solver",
        "kind",
        "generator",
        *comparison.inputs,
    ]
    candidates += ["matrix", "matrix_b", "n", "symmetrize", "start", "tol", "the solver", "the problem"]
    settings[keys] = runs[keys]
    for name in candidates:
        if (
            name in settings
            and name not in keys
            and settings.groupby(keys, dropna=False)[name].nunique(False).max() > 1
        ):
            keys.append(name)
    return keys[len(axes) :]


def as_text(value: Any) -> str:
    if pd.isna(value):
        return ""
    return f"{value:.10g}" if isinstance(value, float) else str(value)
