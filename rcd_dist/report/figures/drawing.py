"""Functions that each draw one plot on given axes. They label the lines, and the caller adds the legend."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Transform, blended_transform_factory

from rcd_dist.base.terminal import counted
from rcd_dist.report.analysis.comparison import Comparison, explain_marks, shortfall, timing_marks
from rcd_dist.report.analysis.curves import COST_TITLES, LOGARITHMIC, Curve, curves, quantities, tightest
from rcd_dist.report.analysis.local_solutions import LocalSolutions
from rcd_dist.report.analysis.profiles import budgets, by_case_and_seed, performance_ratios, profile
from rcd_dist.report.analysis.ranking import rank
from rcd_dist.report.analysis.scaling import Scaling
from rcd_dist.report.analysis.standings import COUNT_UNITS
from rcd_dist.report.figures.style import NEUTRAL, SolverLine, as_label, solver_style
from rcd_dist.report.figures.ticks import WIDEST_LINEAR_RANGE, scale_for, set_log_ticks

MOST_LINES = 14
MOST_BANDS = 4  # More would merge into one area that hides the curves.
_PROFILE_BASES = {"seconds": "least time", "cpu_seconds": "least CPU time"}
_PROFILE_BASES |= {cost: f"fewest {unit}" for cost, unit in COUNT_UNITS.items()}
_BAND_OPACITY = 0.18
_UNCLIPPED: dict[str, Any] = {"clip_on": False, "in_layout": False}
_CROSS: dict[str, Any] = _UNCLIPPED | {
    "marker": "x",
    "markersize": 7,
    "markeredgewidth": 1.6,
    "linestyle": "none",
}
_RING: dict[str, Any] = {"marker": "o", "markersize": 8, "markerfacecolor": "none", "linestyle": "none"}
_NOTE: dict[str, Any] = {
    "xytext": (0, 7),
    "textcoords": "offset points",
    "ha": "center",
    "fontsize": "x-small",
    "bbox": {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 0.5},
}
_ZERO: dict[str, Any] = _UNCLIPPED | {"markersize": 7, "linestyle": "none", "zorder": 3}


def _label_with_marks(label: str, runs: pd.DataFrame) -> str:
    """Return an axis label with the timing marks of `runs` and, on further lines, their meanings."""
    marks = timing_marks(runs)
    return "\n".join([f"{label} {marks}", *explain_marks(marks).split("; ")]) if marks else label


def _lines_to_draw(ax: Axes, runs: pd.DataFrame, column: str = "the solver") -> list[str]:
    """Return the values of `column` to draw: all of them, or the best `MOST_LINES` if there are more.

    If any are left out, a title on `ax` says so.
    """
    groups = runs.groupby(column, sort=False)
    ranks = groups.agg(
        share=("is solved", "sum"), seconds=("time taken", "median"), error=("residual", "median")
    )
    kept = rank(ranks).index[:MOST_LINES]
    if len(ranks) > MOST_LINES:
        ax.set_title(f"The best {MOST_LINES} of {len(ranks):,} solvers", loc="right", fontsize="small")
    return [name for name in ranks.index if name in kept]


def _explain_cross(ax: Axes, meaning: str) -> None:
    ax.plot([], [], color=NEUTRAL, label=meaning, **_CROSS)


def _explain_zero(ax: Axes, marker: str) -> None:
    ax.plot([], [], color=NEUTRAL, marker=marker, label="exactly 0", **_ZERO)
    ax.margins(y=0.12)  # This leaves room to see the line fall.


def _scale(quantity: str, parts: list[Any]) -> str:
    """Return the scale of an axis that shows these arrays of values of `quantity`."""
    values = np.concatenate([[], *parts])
    if quantity in LOGARITHMIC and (values > 0).any():
        return "log"
    return "linear" if quantity == "eigenvalue" else scale_for(values)


def draw_convergence(
    ax: Axes, comparison: Comparison, runs: pd.DataFrame, x: str, y: str, log_x: bool = False
) -> None:
    """Draw each solver's convergence on one problem. `log_x` forces a logarithmic x axis."""
    runs = runs[runs["the solver"].isin(_lines_to_draw(ax, runs))]
    solver_curves = curves(comparison, runs, x, y)
    if x in COST_TITLES:
        ends = [curve.x[-1] for curve in solver_curves.values() if curve.x[-1] > 0]
        is_log = bool(ends) and (log_x or max(ends) > WIDEST_LINEAR_RANGE * min(ends))
    else:
        is_log = _scale(x, [curve.x for curve in solver_curves.values()]) == "log"
    has_values = any(np.isfinite(curve.median).any() for curve in solver_curves.values())
    # A cost starts at 0, which is no news on a logarithmic axis.
    kept = {name: (own.x > 0) | (not is_log or x not in COST_TITLES) for name, own in solver_curves.items()}
    has_bands = len(solver_curves) <= MOST_BANDS
    drawn = [
        part[kept[name]]
        for name, own in solver_curves.items()
        for part in ([own.median, own.low] if has_bands else [own.median])
    ]
    scales, has_zeros = ("log" if is_log and has_values else "linear", _scale(y, drawn)), False
    for solver, planned in tightest(runs).groupby("the solver", sort=False):
        style = solver_style(comparison, solver)
        if curve := solver_curves.get(solver):
            note = shortfall(curve.seeds, len(planned))
            if not has_bands:
                curve = curve._replace(low=curve.low * np.nan, high=curve.high * np.nan)
            has_zeros |= _draw_curve(
                ax, curve, kept[solver], scales, SolverLine([], [], solver, note, **style)
            )
        elif not planned["has result"].any():
            ax.add_line(SolverLine([], [], solver, shortfall(0, len(planned)), **style))
    ax.set(xscale=scales[0], yscale=scales[1])
    if has_zeros:
        _explain_zero(ax, "v" if ax.get_yscale() == "log" else "<")
    if not all(curve.has_converged for curve in solver_curves.values()):
        _explain_cross(ax, "ended unsolved" if runs["is refuted"].any() else "ended short of the tolerance")
    if any(curve.is_sparse.any() for curve in solver_curves.values()):
        ax.plot([], [], color=NEUTRAL, label="sparse samples", **_RING)
    for axis, name in ((ax.xaxis, x), (ax.yaxis, y)):
        title = as_label(quantities(comparison)[name])
        axis.set_label_text(_label_with_marks(title, runs) if name == "seconds" else title)
    set_log_ticks(ax.xaxis, ax.yaxis)
    if not is_log:
        ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=x == "iterations"))
    if y == "residual" and runs["tol"].nunique() == 1 and runs["tol"].max() > 0:
        ax.axhline(runs["tol"].max(), color=NEUTRAL, linewidth=0.7, zorder=1.9, label="tolerance")


