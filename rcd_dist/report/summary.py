"""A sweep's progress, results and failures, for the terminal."""

from collections.abc import Iterator

import pandas as pd
import xarray as xr
from rich.table import Table
from rich.text import Text

from rcd_dist.report.export import runs_table
from rcd_dist.terminal import counted, make_table, printable

_PROBLEM = ["matrix", "matrix_b", "symmetrize"]
_MEDIANS = {"iterations": "{:,.0f}", "solve_seconds": "{:.3g}", "eigenvalue": "{:.8g}", "residual": "{:.1e}"}
_MOST_ROWS = 200
_MOST_FAILURES = 20


def summary_table(dataset: xr.Dataset) -> Table:
    """Medians over the seeds, for each problem and solver."""
    table = make_table(["matrix / solver", "status"], ["iter.", "seconds", "eigenvalue", "residual"])
    table.caption, table.caption_justify = "Medians over the seeds.", "left"
    for _, problem in runs_table(dataset).groupby(_PROBLEM, sort=False):
        if table.row_count > _MOST_ROWS:
            table.caption = "Medians over the seeds, for the first problems. `rcd export` writes every run."
            break
        table.add_row(Text(printable(_problem_label(problem.iloc[0])), "bold"))
        for label, runs in problem.groupby("solver_label", sort=False):
            medians = runs[list(_MEDIANS)].astype(float).median()
            cells = [
                "" if pd.isna(medians[name]) else form.format(medians[name])
                for name, form in _MEDIANS.items()
            ]
            table.add_row(Text(f"  {printable(label)}"), status_counts(runs), *cells)
    return table


def status_counts(runs: pd.DataFrame) -> str:
    return ", ".join(f"{count:,} {status}" for status, count in runs["status"].value_counts().items())


def remarks(dataset: xr.Dataset) -> Iterator[str]:
    """The count of each status, then what the table could mislead about, then the failures."""
    runs = runs_table(dataset)
    yield f"{dataset.attrs['name']}: {counted(len(runs), 'run')}: {status_counts(runs)}."
    if (runs["concurrent_runs"] > 1).any():
        yield "Some runs shared their host with others. For timings to publish, set exclusive = true."
    if names := [_problem_label(problem.iloc[0]) for problem in _with_several_solutions(runs)]:
        yield f"An EiCP can have many solutions, and runs found different ones on: {'; '.join(names[:10])}."
    doubtful = runs[(runs["status"] == "converged") & (runs["message"] != "")]
    for _, run in doubtful.drop_duplicates(_PROBLEM).head(_MOST_FAILURES).iterrows():
        yield f"Warning: {run['solver_label']} on {_problem_label(run)}: {run['message']}."
    failed = runs[runs["status"] == "failed"]
    for _, run in failed.head(_MOST_FAILURES).iterrows():
        yield f"Failed: {run['solver_label']} on {_problem_label(run)}, seed {run['seed']}: {run['message']}"
    if len(failed) > _MOST_FAILURES:
        yield f"{len(failed) - _MOST_FAILURES:,} more failed. `rcd export` writes every message."


def _with_several_solutions(runs: pd.DataFrame) -> Iterator[pd.DataFrame]:
    for _, problem in runs[runs["status"] == "converged"].groupby(_PROBLEM, sort=False):
        values = problem["eigenvalue"]
        # Well above what the tolerance alone would explain.
        if values.max() - values.min() > max(1e-4, 100 * problem["tol"].max()) * values.abs().max():
            yield problem


def _problem_label(run: pd.Series) -> str:
    extras = (f", B = {run['matrix_b']}" if run["matrix_b"] else "") + (
        f", symmetrize={run['symmetrize']}" if run["symmetrize"] else ""
    )
    return f"{run['matrix']}{extras}"
