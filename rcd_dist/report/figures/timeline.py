"""Drawing the runs of each worker against time."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from rcd_dist.report.analysis.comparison import Comparison
from rcd_dist.report.figures.drawing import MOST_LINES
from rcd_dist.report.figures.style import NEUTRAL, as_label, solver_style
from rcd_dist.report.figures.variables import label_places

_SLOWEST_NAMED = 3


def draw_timeline(ax: Axes, comparison: Comparison, runs: pd.DataFrame) -> None:
    """Draw a bar for each run in the row of its worker, from the start of the first of `runs`."""
    first, (lanes, workers) = (
        runs["started_at"].min(),
        pd.factorize(runs["host"] + " " + runs["worker"], sort=True),
    )
    starts, ends = (
        (runs[name] - first).dt.total_seconds().to_numpy() for name in ("started_at", "finished_at")
    )
    width = min(150 / len(workers), 14)
    colours: set[str] = set()
    for solver, rows in runs.groupby("the solver", sort=False).indices.items():
        colour = solver_style(comparison, solver)["color"] if solver in comparison.solvers else NEUTRAL
        is_repeat, colours = colour in colours, {*colours, colour}  # A bar has no dashes to set it apart.
        label = as_label(solver, 40) if runs["the solver"].nunique() <= MOST_LINES else ""
        ax.hlines(
            lanes[rows],
            starts[rows],
            ends[rows],
            colour,
            linewidth=width / 2 if is_repeat else width,
            label=label,
            rasterized=len(runs) > 5000,
        )
    if (is_disturbed := runs["is disturbed"].to_numpy()).any():
        ax.plot(
            (starts + ends)[is_disturbed] / 2, lanes[is_disturbed], "x", color="#b3261e", label="disturbed"
        )
    for place, row in enumerate(np.argsort(starts - ends)[:_SLOWEST_NAMED], 1):
        where = (starts[row] + ends[row]) / 2, lanes[row]
        ax.annotate(
            str(place), where, (0, width / 2 + 2), textcoords="offset points", ha="center", fontsize="small"
        )
    label_places(ax.yaxis, workers)
    ax.xaxis.set_major_locator(MaxNLocator(6))
    ax.set(xlabel="Seconds since the first run began", ylim=(len(workers) - 0.4, -0.7), xlim=(0, None))
