"""Drawing one plot on given axes. Lines get labels; the caller places the legend."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from rcd_dist.report.comparison import Comparison, explained, timing_marks
from rcd_dist.report.curves import curves
from rcd_dist.report.profiles import performance_ratios, profile
from rcd_dist.report.scaling import Scaling
from rcd_dist.report.solutions import LocalSolutions
from rcd_dist.report.style import NEUTRAL, as_label, look
from rcd_dist.report.ticks import label_logarithmically

MOST_LINES = 14
X_LABELS = {"seconds": "Solver time (s)", "iterations": "Iterations"}
Y_LABELS = {"residual": "Residual", "gap": "Objective gap", "eigenvalue": "Quotient F"}
_WIDEST_LINEAR_RANGE = 10
_BAND_OPACITY = 0.18
_UNCLIPPED: dict[str, Any] = {"clip_on": False, "in_layout": False}
_CROSS: dict[str, Any] = _UNCLIPPED | {
    "marker": "x",
    "markersize": 7,
    "markeredgewidth": 1.6,
    "linestyle": "none",
}
_RING: dict[str, Any] = {"marker": "o", "markersize": 8, "markerfacecolor": "none", "linestyle": "none"}


def _marked(label: str, runs: pd.DataFrame) -> str:
    marks = timing_marks(runs)
    return "\n".join([f"{label} {marks}", *explained(marks).split("; ")]) if marks else label


def _best(ax: Axes, runs: pd.DataFrame, column: str = "the solver") -> list[str]:
    """Where there are too many for one plot, those that solved the most, and the soonest."""
    groups = runs.groupby(column, sort=False)
    ranks = groups.agg(solved=("is solved", "sum"), time=("time taken", "median"), end=("residual", "median"))
    kept = ranks.sort_values(["solved", "time", "end"], ascending=[False, True, True]).index[:MOST_LINES]
    if len(ranks) > MOST_LINES:
        ax.set_title(f"The best {MOST_LINES} of {len(ranks):,} solvers", loc="right", fontsize="small")
    return [name for name in ranks.index if name in kept]


def _explain_cross(ax: Axes, meaning: str) -> None:
    ax.plot([], [], color=NEUTRAL, label=meaning, **_CROSS)


def draw_convergence(
    ax: Axes, comparison: Comparison, runs: pd.DataFrame, x: str, y: str, log_x: bool = False
) -> None:
    runs = runs[runs["the solver"].isin(_best(ax, runs))]
    found = curves(comparison, runs, x, y)
    ends = [curve.x[-1] for curve in found.values() if curve.x[-1] > 0]
    is_log = bool(ends) and (log_x or max(ends) > _WIDEST_LINEAR_RANGE * min(ends))
    for solver, curve in found.items():
        style, kept = look(comparison, solver), (curve.x > 0) | (not is_log)
        at, median = curve.x[kept], curve.median[kept]
        is_seen = curve.is_sample[kept] & np.isfinite(median)
        last = np.flatnonzero(is_seen & (np.cumsum(is_seen & (at >= curve.end)) <= 1))[-1:].tolist()
        if (rings := curve.is_sparse[kept]).any():
            ax.plot(at[rings], median[rings], color=style["color"], **_RING)
        ax.fill_between(
            at, curve.low[kept], curve.high[kept], color=style["color"], alpha=_BAND_OPACITY, lw=0
        )
        if not curve.has_converged:
            ax.plot(at[last], median[last], color=style["color"], **_CROSS)
            style["marker"] = ""
        ax.plot(at, median, label=as_label(solver, 40), markevery=last, **style)
    if not all(curve.has_converged for curve in found.values()):
        _explain_cross(ax, "ended unsolved" if runs["is refuted"].any() else "ended short of the tolerance")
    if any(curve.is_sparse.any() for curve in found.values()):
        ax.plot([], [], color=NEUTRAL, label="sparse samples", **_RING)
    has_values = any(np.isfinite(curve.median).any() for curve in found.values())
    ax.set(xscale="log" if is_log and has_values else "linear", ylabel=Y_LABELS[y])
    ax.set_yscale("log" if y != "eigenvalue" and has_values else "linear")
    ax.set_xlabel(_marked(X_LABELS[x], runs) if x == "seconds" else X_LABELS[x])
    label_logarithmically(ax.xaxis, ax.yaxis)
    if not is_log:
        ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=x == "iterations"))
    if y == "residual" and runs["tol"].nunique() == 1 and runs["tol"].max() > 0:
        ax.axhline(runs["tol"].max(), color=NEUTRAL, linewidth=0.7, zorder=1.9, label="tolerance")


def draw_scaling(ax: Axes, comparison: Comparison, found: Scaling, panel: str, name: str) -> None:
    runs, points = found.runs[found.runs["panel"] == panel], found.points.xs(panel, level="panel")
    lines = _best(ax, runs, "line")
    for line in lines:
        own = points.xs(line, level="line").sort_index()
        solvers = runs[runs["line"] == line].groupby("x")["the solver"].first()
        # Solvers that look alike are drawn together, as there may be thousands.
        for _, alike in own.groupby(solvers.map(lambda solver: str(look(comparison, solver)))):
            _draw_times(ax, alike, look(comparison, solvers[alike.index[0]]))
        # Where the swept number is the solver's own, each point is a solver with its own colour.
        style = look(comparison, solvers.iloc[0]) if solvers.nunique() == 1 else {"color": NEUTRAL}
        at, label = own["median"].dropna().index.to_numpy(float), as_label(line, 40)
        if at.size > 1:
            fit = found.fits.loc[(panel, line)]
            label += f": exponent {fit['exponent']:.2f}".replace("-", "\N{MINUS SIGN}")
            ax.plot(
                at,
                np.exp(fit["log factor"] + fit["exponent"] * np.log(at)),
                label=label,
                markevery=[],
                **style,
            )
        else:
            ax.plot([], [], label=label, **style | ({"linestyle": "none"} if at.size else _CROSS))
    shown = points[points.index.get_level_values("line").isin(lines)]
    if shown["median"].isna().any():
        _explain_cross(ax, "did not converge")
    if (shown["high"].isna() & shown["median"].notna()).any():
        ax.plot([], [], "o", color=NEUTRAL, markerfacecolor="white", label="some seeds did not converge")
    ax.set(xscale="log", yscale="log", xlabel=as_label(name), ylabel=_marked("Time to converge (s)", runs))
    ax.set_xlim(runs["x"].min() / 1.2, runs["x"].max() * 1.2)
    ax.margins(y=0.08)
    label_logarithmically(ax.xaxis, ax.yaxis)


def _draw_times(ax: Axes, points: pd.DataFrame, style: dict[str, Any]) -> None:
    colour, never = style["color"], points.index[points["median"].isna()]
    ax.plot(never, [1] * len(never), color=colour, transform=ax.get_xaxis_transform(), **_CROSS)
    for some_failed, own in points.dropna(subset="median").groupby(points["high"].isna()):
        ax.vlines(own.index, own["low"], own["high"].fillna(own["median"]), color=colour, linewidth=1)
        face = "white" if some_failed else colour
        ax.plot(own.index, own["median"], style["marker"], color=colour, markerfacecolor=face, zorder=3)


def draw_profile(ax: Axes, comparison: Comparison, runs: pd.DataFrame, measure: str) -> None:
    ratios = performance_ratios(comparison, runs, measure)
    end = 1.5 * max(ratios.to_numpy()[np.isfinite(ratios.to_numpy())].max(initial=1), 1.5)
    for solver in _best(ax, runs) if len(ratios) else []:
        factors, shares = profile(ratios[solver], end)
        style = look(comparison, solver) | _UNCLIPPED
        ax.step(factors, shares, where="post", markevery=[-1], label=as_label(solver, 40), **style)
    ax.set(xscale="log", xlim=(1, end), ylim=(-0.02, 1.02), ylabel="Share of runs within the factor")
    label = f"Factor over the {'least time' if measure == 'seconds' else 'fewest iterations'}"
    ax.set_xlabel(_marked(label, runs) if measure == "seconds" else label)
    label_logarithmically(ax.xaxis)


def draw_solutions(ax: Axes, comparison: Comparison, ends: LocalSolutions) -> None:
    shares = ends.runs.groupby(["the solver", "start"], sort=False)["solution number"].agg(
        lambda s: (s == 0).mean()
    )
    kept = shares.sort_values(ascending=False, kind="stable").index[:MOST_LINES]
    rows: Iterable[tuple[str, str]] = [key for key in shares.index if key in kept]
    labels = []
    for place, (solver, start) in enumerate(rows):
        own = ends.runs[(ends.runs["the solver"] == solver) & (ends.runs["start"] == start)]
        found, style = (
            own.groupby("solution number")[ends.measure].agg(["median", "size"]),
            look(comparison, solver),
        )
        sizes = 8 + 200 * found["size"] / max(ends.runs.groupby("solution number").size().max(), 10)
        ax.scatter(
            found["median"],
            [place] * len(found),
            sizes,
            style["color"],
            marker=style["marker"],
            alpha=0.7,
            lw=0,
        )
        name = solver + f", start={start}" * (ends.runs["start"].nunique() > 1)
        labels.append(
            f"{as_label(name, 30)}\n{(own['solution number'] == 0).sum():,} of {len(own):,} at the best"
        )
    ax.axvline(
        ends.run[ends.measure], color=NEUTRAL, linewidth=0.7, zorder=1.9, label="the best that was found"
    )
    ax.set_yticks(range(len(labels)), labels)
    better = "higher" if ends.measure == "eigenvalue" else "lower"
    ax.set(ylim=(len(labels) - 0.4, -0.6), xlabel=f"Final {ends.measure} ({better} is better)")
