"""The report's sections on the different solutions that runs have found."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from rcd_dist.report.analysis.comparison import Comparison, shortfalls
from rcd_dist.report.analysis.local_solutions import by_problem, numbered_solutions
from rcd_dist.report.analysis.ranking import rank
from rcd_dist.report.figures import drawing
from rcd_dist.report.figures.style import as_label
from rcd_dist.report.sections.parts import COUNT, RESIDUAL, VALUE, Plot, Section, Table
from rcd_dist.report.sections.plots import evenly_spaced, file_name, left_out_note
from rcd_dist.results.schema import problem_label


def solutions_section(comparison: Comparison, runs: pd.DataFrame, most: int) -> Iterator[Section]:
    """Yield the section on local solutions. `runs` is the result of `runs_with_distinct_solutions`."""
    if not (tables := [*_best_table(comparison, runs), *_eigenvalue_table(comparison)]):
        return
    problems = list(by_problem(runs))
    plots: list[Plot] = []
    for solutions in evenly_spaced(problems, most):
        label, rows = solutions.label, solutions.runs.groupby(["the solver", "start"]).ngroups
        caption = (
            f"{solutions.distinct:,} solutions of {label}. "
            "A mark's area grows with the runs that ended there."
        )
        draw = partial(drawing.draw_solutions, comparison=comparison, solutions=solutions)
        names = solutions.runs["the solver"] + ", start=" + solutions.runs["start"]
        extra_lines = max(as_label(name, 30).count("\n") for name in names.unique())
        height = 0.9 + (0.42 + 0.16 * extra_lines) * min(rows, drawing.MOST_LINES)
        plots.append(Plot(file_name("solutions", len(plots) + 1, label), label, caption, [[draw]], height))
    method = (
        "Converged runs count as different where their values differ by far more than the tolerance explains."
    )
    yield Section("Local solutions", [method, *left_out_note(len(plots), len(problems))], [*tables, *plots])


def _best_table(comparison: Comparison, runs: pd.DataFrame) -> Iterator[Table]:
    if (runs := runs[runs["the direction"] != "neither"]).empty:
        return
    runs = runs.sort_values("minimised value")
    runs = runs.assign(at_best=runs["solution number"] == 0)
    columns = {
        "Converged": ("solution number", "size"),
        "At the best": ("at_best", "sum"),
        "Solutions": ("solution number", "nunique"),
        "Its best value": ("the value", "first"),
    }
    keys = ["the instance", "the problem", "the solver"]
    planned = comparison.runs.groupby(keys)["seed"].transform("size")
    groups = runs.assign(planned=planned).groupby([runs["the problem"] + runs["which matrix"], "the solver"])
    frame = groups.agg(**columns).rename_axis(["Problem", "Solver"]).reset_index()
    if column := shortfalls(groups.size(), groups["planned"].first(), "runs"):
        frame["Stands for"] = column
    frame = frame.loc[
        rank(frame.assign(share=frame["At the best"] / frame["Converged"]), within="Problem").index
    ]
    quantities = " or ".join(runs["the quantity"].unique())
    caption = f"Which solver found the best solution. The value is the {quantities}."
    yield Table("solutions", caption, frame, dict.fromkeys(columns, COUNT) | {"Its best value": VALUE})


def _eigenvalue_table(comparison: Comparison) -> Iterator[Table]:
    """List the eigenvalues of each problem that has several, or several runs and no best solution."""
    runs = numbered_solutions(comparison.runs[comparison.runs["the quantity"] == "eigenvalue"])
    numbers = runs.groupby("the instance")["solution number"]
    has_no_best = (runs["the direction"] == "neither") & (numbers.transform("size") > 1)
    if (runs := runs[has_no_best | (numbers.transform("max") > 0)]).empty:
        return
    runs = runs.assign(converged=runs.groupby("the instance")["seed"].transform("size"))
    groups = runs.sort_values("residual").groupby(["the instance", "solution number"])
    rows = (
        groups.head(1)
        .assign(found=groups["seed"].transform("size"))
        .sort_values(["the instance", "eigenvalue"])
    )
    columns = {
        "Problem": ([problem_label(row) + row["which matrix"] for row in rows.to_dict("records")], None),
        "Eigenvalue": (rows["eigenvalue"], VALUE),
        "Runs": (rows["found"], COUNT),
        "Share": (rows["found"] / rows["converged"], "{:.1%}"),
        "Least residual": (rows["residual"], RESIDUAL),
        "Run id": (rows["run_id"], None),
    }
    caption = (
        "The distinct eigenvalues, and how many of the converged runs found each. The value and the id are "
        "those of the run with the least residual. There may be other eigenvalues, which no run has found."
    )
    yield Table.of("eigenvalues", caption, columns)
