"""The report's sections that hold plots: convergence, scaling and performance profiles.

Each function yields its section, or nothing if the sweep has no data for it. `most` limits its plots.
"""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import TypeVar

import pandas as pd

from rcd_dist.base.terminal import counted
from rcd_dist.report.analysis.comparison import BAND, Comparison, explain_marks, shortfalls, timing_marks
from rcd_dist.report.analysis.curves import DENSE, axes_of, even_positions
from rcd_dist.report.analysis.profiles import budget_measure, has_evaluations, performance_ratios
from rcd_dist.report.analysis.scaling import scaling, swept_numbers
from rcd_dist.report.analysis.standings import CONFIDENCE
from rcd_dist.report.figures import drawing
from rcd_dist.report.sections.parts import COUNT, Plot, Section, Table

Item = TypeVar("Item")
_TAUS = (1e-3, 1e-5)
SPREAD = f"from the {100 * BAND[0]:.0f}th to the {100 * BAND[1]:.0f}th percentile"


def file_name(*words: object) -> str:
    return re.sub("[^a-z0-9]+", "-", "-".join(map(str, words)).lower())[:80].strip("-")


def evenly_spaced(items: Sequence[Item], most: int) -> list[Item]:
    """Return up to `most` evenly spaced items, from the first to the last."""
    return [items[position] for position in even_positions(len(items), most)]


def left_out_note(shown: int, total: int) -> list[str]:
    """Return a paragraph that says how many plots were left out, or an empty list if none were."""
    note = f"These are {shown:,} of {total:,} plots. `rcd report --plots N` draws more."
    return [note] if shown < total else []


def _costs(comparison: Comparison, runs: pd.DataFrame) -> tuple[str, str]:
    """Return the costs on the horizontal axes of a pair of plots."""
    if comparison.traced_measure != "seconds":
        return "seconds", comparison.measure
    return "seconds", "nfev" if has_evaluations(comparison, runs) else "iterations"


def convergence_section(comparison: Comparison, most: int) -> Iterator[Section]:
    plots, has_gaps = [], False
    for problem in evenly_spaced(comparison.problems, most):
        runs = comparison.runs[comparison.runs["the problem"] == problem]
        draw = partial(drawing.draw_convergence, comparison=comparison, runs=runs)
        errors = [y for y in ("gap", "residual") if y == "residual" or y in axes_of(comparison, runs)]
        has_gaps |= "gap" in errors
        panels = [[partial(draw, x=x, y=y) for x in _costs(comparison, runs)] for y in errors]
        caption = f"Convergence on {problem}, with {counted(runs['seed'].nunique(), 'seed')} planned."
        name = file_name("convergence", comparison.problems.index(problem) + 1, problem)
        plots.append(Plot(name, problem, caption, panels, 2.4, shares_y=True))
    gap = "The gap is to the lowest objective of any run on the problem, so it flatters that run's end. "
    method = (
        f"Lines are medians over the seeds. With up to {drawing.MOST_BANDS} solvers, bands run {SPREAD}. "
        f"A run keeps each value until its next sample, unless that comes within {DENSE:.0%} of its time. "
        "Rings show the samples around a long "
        f"gap, and a filled mark shows where the median run ended. {gap if has_gaps else ''}A line that "
        "reaches exactly 0 leaves the plot at a triangle. The legend says if a line stands for fewer seeds "
        "than were planned."
    )
    if plots:
        yield Section("Convergence", [method, *left_out_note(len(plots), len(comparison.problems))], plots)


