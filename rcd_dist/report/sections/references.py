"""The report's section that compares the runs with their problems' known optima."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from rcd_dist.base.terminal import counted
from rcd_dist.report.analysis import references
from rcd_dist.report.analysis.comparison import Comparison, explain_marks, shortfall, timing_marks
from rcd_dist.report.figures.drawing import draw_time_to_target
from rcd_dist.report.sections.parts import COUNT, RESIDUAL, SECONDS, Plot, Section, Table
from rcd_dist.report.sections.plots import file_name, left_out_note

_MOST_WARNINGS = 2  # More would push the plot off the first screen.
_SHARE, _VALUE = "{:.3f}", "{:.10g}"
_NEVER = "A run that did not reach it counts as taking for ever (inf)."


def reference_section(comparison: Comparison, most: int) -> Iterator[Section]:
    """Yield the section if any finished run has a reference. `most` limits its plots."""
    if (runs := references.referenced(comparison)).empty:
        return
    method = (
        f"{references.RULE} The gap is how much worse the result is, over the size of the reference, or "
        "over 1 if that is 0. Every finished run counts, whatever its status, and a failed one has an "
        "infinite gap. The time is that of the first sample that reached the reference."
    )
    paragraphs, cases = [method], comparison.runs.groupby("the case")["the reference"].count()
    if lacking := (cases == 0).sum():
        paragraphs.append(f"This leaves out {counted(lacking, 'problem')} without a reference.")
    kinds, plots = runs.groupby("kind", sort=False), list[Plot]()
    for kind, own in [*kinds][:most]:
        title = f"{kind}: {counted(own['the case'].nunique(), 'problem')} with a reference"
        caption = f"The share of each solver's runs on {kind} that have reached the reference, against time."
        draw = partial(draw_time_to_target, comparison=comparison, runs=own)
        plots.append(Plot(file_name("time-to-target", len(plots) + 1, kind), title, caption, [[draw]]))
    if plots:
        paragraphs += left_out_note(len(plots), kinds.ngroups)
    better = [_better_runs(runs[runs["is better"]])] if runs["is better"].any() else []
    planned = comparison.runs["the reference"].count()
    note = f" {shortfall(len(runs), planned, 'runs')} have finished." if len(runs) < planned else ""
    parts: list[Table | Plot] = [*better, _solvers(runs, note), *plots, _problems(runs, note)]
    yield Section("References", paragraphs, parts, warnings=[*references.warnings(runs, _MOST_WARNINGS)])


def _timed_table(name: str, caption: str, columns: dict[str, Any], runs: pd.DataFrame) -> Table:
    if marks := timing_marks(runs):
        columns, caption = columns | {"Timing": (marks, None)}, f"{caption} {explain_marks(marks)}."
    return Table.of(name, caption, columns)


def _solvers(runs: pd.DataFrame, note: str) -> Table:
    table = references.by_solver(runs).reset_index()
    columns = {
        "Solver": (table["the solver"], None),
        "Problems": (table["problems"], COUNT),
        "Problems reached": (table["problems reached"], COUNT),
        "Runs": (table["runs"], COUNT),
        "Runs reached": (table["reached"], COUNT),
        "Share reached": (table["share"], _SHARE),
        "Median gap": (table["error"], RESIDUAL),
        "Median seconds": (table["seconds"], SECONDS),
    }
    caption = f"All problems with a reference. A problem is reached if any seed reached it. {_NEVER}{note}"
    return _timed_table("reference-solvers", caption, columns, runs)


def _problems(runs: pd.DataFrame, note: str) -> Table:
    table = references.by_problem(runs).reset_index()
    columns = {
        "Problem": (table["the case"], None),
        "Solver": (table["the solver"], None),
        "Quantity": (table["quantity"], None),
        "Reference": (table["reference"], _VALUE),
        "Best gap": (table["best gap"], RESIDUAL),
        "Median gap": (table["error"], RESIDUAL),
        "Runs": (table["runs"], COUNT),
        "Share reached": (table["share"], _SHARE),
        "Lower quartile": (table["lower quartile"], SECONDS),
        "Median seconds": (table["seconds"], SECONDS),
        "Upper quartile": (table["upper quartile"], SECONDS),
    }
    caption = (
        f"The relative gap to the reference, and the seconds to reach it, over the seeds. {_NEVER}{note}"
    )
    return _timed_table("reference-problems", caption, columns, runs)


def _better_runs(runs: pd.DataFrame) -> Table:
    runs = runs.sort_values("relative gap", kind="stable")
    columns = {
        "Problem": (runs["the case"], None),
        "Solver": (runs["the solver"], None),
        "Seed": (runs["seed"], "{}"),
        "Reference": (runs["the reference"], _VALUE),
        "Result": (runs["the value"], _VALUE),
        "Gap": (runs["relative gap"], RESIDUAL),
        "Likely cause": (
            references.has_wrong_sign(runs).map({True: "the reference's sign", False: ""}),
            None,
        ),
        "Run id": (runs["run_id"], None),
    }
    caption = "Results that are better than the reference. They count as having reached it."
    return Table.of("reference-beaten", caption, columns)