def _draw_curve(ax: Axes, curve: Curve, kept: Any, scales: tuple[str, str], line: SolverLine) -> bool:
    """Draw the `kept` points of a curve as `line`. Return whether it leaves a logarithmic axis at 0."""
    log_x, log_y = (scale == "log" for scale in scales)
    colour, points = line.get_color(), np.column_stack([curve.x, curve.median])[kept]
    band = np.column_stack([curve.x, curve.low, curve.high])[kept]
    band = _with_corners(band, (band == 0) & [False, log_y, log_y])[0]
    ax.fill_between(*band.T, color=colour, alpha=_BAND_OPACITY, lw=0)
    if (rings := curve.is_sparse[kept]).any():
        ax.plot(*points[rings].T, color=colour, **_RING)
    is_sample = curve.is_sample[kept] & np.isfinite(points[:, 1])
    # The marker goes on the first sample at or after the median end, or else on the last sample.
    last = np.flatnonzero(is_sample & (np.cumsum(is_sample & (points[:, 0] >= curve.end)) <= 1))[-1:]
    is_off = (points == 0) & [log_x, log_y]
    path, leaves = _with_corners(points, is_off)
    for row in np.flatnonzero(leaves.any(axis=1)):
        _mark(ax, points[row], is_off[row], color=colour, marker="v" if leaves[row, 1] else "<", **_ZERO)
    if not curve.has_converged:
        line.set_marker("")
        for row in last:
            _mark(ax, points[row], is_off[row], color=colour, **_CROSS)
    if line.note and is_sample.any():
        _annotate(ax, line.note, points[last[0]], is_off[last[0]], colour)
    line.set_data(*path.T)
    line.set_markevery([row + leaves[1 : row + 1].any(axis=1).sum() for row in last])
    ax.add_line(line)
    return bool(leaves.any())


