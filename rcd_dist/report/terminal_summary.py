"""A sweep's progress, results and failures, for the terminal."""

from collections.abc import Iterator
from itertools import islice

import pandas as pd
import xarray as xr
from rich.table import Table
from rich.text import Text

from rcd_dist.base.terminal import counted, make_table, printable
from rcd_dist.report.export import runs_table
from rcd_dist.report.local_solutions import LocalSolutions, distinct_solutions
from rcd_dist.report.statuses import WARNED, shown_statuses, status_counts, unchecked_note
from rcd_dist.results.schema import PROBLEM_COLUMNS, problem_label

_MEDIANS = {"iterations": "{:,.0f}", "solve_seconds": "{:.3g}", "value": "{:.8g}", "residual": "{:.1e}"}
_MOST_ROWS = 200
_MOST_FAILURES = 20
_MOST_PROBLEMS_WITH_SEVERAL_SOLUTIONS = 10


def summary_table(dataset: xr.Dataset) -> Table:
    """Return a table of medians over the seeds, for each problem, start point and solver."""
    all_runs = runs_table(dataset)
    is_eicp = (all_runs["kind"] == "eicp") | all_runs["eigenvalue"].notna()
    all_runs["value"] = all_runs["eigenvalue"].where(is_eicp, all_runs["objective"])
    value = "eigenvalue" if is_eicp.all() else "value" if is_eicp.any() else "objective"
    table = make_table(["matrix / solver", "status"], ["iter.", "seconds", value, "residual"])
    table.caption, table.caption_justify = "Medians over the seeds.", "left"
    if value == "value":
        table.caption += " The value is an EiCP's eigenvalue, and otherwise the objective."
    starts = all_runs.groupby(PROBLEM_COLUMNS)["start"].transform("nunique")
    for _, problem in all_runs.groupby([*PROBLEM_COLUMNS, "start"], sort=False):
        if table.row_count > _MOST_ROWS:
            table.caption += " These are the first problems; `rcd export` writes every run."
            break
        start = f", start={problem['start'].iloc[0]}" if starts[problem.index[0]] > 1 else ""
        table.add_row(Text(printable(problem_label(problem.iloc[0]) + start), "bold"))
        for label, runs in problem.groupby("solver_label", sort=False):
            medians = runs[list(_MEDIANS)].astype(float).median()
            cells = [
                "" if pd.isna(medians[name]) else form.format(medians[name])
                for name, form in _MEDIANS.items()
            ]
            table.add_row(Text(f"  {printable(label)}"), status_counts(runs), *cells)
    return table


def remarks(dataset: xr.Dataset) -> Iterator[str]:
    """Yield the lines below the table: the count of each status, caveats, warnings and failures."""
    runs = runs_table(dataset)
    yield f"{dataset.attrs['name']}: {counted(len(runs), 'run')}: {status_counts(runs)}."
    if (runs["concurrent_runs"] > 1).any():
        yield "Some runs shared their host with others. For timings to publish, set exclusive = true."
    runs["first objective"] = dataset["trace_objective"].isel(sample=0).to_numpy()
    yield from map(
        _describe_solutions, islice(distinct_solutions(runs), _MOST_PROBLEMS_WITH_SEVERAL_SOLUTIONS)
    )
    yield from unchecked_note(runs)
    doubtful = runs[shown_statuses(runs) == WARNED]
    for _, run in (
        doubtful.drop_duplicates([*PROBLEM_COLUMNS, "solver_label"]).head(_MOST_FAILURES).iterrows()
    ):
        yield f"Warning: {run['solver_label']} on {problem_label(run)}: {run['message']}."
    failed = runs[runs["status"] == "failed"]
    for _, run in failed.head(_MOST_FAILURES).iterrows():
        yield f"Failed: {run['solver_label']} on {problem_label(run)}, seed {run['seed']}: {run['message']}"
    if len(failed) > _MOST_FAILURES:
        yield f"{len(failed) - _MOST_FAILURES:,} more failed. `rcd export` writes every message."


def _describe_solutions(solutions: LocalSolutions) -> str:
    name, at_best = solutions.measure, (solutions.runs["solution number"] == 0).sum()
    return (
        f"Runs found different solutions on {problem_label(solutions.run)}: "
        f"{solutions.distinct:,} by their {name}. "
        f"Of {len(solutions.runs):,} converged runs, {at_best:,} reached the best, {solutions.run[name]:.8g}."
    )
