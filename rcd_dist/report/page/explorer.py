"""The data for the top of the page: each problem's ranking and curves. page/explorer.js shows them."""

import base64
import copy
from typing import Any

import numpy as np
import pandas as pd

from rcd_dist.base.terminal import printable
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.report.analysis.comparison import Comparison, explain_marks
from rcd_dist.report.analysis.curves import COST_TITLES, TITLES, axes_of, even_positions, median_curves
from rcd_dist.report.analysis.references import by_problem, referenced
from rcd_dist.report.analysis.standings import COUNT_UNITS, standings
from rcd_dist.report.figures.drawing import MOST_LINES
from rcd_dist.report.figures.style import solver_style
from rcd_dist.report.sections.parts import COUNT, seconds_text
from rcd_dist.report.sections.plots import evenly_spaced

# These bound the page's size and the time to write it. A value takes 11 bytes.
MOST_CURVES, MOST_VALUES = 3000, 400_000
_LEAST_CURVES = 10  # A problem takes as long as this many curves, however few it has.
_ERRORS = ["residual", "gap", "m1", "m2", "m3"]  # These fall towards 0, so their axis starts logarithmic.
_MARKERS = {"s": "square", "D": "diamond", "^": "triangle", "v": "inverted_triangle"}


def explorer_data(comparison: Comparison, most_curves: int = MOST_CURVES) -> dict[str, Any]:
    """Return plain values for JSON. A solver is referred to by its place in the list `solvers`."""
    table = standings(comparison)
    axes = axes_of(comparison) or {name: TITLES[name] for name in ("seconds", "residual")}
    numbers = {solver: number for number, solver in enumerate(comparison.solvers)}
    problems = _problems_to_draw(comparison, most_curves)
    problem_of = comparison.runs.groupby("the case", sort=False)["the problem"].first()
    cases = [case for problem in problems for case in problem_of.index[problem_of == problem]]
    curves = [median_curves(_narrowed(comparison, case), case) for case in cases]
    arrays = sum(len(curve) for by_solver in curves for curve in by_solver.values())
    samples = max(MOST_VALUES // max(arrays, 1), 2)
    unit = COUNT_UNITS.get(comparison.measure, "")
    rows_by_case: dict[str, list[dict[str, Any]]] = {}
    ranked = _by_references(comparison, table)
    wins = ranked.loc[ranked["has won"], "the solver"].value_counts()
    for row in ranked.to_dict("records"):
        rows_by_case.setdefault(row["the case"], []).append(row)
    first = [case for case in rows_by_case if [problem_of[case]] == problems[:1]][-1:] or [*rows_by_case]
    return {
        "axes": [(name, printable(title)) for name, title in axes.items()],
        "costs": [*COST_TITLES],
        "measure": comparison.measure,
        "firstAxis": comparison.traced_measure,
        "errors": _ERRORS,
        "mostLines": MOST_LINES,
        "solvers": [_solver(comparison, solver) | {"wins": int(wins.get(solver, 0))} for solver in numbers],
        "curves": [
            [(numbers[solver], _encode(curve, samples)) for solver, curve in by_solver.items()]
            for by_solver in curves
        ],
        "problems": [
            {
                "label": printable(case),
                "ranking": [
                    _ranking_row(row, rows[0], unit) | {"solver": numbers[row["the solver"]]} for row in rows
                ],
                "note": _ranking_note(
                    rows,
                    len(rows_by_case) > 1,
                    unit or ("time" if comparison.measure == "seconds" else "CPU time"),
                ),
                **_curves_of(case, problem_of[case], cases, problems, comparison),
            }
            for case, rows in rows_by_case.items()
        ],
        "firstProblem": printable(first[0]),
        "note": _plot_note(comparison.runs),
    }


def _by_references(comparison: Comparison, table: pd.DataFrame) -> pd.DataFrame:
    """Return the standings in their order. Where there is a reference, the cost is that of reaching it."""
    if (judged := referenced(comparison)).empty:
        return table
    reached = by_problem(judged)
    places = pd.Series(range(len(reached)), reached.index, name="place")
    table = table.join(places, ["the case", "the solver"]).sort_values(["order", "place"])
    has_reference, by_case = table["reached"].notna(), table["order"]
    pairs = pd.MultiIndex.from_frame(table[["the case", "the solver"]])
    cost = judged.groupby(["the case", "the solver"])["cost to target"].median().reindex(pairs).to_numpy()
    table["seconds"] = table["seconds"].mask(has_reference, cost)
    is_first = ~by_case.duplicated() & np.isfinite(table["seconds"])
    for name, values in {"is fastest": is_first, "has won": is_first, "is tied": False}.items():
        table[name] = table[name].mask(has_reference, values).astype(bool)
    table["ends"] = table["ends"].mask(has_reference, "mostly not reached")
    return table


def _problems_to_draw(comparison: Comparison, most_curves: int) -> list[str]:
    """Return the problems that have traces, the largest first, or an evenly spaced selection of them."""
    problems = comparison.problems
    count = comparison.runs.groupby("the problem")["the solver"].nunique()[problems].clip(_LEAST_CURVES).sum()
    return evenly_spaced(problems, max(len(problems) * most_curves // max(count, 1), 1))


def _narrowed(comparison: Comparison, case: str) -> Comparison:
    """Return a comparison with only the runs on this case's data, so that its curves scan no others."""
    runs, narrowed = comparison.runs, copy.copy(comparison)
    instances = runs.loc[runs["the case"] == case, "the instance"]
    narrowed.runs = runs[runs["the instance"].isin(instances)]
    return narrowed


def _curves_of(
    case: str, problem: str, cases: list[str], drawn: list[str], comparison: Comparison
) -> dict[str, Any]:
    """Return the place of the problem's curves in the page's list, or the reason why it has none."""
    if problem in drawn:
        return {"curves": cases.index(case)}
    if problem not in comparison.problems:
        return {"whyEmpty": "No run on this problem has a curve to show."}
    return {
        "whyEmpty": f"To stay small, this page has the curves of {len(drawn):,} of "
        f"{len(comparison.problems):,} problems. For this one, pass its runs to write_report."
    }


def _encode(curve: dict[str, Vector], samples: int) -> dict[str, str]:
    """Return up to `samples` values of each quantity, with the first and the last, as doubles in base 64."""
    kept = even_positions(max(map(len, curve.values()), default=0), samples)
    return {
        name: base64.b64encode(values[kept].astype("<f8").tobytes()).decode()
        for name, values in curve.items()
        if np.isfinite(values).any()
    }


def _solver(comparison: Comparison, solver: str) -> dict[str, Any]:
    """Return the solver's name, and the style that it has in the figures, in Bokeh's terms."""
    style = solver_style(comparison, solver)
    dashes = () if isinstance(style["linestyle"], str) else style["linestyle"][1]
    return {
        "name": printable(solver),
        "colour": style["color"],
        "dash": [round(2 * length) for length in dashes],
        "marker": _MARKERS.get(style["marker"], "circle"),
    }


def _ranking_row(row: dict[str, Any], first: dict[str, Any], unit: str) -> dict[str, Any]:
    has_ratio = np.isfinite(row["seconds"]) and 0 < first["seconds"] < np.inf
    ratio = f"{seconds_text(row['seconds'] / first['seconds'])}\N{MULTIPLICATION SIGN}" if has_ratio else ""
    if row["is fastest"]:
        ratio = ("fastest" if np.isnan(row["reached"]) else "first") if row["has won"] else ""
    as_text = COUNT.format if unit else seconds_text
    return {
        "solved": f"{row['solved']}/{row['finished']}",
        "ends": row["ends"],
        "seconds": f"{as_text(row['seconds'])}{row['marks']}" if np.isfinite(row["seconds"]) else "",
        "relative": f"tied {ratio}".strip() if row["is tied"] else ratio,
        "isFirst": bool(row["has won"] or row["is tied"]),
    } | ({} if np.isnan(row["reached"]) else {"reached": f"{row['reached']:.0f}/{row['finished']}"})


def _ranking_note(rows: list[dict[str, Any]], has_wins: bool, cost: str) -> str:
    tolerance = "the tolerance" if np.isnan(rows[0]["tol"]) else f"a residual of {rows[0]['tol']:g}"
    if any(row["ruled"] for row in rows):
        tolerance = "each run's own stop rule" + ("" if np.isnan(rows[0]["tol"]) else f", or to {tolerance},")
    note = f"Median {cost} to {tolerance} on this problem."
    if not np.isnan(rows[0]["reached"]):
        note = f"Ranked by the runs at the reference, and then by the median {cost} to reach it."
    if has_wins:
        note += " Wins count all problems."
    marks = explain_marks("".join(row["marks"] for row in rows))
    return f"{note} {marks}." if marks else note


def _plot_note(runs: pd.DataFrame) -> str:
    note = "Medians over the seeds. Point at a curve to read it, and drag to zoom."
    if (~runs["is finished"] & runs["first objective"].notna()).any():
        note += " Unfinished runs count as far as they have got."
    return note