def _with_corners(points: Any, is_off: Any) -> tuple[Any, Any]:
    """Return the rows of `points` with a corner before each step off the plot, and where those steps end.

    Without the corner, a line would fall to 0 at the sample before the one that measured it.
    """
    leaves = is_off & ~np.insert(is_off, 0, False, axis=0)[:-1]
    exits = np.flatnonzero(leaves[1:].any(axis=1)) + 1
    return np.insert(points, exits, np.where(leaves[exits], points[exits - 1], points[exits]), axis=0), leaves


def _place(ax: Axes, is_off: Any) -> Transform:
    """Return the transform that puts a 0 on the plot's edge, for each of x and y that `is_off` marks."""
    return blended_transform_factory(*(ax.transAxes if own else ax.transData for own in is_off))


def _mark(ax: Axes, point: Any, is_off: Any, **style: Any) -> None:
    ax.plot(*point, transform=_place(ax, is_off), **style)


def _annotate(ax: Axes, text: str, point: Any, is_off: Any, colour: Any) -> None:
    ax.annotate(text, point, xycoords=_place(ax, is_off), color=colour, **_NOTE)


def draw_scaling(ax: Axes, comparison: Comparison, scaling: Scaling, panel: str, name: str) -> None:
    """Draw the plot of `scaling` whose title is `panel`. `name` labels the x axis."""
    runs, points = scaling.runs[scaling.runs["panel"] == panel], scaling.points.xs(panel, level="panel")
    lines = _lines_to_draw(ax, runs, "line")
    ax.margins(y=0.08)
    for line in lines:
        line_points = points.xs(line, level="line").sort_index()
        solvers = runs[runs["line"] == line].groupby("x")["the solver"].first()
        # There may be thousands of solvers, so all those with the same style are drawn in one call.
        for _, same_style in line_points.groupby(
            solvers.map(lambda solver: str(solver_style(comparison, solver)))
        ):
            _draw_times(ax, same_style, solver_style(comparison, solvers[same_style.index[0]]))
        # If a solver's parameter is swept, each point has its own colour, so the fitted line is grey.
        style = solver_style(comparison, solvers.iloc[0]) if solvers.nunique() == 1 else {"color": NEUTRAL}
        at = line_points.index[line_points["median"] > 0].to_numpy(float)
        note = shortfall(line_points["solved"].sum(), line_points["planned"].sum(), "runs converged")
        if at.size > 1 and not scaling.is_size:
            drawn = SolverLine(at, line_points.loc[at, "median"], line, note, markevery=[], **style)
        elif at.size > 1:
            fit = scaling.fits.loc[(panel, line)]
            fitted = np.exp(fit["log factor"] + fit["exponent"] * np.log(at))
            drawn = SolverLine(at, fitted, line, note, markevery=[], **style)
            exponent = f"{fit['exponent']:.2f}".replace("-", "\N{MINUS SIGN}")
            drawn.set_label(f"{drawn.get_label()}: exponent {exponent}")
        else:
            style |= {"linestyle": "none"} if line_points["median"].notna().any() else _CROSS
            drawn = SolverLine([], [], line, note, **style)
        ax.add_line(drawn)
    shown = points[points.index.get_level_values("line").isin(lines)]
    if shown["median"].isna().any():
        _explain_cross(ax, "did not converge")
    if (shown["median"] == 0).any():
        _explain_zero(ax, "v")
    if ((shown["solved"] < shown["finished"]) & shown["median"].notna()).any():
        ax.plot([], [], "o", color=NEUTRAL, markerfacecolor="white", label="some seeds did not converge")
    ax.set(
        xscale="log",
        yscale="log",
        xlabel=as_label(name),
        ylabel=_label_with_marks("Time to converge (s)", runs)
        if scaling.measure == "seconds"
        else f"{COST_TITLES.get(scaling.measure, 'CPU time (s)')} to converge",
    )
    ax.set_xlim(runs["x"].min() / 1.2, runs["x"].max() * 1.2)
    set_log_ticks(ax.xaxis, ax.yaxis)


