"""Drawing any variable against one or two settings."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from rcd_dist.errors import InputError
from rcd_dist.report.analysis.comparison import BAND, Comparison
from rcd_dist.report.analysis.variables import as_text, distinguishing, ordered, selected_runs, summarised
from rcd_dist.report.figures.drawing import MOST_LINES
from rcd_dist.report.figures.style import SolverLine, as_label, numbered_style, solver_style
from rcd_dist.report.figures.ticks import scale_for, set_log_ticks
from rcd_dist.results.report_tables import FigureSettings

_MOST_TICKS, _MOST_NAMES, _MOST_ANNOTATED_CELLS = 12, 30, 100


def draw_figure(ax: Axes, comparison: Comparison, settings: FigureSettings) -> None:
    runs = selected_runs(comparison, settings.variables(), settings.where)
    axes, value = ([settings.x, settings.y], settings.value) if settings.value else ([settings.x], settings.y)
    runs = runs.dropna(subset=axes)
    if runs[value].isna().all():
        raise InputError(f"no run has {value} together with {' and '.join(axes)}. Choose other variables.")
    keys = distinguishing(comparison, runs, axes)
    if not settings.value:
        _draw_lines(ax, comparison, runs, keys, settings)
    elif keys:
        name = {"the solver": "solver_label", "the problem": "problem"}.get(keys[0], keys[0])
        raise InputError(
            f"these runs differ in {name} too, and a heat map would mix them. Choose one with `where`, as in "
            f"where = {{{name} = {runs[name].tolist()[0]!r}}}."
        )
    else:
        _draw_heatmap(ax, runs, settings)
    ax.set(xlabel=as_label(settings.x), ylabel=as_label(settings.y))


def _draw_lines(
    ax: Axes, comparison: Comparison, runs: pd.DataFrame, keys: list[str], settings: FigureSettings
) -> None:
    x, y, is_numeric = settings.x, settings.y, pd.api.types.is_numeric_dtype(runs[settings.x])
    places = runs[x].astype(float) if is_numeric else ordered(runs[x]).cat.codes
    runs = runs.assign(**{"the place": places, "start": runs["start"].str.removeprefix("warm from ")})
    lines = list(runs.groupby(keys or np.zeros(len(runs)), sort=False, dropna=False))
    drawn: list[Any] = []
    unsolved: list[Any] = []
    for number, (values, own) in enumerate(lines[:MOST_LINES]):
        points = summarised(own, ["the place"], [y], settings.summary)
        words = (
            as_text(v) if isinstance(v, str) or pd.isna(v) else f"{k}={as_text(v)}"
            for k, v in zip(keys, values if keys else (), strict=True)
        )
        style = solver_style(comparison, values[0]) if keys == ["the solver"] else numbered_style(number)
        style |= {"markevery": max(len(points) // 20, 1)} if is_numeric else {"linestyle": "none"}
        ax.add_line(SolverLine(points.index, points[y], " ".join(filter(None, words)), "", **style))
        if settings.summary in ("median", "mean"):
            spread = own[y].astype(float).groupby(own["the place"]).quantile(list(BAND)).unstack()
            ax.vlines(spread.index, *spread.to_numpy().T, color=style["color"], linewidth=0.7, alpha=0.6)
        unsolved += points.loc[points["solved runs"] < points["measured runs"], y].items()
        drawn += points[y].tolist()
    if unsolved:
        ax.plot(*np.transpose(unsolved), "x", color="black", markersize=7, label="not every run is solved")
    if len(lines) > MOST_LINES:
        ax.set_title(f"The first {MOST_LINES} of {len(lines):,} lines", loc="right", fontsize="small")
    ax.autoscale_view()
    ax.set(xscale=scale_for(places) if is_numeric else "linear", yscale=scale_for(drawn))
    set_log_ticks(ax.xaxis, ax.yaxis)
    if not is_numeric:
        label_places(ax.xaxis, runs[x].unique())


def _draw_heatmap(ax: Axes, runs: pd.DataFrame, settings: FigureSettings) -> None:
    x, y, value = settings.x, settings.y, str(settings.value)
    if x == y:
        raise InputError(f"x and y are both {x}. Choose two settings.")
    cells = summarised(runs, [y, x], [value], settings.summary)
    table = cells[value].unstack()
    is_unsolved = (cells["solved runs"] < cells["measured runs"]).unstack(fill_value=False).to_numpy()
    norm = LogNorm() if scale_for(table.to_numpy()) == "log" else Normalize()
    image = ax.imshow(table.to_numpy(), norm=norm, origin="lower", aspect="auto", interpolation="nearest")
    label = f"{value}; * not every run is solved" if is_unsolved.any() else value
    ax.figure.colorbar(image, ax=ax, label=as_label(label, 45))
    for (row, column), number in np.ndenumerate(table.to_numpy()):
        text = f"{number:.3g}" if table.size <= _MOST_ANNOTATED_CELLS and table.shape[1] <= 10 else ""
        if np.isfinite(number) and (text := text + ("*" if is_unsolved[row, column] else "")):
            colour = "black" if norm(number) > 0.6 else "white"
            ax.text(column, row, text, ha="center", va="center", color=colour, fontsize="x-small")
    label_places(ax.xaxis, table.columns)
    label_places(ax.yaxis, table.index)
    ax.grid(False)


def label_places(axis: Any, values: Any) -> None:
    """Label the places 0, 1, … of an axis with these values, as many as fit."""
    are_texts = isinstance(values[0], str)  # Unlike a number, a name cannot be told from its neighbours.
    places = range(0, len(values), -(-len(values) // (_MOST_NAMES if are_texts else _MOST_TICKS)))
    texts = [
        f"{own:.3g}" if isinstance(own := values[k], float) else as_label(as_text(own), 40) for k in places
    ]
    is_crowded = axis.axis_name == "x" and len(texts) * max(map(len, texts)) > 60
    style: dict[str, Any] = {"rotation": 90} if is_crowded else {}
    if is_crowded or axis.axis_name == "y":
        box = axis.axes.bbox
        points = 72 * (box.width / 1.3 if is_crowded else box.height) / axis.figure.dpi
        lines = len(texts) * max(text.count("\n") + 1 for text in texts)
        style["fontsize"] = min(rcParams["font.size"], points / (1.25 * lines))
    axis.set_ticks(places, texts, **style)
