"""A sweep's progress, results and failures, for the terminal."""

import re
import shlex
from collections.abc import Iterator
from itertools import islice
from typing import Any

import pandas as pd
from rich.markup import escape
from rich.table import Table
from rich.text import Text

from rcd_dist.base.terminal import counted, make_table, printable
from rcd_dist.report.analysis import references
from rcd_dist.report.analysis.comparison import Comparison, shortfall
from rcd_dist.report.analysis.local_solutions import LocalSolutions, distinct_solutions
from rcd_dist.report.analysis.statuses import (
    WARNED,
    disturbed_note,
    shown_statuses,
    status_counts,
    unchecked_note,
)
from rcd_dist.report.analysis.tuning import tunings
from rcd_dist.results.outcomes import describe_run, failure_lines
from rcd_dist.results.schema import PROBLEM_COLUMNS, problem_label

_MEDIANS = {"iterations": "{:,.0f}", "solve_seconds": "{:.3g}", "the value": "{:.8g}", "residual": "{:.1e}"}
_MOST_ROWS = 200
_MOST_METRICS = 3
_MOST_FAILURES = 20
_MOST_TUNINGS = 20
_MOST_TRACEBACKS = 3
_MOST_TRACEBACK_LINES = 40
_MOST_PROBLEMS_WITH_SEVERAL_SOLUTIONS = 10


def summary_table(comparison: Comparison) -> Table:
    """Return a table of medians over the seeds, for each problem, start point and solver."""
    all_runs, quantities = comparison.runs, comparison.runs["the quantity"].unique().tolist()
    value = quantities[0] if len(quantities) == 1 else "value"
    # A metric needs no column of its own if it is the value wherever it is defined.
    metrics = [
        name
        for name in comparison.metrics
        if name not in quantities or (all_runs[name].notna() & (all_runs["the quantity"] != name)).any()
    ]
    metrics = metrics if len(metrics) <= _MOST_METRICS else []
    numbers = all_runs[[*_MEDIANS, *metrics]].astype(float)
    forms = [*_MEDIANS.values(), *["{:.5g}"] * len(metrics)]
    headings = [escape(printable(name)) for name in ("iter.", "seconds", value, "residual", *metrics)]
    table = make_table(["matrix / solver", "status"], headings)
    table.caption, table.caption_justify = "Medians over the seeds.", "left"
    if len(comparison.trials):
        table.caption += " Trials are left out."
    if len(quantities) > 1:
        table.caption += escape(printable(f" The value is each problem's {' or '.join(quantities)}."))
    for problem, problem_runs in all_runs.groupby("the problem", sort=False):
        if table.row_count > _MOST_ROWS:
            table.caption += " These are the first problems; `rcd export` writes every run."
            break
        table.add_row(Text(printable(problem), "bold"))
        for label, runs in problem_runs.groupby("solver_label", sort=False):
            medians = zip(numbers.loc[runs.index].median(), forms, strict=True)
            cells = ["" if pd.isna(median) else form.format(median) for median, form in medians]
            table.add_row(
                _row_heading(label, runs["has result"].sum(), len(runs)), status_counts(runs), *cells
            )
    return table


def reference_tables(comparison: Comparison) -> Iterator[Table]:
    """Yield the gaps to the references for each problem, and over all problems if there are several."""
    if (runs := references.referenced(comparison)).empty:
        return
    table = make_table(["matrix / solver"], ["best gap", "median gap", "reached", "25%", "50%", "75%"])
    table.caption = f"{references.RULE} The percentages are quartiles of the seconds to reach it."
    for problem, rows in references.by_problem(runs).groupby("the case", sort=False):
        if table.row_count > _MOST_ROWS:
            table.caption += " These are the first problems; `rcd report` has them all."
            break
        table.add_row(Text(f"{printable(problem)}, reference {rows['reference'].iloc[0]:.10g}", "bold"))
        for (_, solver), row in rows.iterrows():
            gaps = (f"{row[name]:.1e}" for name in ("best gap", "error"))
            times = (f"{row[name]:.3g}" for name in ("lower quartile", "seconds", "upper quartile"))
            table.add_row(
                _row_heading(solver, row["runs"], row["planned"]),
                *gaps,
                _fraction(row, "reached", "runs"),
                *times,
            )
    table.caption_justify = "left"
    yield table
    if runs["the case"].nunique() > 1:
        table = make_table(["solver"], ["problems reached", "runs reached", "median gap", "median seconds"])
        for solver, row in references.by_solver(runs).iterrows():
            counts = _fraction(row, "problems reached", "problems"), _fraction(row, "reached", "runs")
            table.add_row(Text(printable(solver)), *counts, f"{row['error']:.1e}", f"{row['seconds']:.3g}")
        table.caption, table.caption_justify = "Over all problems with a reference.", "left"
        yield table