def _draw_times(ax: Axes, points: pd.DataFrame, style: dict[str, Any]) -> None:
    """Draw median times with their percentile bars, and a cross on the top edge where there is no median."""
    colour, unsolved = style["color"], points.index[points["median"].isna()]
    ax.plot(unsolved, [1] * len(unsolved), color=colour, transform=ax.get_xaxis_transform(), **_CROSS)
    known = points.dropna(subset="median")
    for point in known.itertuples():
        is_off = (False, point.median == 0)
        if point.median == 0:
            _mark(ax, (point.Index, 0), is_off, color=colour, marker="v", **_ZERO)
        if note := shortfall(point.solved, point.planned):
            _annotate(ax, note, (point.Index, point.median), is_off, colour)
    for some_failed, group in known[known["median"] > 0].groupby(known["solved"] < known["finished"]):
        ax.vlines(group.index, group["low"], group["high"].fillna(group["median"]), color=colour, linewidth=1)
        face = "white" if some_failed else colour
        ax.plot(group.index, group["median"], style["marker"], color=colour, markerfacecolor=face, zorder=3)


def draw_profile(ax: Axes, comparison: Comparison, runs: pd.DataFrame, measure: str) -> None:
    ratios = performance_ratios(runs, measure)
    end = 1.5 * max(ratios.to_numpy()[np.isfinite(ratios.to_numpy())].max(initial=1), 1.5)
    lines = {solver: ratios[solver] for solver in _lines_to_draw(ax, runs)} if len(ratios) else {}
    _draw_shares(ax, comparison, lines, _instances(runs), 1, end)
    label = f"Factor over the {_PROFILE_BASES[measure]}"
    ax.set_xlabel(_label_with_marks(label, runs) if measure == "seconds" else label)
    ax.set_ylabel("Share of runs within the factor")


def draw_data_profile(ax: Axes, comparison: Comparison, runs: pd.DataFrame, measure: str, tau: float) -> None:
    spent = budgets(comparison, runs, measure, tau)
    table = by_case_and_seed(runs, spent)
    _draw_budgets(ax, comparison, runs, spent, dict(table.items()) if len(table) else {}, _instances(runs))
    label = f"{COST_TITLES[measure]}, with \N{GREEK SMALL LETTER TAU} = {tau:g}"
    ax.set_xlabel(_label_with_marks(label, runs) if measure == "seconds" else label)
    ax.set_ylabel("Share of runs solved")


def draw_time_to_target(ax: Axes, comparison: Comparison, runs: pd.DataFrame) -> None:
    """Draw the share of each solver's runs that have reached the reference. `runs` is from `referenced`."""
    seconds = runs["time to target"]
    planned = comparison.runs.loc[comparison.runs["the case"].isin(runs["the case"])]
    counts = planned.groupby("the solver")["the reference"].count()
    _draw_budgets(ax, comparison, runs, seconds, dict(iter(seconds.groupby(runs["the solver"]))), counts)
    ax.set(xlabel=_label_with_marks(COST_TITLES["seconds"], runs), ylabel="Share of runs at the reference")


