"""The report's section on tuning: the best settings, what finding them cost, and a plot of the trials."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from rcd_dist.base.terminal import counted
from rcd_dist.report.analysis.comparison import Comparison
from rcd_dist.report.analysis.curves import COST_TITLES
from rcd_dist.report.analysis.tuning import Tuning, tunings
from rcd_dist.report.figures.style import COLOURS, NEUTRAL, as_label
from rcd_dist.report.figures.ticks import scale_for, set_log_ticks
from rcd_dist.report.sections.parts import COUNT, SECONDS, Plot, Section, Table, seconds_text
from rcd_dist.report.sections.plots import evenly_spaced, file_name, left_out_note

_MOST_DESCRIBED = 6
_PANELS_IN_A_ROW = 3
_ON_TOP_EDGE: dict[str, Any] = {"clip_on": False, "in_layout": False, "linestyle": "none", "markersize": 7}


def tuning_section(comparison: Comparison, plots: int) -> list[Section]:
    """Return the section with at most `plots` plots, or an empty list if no trial has ended."""
    if not (found := tunings(comparison)):
        return []
    trials, seconds = (
        sum(len(own.trials) for own in found),
        np.nansum([own.spent("seconds") for own in found]),
    )
    paragraphs = [
        f"Tuning took {counted(trials, 'trial')} and {seconds_text(seconds)} s of solver time. The other "
        "sections leave the trials out, and compare each tuned solver at its best setting."
    ]
    if len(found) <= _MOST_DESCRIBED:
        paragraphs += [tuning.summary() for tuning in found]
    warnings = [warning for tuning in found for warning in tuning.warnings()]
    paragraphs += warnings[:_MOST_DESCRIBED]
    if len(warnings) > _MOST_DESCRIBED:
        paragraphs.append(f"The table has all {len(warnings):,} warnings.")
    drawable = [tuning for tuning in found if tuning.settings]
    shown = [_plot(tuning, number) for number, tuning in enumerate(evenly_spaced(drawable, plots), 1)]
    return [Section("Tuning", paragraphs + left_out_note(len(shown), len(drawable)), [_table(found), *shown])]


def _table(found: list[Tuning]) -> Table:
    columns: dict[str, tuple[Any, str | None]] = {
        "Problem": ([own.case for own in found], None),
        "Solver": ([own.solver for own in found], None),
        "Best setting": (
            [own.best_text + ("" if own.best == own.chosen else " so far") for own in found],
            None,
        ),
        "Trials": ([len(own.trials) for own in found], COUNT),
        "Converged": ([own.trials["is solved"].sum() for own in found], COUNT),
        "Seconds of all trials": ([own.spent("seconds") for own in found], SECONDS),
        "Cost in": ([own.cost for own in found], None),
        "Cost of all trials": ([own.spent(own.cost) for own in found], SECONDS),
        "Cost of a final run": ([own.one_final_run(own.cost) for own in found], SECONDS),
        "Ratio": ([own.in_final_runs(own.cost) for own in found], SECONDS),
    }
    if all(own.cost == "seconds" for own in found):
        del columns["Seconds of all trials"]
    if any(seeds := [own.final_seeds for own in found]):
        columns["Final runs"] = (seeds, None)
    if any(doubts := [". ".join(own.doubts()) for own in found]):
        columns["Warning"] = (doubts, None)
    caption = (
        "The best settings, and the cost of finding them. The cost of a final run is the median over those "
        "that met tol, ftol or an own rule. The ratio says how many of them would cost as much as all trials."
    )
    return Table.of("tuning", caption, columns)


def _plot(tuning: Tuning, number: int) -> Plot:
    panels = [partial(draw_trials, tuning=tuning, setting=setting) for setting in tuning.settings]
    rows = [panels] if len(panels) <= _PANELS_IN_A_ROW else [[panel] for panel in panels]
    title = f"{tuning.solver} on {tuning.case}"
    caption = f"The trials of {title}. A trial that was cut short would have cost more than its mark shows."
    height = 2.8 if len(rows) == 1 else 1.8
    return Plot(file_name("tuning", number, title), title, caption, rows, height, shares_y=True)


def draw_trials(ax: Axes, tuning: Tuning, setting: str) -> None:
    """Draw each trial's cost against one of the tuned settings."""
    values, costs, statuses = tuning.tried(setting), tuning.costs, tuning.trials["status"]
    is_solved, is_cut = tuning.trials["is solved"], statuses.isin(["max_iter", "timeout"])
    is_diverged, is_slowed = statuses == "diverged", statuses == "small_change"
    has_cost = is_solved | is_slowed | is_cut
    marks: list[tuple[str, Any, dict[str, Any]]] = [
        (
            "solved" if (statuses == "rule_met").any() else "converged",
            is_solved,
            {"marker": "o", "color": COLOURS[0], "zorder": 3},
        ),
        ("ended by ftol", is_slowed, {"marker": "s", "color": COLOURS[4], "zorder": 3}),
        ("cut short", is_cut, {"marker": "^", "color": NEUTRAL, "markerfacecolor": "none", "markersize": 6}),
    ]
    for label, rows, style in marks:
        if rows.any():
            ax.plot(values[rows], costs[rows], linestyle="none", label=label, **style)
    # These have no cost to compare: a trial that diverges at once would look like the cheapest.
    for label, rows, marker, colour in (
        ("diverged", is_diverged, "x", COLOURS[1]),
        ("failed or ended unsolved", ~(has_cost | is_diverged), "+", COLOURS[6]),
    ):
        if rows.any():
            edge: dict[str, Any] = _ON_TOP_EDGE | {"transform": ax.get_xaxis_transform()}
            ax.plot(values[rows], np.ones(rows.sum()), marker=marker, color=colour, label=label, **edge)
    if setting in tuning.best:
        label = "chosen" if tuning.chosen else "best so far"
        ax.axvline(tuning.best[setting], color=COLOURS[2], linestyle="--", linewidth=1, label=label)
    ax.set(xscale=scale_for(values), yscale=scale_for(costs[has_cost]))
    ax.set(xlabel=as_label(setting), ylabel=COST_TITLES[tuning.cost])
    ax.margins(y=0.12)
    set_log_ticks(ax.xaxis, ax.yaxis)
    if ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=bool((values.dropna() % 1 == 0).all())))