def _row_heading(solver: str, seeds: int, planned: int) -> Text:
    """Return a solver's label, which says if the row's numbers stand for only some of the seeds."""
    note = shortfall(seeds, planned) if seeds else ""
    return Text(f"  {printable(solver)} ({note})" if note else f"  {printable(solver)}")


def _fraction(row: pd.Series, part: str, whole: str) -> str:
    return f"{row[part]:,.0f}/{row[whole]:,.0f}"


def remarks(comparison: Comparison) -> Iterator[str]:
    """Yield the lines below the table: the count of each status, tunings, caveats, warnings and failures."""
    runs, trials = comparison.runs, comparison.trials
    counts = [
        f"{counted(len(own), noun)}: {status_counts(own)}."
        for noun, own in (("run", runs), ("trial", trials))
        if len(own)
    ]
    yield f"{comparison.name}: {' '.join(counts)}"
    for tuning in (found := tunings(comparison))[:_MOST_TUNINGS]:
        yield f"Tuned: {tuning.summary()}"
        yield from tuning.warnings()
    if len(found) > _MOST_TUNINGS:
        yield f"{counted(len(found) - _MOST_TUNINGS, 'more tuning')} left out. `rcd report` lists them all."
    if runs["is shared"].any():
        yield "Some runs shared their host with others. For timings to publish, set exclusive = true."
    yield from disturbed_note(runs)
    yield from map(
        _describe_solutions, islice(distinct_solutions(runs), _MOST_PROBLEMS_WITH_SEVERAL_SOLUTIONS)
    )
    yield from unchecked_note(runs)
    doubtful = runs[shown_statuses(runs) == WARNED].drop_duplicates([*PROBLEM_COLUMNS, "solver_label"])
    # One line for each message, or a common remark would bury a rare warning.
    for message, alike in islice(doubtful.groupby("message", sort=False), _MOST_FAILURES):
        run, others = alike.iloc[0], f", and {len(alike) - 1:,} more" if len(alike) > 1 else ""
        yield f"Warning: {run['solver_label']} on {problem_label(run)}{others}: {message}."
    yield from failure_lines(_failed_runs(comparison), _MOST_FAILURES)
    for warning in references.warnings(references.referenced(comparison), _MOST_FAILURES):
        yield f"Warning: {warning}"


def tracebacks(comparison: Comparison, out: str = "OUT") -> Iterator[str]:
    """Yield the lines of each distinct failure's traceback, and the command that repeats one of its runs.

    Failures are the same if their tracebacks differ only in numbers within the message. `out` is the results
    folder, as the command should name it.
    """
    by_traceback: dict[str, list[dict[str, Any]]] = {}
    for run in _failed_runs(comparison):
        if run["traceback"]:
            key = re.sub(r"(?m)^\S.*", lambda line: re.sub(r"\d+", "0", line[0]), run["traceback"])
            by_traceback.setdefault(key, []).append(run)
    for first, *others in islice(by_traceback.values(), _MOST_TRACEBACKS):
        also = f" and {counted(len(others), 'other run')}" if others else ""
        yield f"The traceback of {describe_run(first)}{also}:"
        lines = first["traceback"].rstrip().split("\n")
        if (excess := len(lines) - _MOST_TRACEBACK_LINES) > 1:
            half = _MOST_TRACEBACK_LINES // 2
            lines[half:-half] = [f"  ... {excess:,} more lines"]
        yield from lines
        yield f"To debug it: rcd replay {shlex.quote(out)} {first['run_id']} --pdb"
    if (more := len(by_traceback) - _MOST_TRACEBACKS) > 0:
        yield f"{counted(more, 'more traceback')} left out. `rcd export` writes them all."


def _failed_runs(comparison: Comparison) -> list[dict[str, Any]]:
    """Return the failed final runs, and then the failed trials."""
    tables = (comparison.runs, comparison.trials)
    return [run for runs in tables for run in runs[runs["status"] == "failed"].to_dict("records")]


def _describe_solutions(solutions: LocalSolutions) -> str:
    name, at_best = solutions.measure, (solutions.runs["solution number"] == 0).sum()
    found = f"Runs found different solutions on {solutions.label}: {solutions.distinct:,} by their {name}"
    if solutions.run["the direction"] == "neither":
        return f"{found}, from {solutions.runs[name].min():.8g} to {solutions.runs[name].max():.8g}."
    best = solutions.run[name]
    return f"{found}. Of {len(solutions.runs):,} converged runs, {at_best:,} reached the best, {best:.8g}."
