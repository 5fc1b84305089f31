"""How close runs came to their problems' known optima, and when they reached them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from rcd_dist.base.terminal import counted
from rcd_dist.report.analysis.comparison import HUGE, Comparison, huge_to_nan
from rcd_dist.report.analysis.curves import samples_of
from rcd_dist.report.analysis.ranking import rank, rank_over_problems
from rcd_dist.results.schema import RANKING_COSTS

TOLERANCE = 1e-6  # Published optima are rounded, such as -5340.99999 for -5341.
RULE = "A run has reached the reference if its result has a relative gap of at most 1e-6."
_NEAR = 0.1  # A local solution is usually within this share of the optimum.
_QUARTILES = {"lower quartile": 0.25, "seconds": 0.5, "upper quartile": 0.75}


def minimised_values(comparison: Comparison, runs: pd.DataFrame) -> tuple[pd.DataFrame, Any]:
    """Return a table about the quantity that a reference is compared with, and that quantity's traces.

    The table has the `result`, and the reference as `target`. These and the traces are negated if higher is
    better. A value that is not finite is NaN.
    """
    names, signs = runs["the quantity"], runs["the sign"].to_numpy()
    results = signs * runs["the value"].to_numpy()
    traces = np.empty((len(runs), comparison.dataset.sizes["sample"]))
    for name, rows in names.groupby(names).indices.items():
        trace = f"trace_{name}" if name in comparison.metrics else name  # A metric may be called "gap".
        traces[rows] = signs[rows, None] * samples_of(comparison, runs.iloc[rows], trace)
    results[~np.isfinite(results)], traces[~np.isfinite(traces)] = np.nan, np.nan
    return pd.DataFrame({"result": results, "target": signs * runs["the reference"]}), traces


def first_costs(comparison: Comparison, runs: pd.DataFrame, is_good: Any, measure: str) -> pd.Series:
    """Return each run's cost at its first sample that `is_good` marks, or NaN if there is none."""
    spent = np.where(is_good, samples_of(comparison, runs, measure), np.nan)
    return pd.Series(np.fmin.reduce(spent, axis=1), runs.index)


def referenced(comparison: Comparison) -> pd.DataFrame:
    """Return the finished final runs that have a reference, with these columns added.

    relative gap    how much worse `the value` is, over the reference's size; infinite if there is no result
    has reached     the gap is at most `TOLERANCE`
    is better       the gap is below minus `TOLERANCE`
    time to target  solver time at the first sample that reached the reference; infinite unless `has reached`
    cost to target  the same in the comparison's measure; CPU time is taken in proportion to the solver time
    planned runs    the runs of its case and solver, pending or not
    """
    planned = comparison.runs[comparison.runs["the reference"].notna()]
    runs = planned[planned["is finished"]]
    values, traces = minimised_values(comparison, runs)
    scales = values["target"].abs().replace(0, 1)  # For a reference of 0, the gap is absolute.
    is_two_sided = runs["the direction"] == "neither"  # No result can then be better than the reference.
    gaps = ((values["result"] - values["target"]) / scales).fillna(np.inf)
    gaps = gaps.mask(is_two_sided, gaps.abs())
    floors = (values["target"] - TOLERANCE * scales).where(is_two_sided, -np.inf).to_numpy()[:, None]
    is_good = (floors <= traces) & (traces <= (values["target"] + TOLERANCE * scales).to_numpy()[:, None])
    seconds = first_costs(comparison, runs, is_good, "seconds").fillna(runs["solve_seconds"])
    cost = first_costs(comparison, runs, is_good, comparison.traced_measure).fillna(
        runs[RANKING_COSTS[comparison.traced_measure]].astype(float)
    )
    if comparison.measure == "cpu_seconds":
        cost *= (runs["cpu_seconds"] / runs["solve_seconds"]).fillna(1)
    columns = {
        "cost to target": cost.where(gaps <= TOLERANCE, np.inf),
        "relative gap": gaps,
        "has reached": gaps <= TOLERANCE,
        "is better": gaps < -TOLERANCE,
        "time to target": seconds.where(gaps <= TOLERANCE, np.inf),
        "planned runs": planned.groupby(["the case", "the solver"])["seed"].transform("size")[runs.index],
    }
    return runs.assign(**columns)


def by_problem(runs: pd.DataFrame) -> pd.DataFrame:
    """Return statistics over the seeds for each case and solver. `runs` is the result of `referenced`."""
    table = _statistics(runs, ["the case", "the solver"])
    table["planned"] = runs.groupby(["the case", "the solver"])["planned runs"].first()
    table["order"] = table.groupby("the case", sort=False).ngroup()
    return rank(table, within="order")


def by_solver(runs: pd.DataFrame) -> pd.DataFrame:
    """Return statistics over all the runs of each solver, with the one that reached most often first."""
    table = _statistics(runs, ["the solver"])
    cases = runs.groupby(["the solver", "the case"])["has reached"].any().groupby("the solver")
    table["problems"], table["problems reached"] = cases.size(), cases.sum()
    return table.loc[rank_over_problems(by_problem(runs).reset_index(), "reached", "runs")]


def _statistics(runs: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    columns = {
        "quantity": ("the quantity", "first"),
        "reference": ("the reference", "first"),
        "best gap": ("relative gap", "min"),
        "error": ("relative gap", "median"),
        "runs": ("has reached", "size"),
        "reached": ("has reached", "sum"),
        "share": ("has reached", "mean"),
    }
    table = runs.groupby(keys, sort=False).agg(**columns)
    times = runs["time to target"].clip(upper=HUGE).groupby([runs[key] for key in keys])
    for name, quantile in _QUARTILES.items():
        table[name] = times.quantile(quantile).pipe(lambda at: at.where(~np.isnan(huge_to_nan(at)), np.inf))
    return table


def has_wrong_sign(runs: pd.DataFrame) -> pd.Series:
    """Return which results are about minus their reference."""
    return (runs["the value"] + runs["the reference"]).abs() < _NEAR * runs["the reference"].abs()


def warnings(runs: pd.DataFrame, most: int) -> Iterator[str]:
    """Yield a warning about the best run of up to `most` problems whose reference was beaten."""
    better = runs[runs["is better"]]
    problems = better.sort_values("relative gap", kind="stable").groupby("the problem", sort=False)
    for _, (problem, own) in zip(range(most), problems, strict=False):
        run = own.iloc[0]
        others = f"So did {counted(len(own) - 1, 'other run')}. " if len(own) > 1 else ""
        advice = (
            "The result is about minus the reference, so the sign is the likely cause: negate the reference."
            if has_wrong_sign(own).any()
            else "Check the reference and the result."
        )
        yield (
            f"{run['the solver']} beat the reference of {problem}, {run['the reference']:.10g}, with the "
            f"{run['the quantity']} {run['the value']:.10g} (run {run['run_id']}). {others}{advice}"
        )
    if problems.ngroups > most:
        more = counted(problems.ngroups - most, "more problem")
        yield f"The reference was beaten on {more}. The report's section References lists every such run."
    if len(disputed := runs.loc[runs["is disputed"], "the problem"].unique()):
        yield (
            f"The sweeps have different references for {counted(len(disputed), 'problem')}, such as "
            f"{disputed[0]}. Those of the last sweep count."
        )