def _instances(runs: pd.DataFrame) -> pd.Series:
    """Return for each solver the pairs of a case and a seed that a profile of all `runs` would count."""
    return pd.Series(runs.groupby(["the case", "seed"]).ngroups, runs["the solver"].unique())


def _draw_budgets(
    ax: Axes,
    comparison: Comparison,
    runs: pd.DataFrame,
    spent: pd.Series,
    lines: Mapping[str, pd.Series],
    planned: pd.Series,
) -> None:
    """Draw the best of `lines`. `spent` has the cost of each of `runs`, which ranks the solvers."""
    solvers = _lines_to_draw(ax, runs.assign(**{"is solved": np.isfinite(spent), "time taken": spent}))
    shown = spent[np.isfinite(spent) & (spent > 0)]
    least, most = (shown.min(), shown.max()) if len(shown) else (1, 1)
    kept = {solver: lines[solver] for solver in solvers if solver in lines}
    _draw_shares(ax, comparison, kept, planned, least / 1.5, 1.5 * most)


def _draw_shares(
    ax: Axes,
    comparison: Comparison,
    lines: Mapping[str, pd.Series],
    planned: pd.Series,
    start: float,
    end: float,
) -> None:
    """Draw the empirical distribution of each solver's costs, from `start` to `end`.

    `planned` says how many costs each solver would have if none were left out.
    """
    for solver, spent in lines.items():
        style = solver_style(comparison, solver) | _UNCLIPPED
        note, corners = shortfall(len(spent), planned[solver], "runs counted"), profile(spent, start, end)
        ax.add_line(SolverLine(*corners, solver, note, drawstyle="steps-post", markevery=[-1], **style))
    ax.set(xscale="log", xlim=(start, end), ylim=(-0.02, 1.02))
    set_log_ticks(ax.xaxis)


def draw_solutions(ax: Axes, comparison: Comparison, solutions: LocalSolutions) -> None:
    shares = solutions.runs.groupby(["the solver", "start"], sort=False)["solution number"].agg(
        lambda s: (s == 0).mean()
    )
    kept = rank(shares.to_frame("share")).index[:MOST_LINES]
    rows: Iterable[tuple[str, str]] = [key for key in shares.index if key in kept]
    on_instance = comparison.runs[comparison.runs["the instance"] == solutions.run["the instance"]]
    labels, planned = [], on_instance.groupby(["the solver", "start"]).size()
    has_best = solutions.run["the direction"] != "neither"
    for row, (solver, start) in enumerate(rows):
        solver_runs = solutions.runs[
            (solutions.runs["the solver"] == solver) & (solutions.runs["start"] == start)
        ]
        marks, style = (
            solver_runs.groupby("solution number")[solutions.measure].agg(["median", "size"]),
            solver_style(comparison, solver),
        )
        sizes = 8 + 200 * marks["size"] / max(solutions.runs.groupby("solution number").size().max(), 10)
        ax.scatter(
            marks["median"],
            [row] * len(marks),
            sizes,
            style["color"],
            marker=style["marker"],
            alpha=0.7,
            lw=0,
        )
        if note := shortfall(len(solver_runs), planned[solver, start], "runs converged"):
            ax.text(0.99, row + 0.4, note, transform=ax.get_yaxis_transform(), ha="right", fontsize="x-small")
        name = f"{solver}, start={start}" if solutions.runs["start"].nunique() > 1 else solver
        at_best = f"{(solver_runs['solution number'] == 0).sum():,} of {len(solver_runs):,} at the best"
        labels.append(f"{as_label(name, 30)}\n{at_best if has_best else counted(len(marks), 'solution')}")
    ax.set_yticks(range(len(labels)), labels)
    ax.set(ylim=(len(labels) - 0.4, -0.6), xlabel=f"Final {solutions.measure}")
    if has_best:
        best = solutions.run[solutions.measure]
        ax.axvline(best, color=NEUTRAL, linewidth=0.7, zorder=1.9, label="the best that was found")
        ax.set_xlabel(f"Final {solutions.measure} ({solutions.run['the direction']} is better)")