def scaling_section(comparison: Comparison, most: int) -> Iterator[Section]:
    scalings = {name: scaling(comparison, name) for name in swept_numbers(comparison)}
    panels = {name: titles for name, result in scalings.items() if (titles := result.panels)}
    plots: list[Plot] = []
    fits = []
    for name, titles in panels.items():
        for title in evenly_spaced(titles, -(-most // len(panels))):
            draw = partial(
                drawing.draw_scaling, comparison=comparison, scaling=scalings[name], panel=title, name=name
            )
            file = file_name("scaling", len(plots) + 1, name, title)
            plots.append(Plot(file, title, f"Time against {name} on {title}.", [[draw]]))
        fitted = scalings[name].fits.dropna(subset="exponent").reset_index().assign(against=name)
        fits.append(fitted if scalings[name].is_size else fitted[:0])
    if not plots:
        return
    headings = {"against": "Against", "panel": "Problem", "line": "Solver", "exponent": "Exponent"}
    headings |= {"reach": "\N{PLUS-MINUS SIGN}", "points": "Points"}
    fitted = pd.concat(fits)
    frame = fitted[list(headings)].rename(columns=headings)
    if column := shortfalls(fitted["solved"], fitted["planned"], "runs"):
        frame["Fitted to"] = column
    caption = f"The exponents of the power laws. Three points or more give a {CONFIDENCE:.0%} interval."
    if marks := explain_marks(timing_marks(comparison.runs)):
        frame["Timing"], caption = timing_marks(comparison.runs), f"{caption} {marks}."
    formats = {"Exponent": "{:.2f}", headings["reach"]: "{:.2f}", "Points": COUNT}
    method = (
        f"Points are medians over the seeds, and bars run {SPREAD}. Against a size, lines are power "
        "laws, fitted to the points where most seeds were solved. "
        "A cross on the top edge stands for the others."
    )
    paragraphs = [method, *left_out_note(len(plots), sum(map(len, panels.values())))]
    yield Section(
        "Scaling",
        paragraphs,
        [*plots, *([Table("exponents", caption, frame, formats)] if len(frame) else [])],
    )


def profiles_section(comparison: Comparison, most: int) -> Iterator[Section]:
    """Yield the section of performance and data profiles, for each kind of problem and set of solvers.

    Problems are grouped by the solvers that ran on them, so that a solver is not counted as failing on a
    problem that it cannot be applied to.
    """
    solvers_by_case = comparison.runs.groupby("the case")["the solver"].unique().map(frozenset)
    groups = comparison.runs.groupby(
        ["kind", pd.factorize(comparison.runs["the case"].map(solvers_by_case))[0]], sort=False
    )
    comparable = [
        runs for _, runs in groups if runs["the solver"].nunique() > 1 and runs["residual"].notna().any()
    ]
    plots: list[Plot] = []
    number, has_data_profile = 0, False
    # The groups with both profiles come first.
    ordered = sorted(comparable, key=lambda runs: (runs["is solved"].any(), len(runs)), reverse=True)
    for runs in ordered[:most]:
        if not (title := _profile_title(runs)):
            continue
        kind, number = runs["kind"].iloc[0], number + 1
        if runs["is solved"].any():
            draw = partial(drawing.draw_profile, comparison=comparison, runs=runs)
            costs = (
                ("seconds", "cpu_seconds")
                if comparison.measure == "cpu_seconds"
                else _costs(comparison, runs)
            )
            panels = [[partial(draw, measure=measure) for measure in costs]]
            name = file_name("profile", number, kind)
            plots.append(Plot(name, title, f"Performance profiles of {kind}.", panels, 2.9, shares_y=True))
        runs = runs[runs["the direction"] != "neither"]  # The others have no best value to approach.
        if runs.empty or not (title := _profile_title(runs)):
            continue
        has_data_profile = True
        draw = partial(drawing.draw_data_profile, comparison=comparison, runs=runs)
        panels = [[partial(draw, measure=budget_measure(comparison, runs), tau=tau) for tau in _TAUS]]
        name = file_name("data-profile", number, kind)
        plots.append(Plot(name, title, f"Data profiles of {kind}.", panels, 2.9, shares_y=True))
    methods = [
        "The performance profiles of Dolan and Moré: the share of problems and seeds on which a solver "
        "finished within a factor of the best solver's cost, at whatever solution. A run that ended "
        "unsolved is within no factor, and no cost is within a factor of 0. "
        "Iterations of different solvers need not cost the same.",
        "The data profiles of Moré and Wild: the share of problems and seeds that a solver solved within a "
        "budget. Here a run has solved its problem, whatever its status, once it has gone all but a fraction "
        "\N{GREEK SMALL LETTER TAU} of the way from its first value to the reference, or else to the best "
        "value of any run. The budget is in matrix products or else function evaluations if every solver "
        "counts them, and otherwise in seconds.",
    ]
    if plots:
        yield Section(
            "Performance profiles",
            [
                *methods[: 2 if has_data_profile else 1],
                *left_out_note(min(most, len(comparable)), len(comparable)),
            ],
            plots,
        )


def _profile_title(runs: pd.DataFrame) -> str:
    """Return what a profile of these runs stands for, or "" if no problem and seed is finished."""
    if not len(ratios := performance_ratios(runs, "seconds")):
        return ""
    problems = counted(ratios.index.get_level_values(0).nunique(), "problem")
    return f"{runs['kind'].iloc[0]}: {problems}, {counted(len(ratios), 'run')} of each solver"
