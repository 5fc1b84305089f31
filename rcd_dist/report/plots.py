"""The report's plots, for notebooks and for figures of the user's own. Each returns its axes."""

from collections.abc import Collection

import xarray as xr
from matplotlib.axes import Axes

from rcd_dist.errors import InputError, require_known
from rcd_dist.report import drawing
from rcd_dist.report.comparison import Comparison, chosen
from rcd_dist.report.scaling import scaling, swept_numbers
from rcd_dist.report.solutions import distinct_solutions
from rcd_dist.report.style import as_label
from rcd_dist.results.schema import problem_label


def plot_convergence(
    dataset: xr.Dataset,
    ax: Axes | None = None,
    *,
    x: str = "seconds",
    y: str = "residual",
    problem: str | None = None,
    solvers: Collection[str] | None = None,
) -> Axes:
    """Each solver's median over the seeds, with a band, on one problem: the largest, unless one is named.

    `x` is seconds or iterations; `y` is residual, gap or eigenvalue. Choosing `solvers` keeps their colours.
    """
    require_known("x", [x], drawing.X_LABELS)
    require_known("y", [y], drawing.Y_LABELS)
    comparison = Comparison(dataset)
    problem = chosen(comparison.problems, problem, "problem", "no run has finished")
    runs = comparison.runs[comparison.runs["the problem"] == problem]
    if y == "eigenvalue" and runs["eigenvalue"].isna().all():
        raise InputError(f"{problem} has no eigenvalue. Plot the gap or the residual.")
    if solvers:
        names = [solvers] if isinstance(solvers, str) else solvers
        require_known("solver", names, list(runs["the solver"].unique()))
        runs = runs[runs["the solver"].isin(names)]
    drawing.draw_convergence(ax := _axes(ax), comparison, runs, x, y)
    return _finished(ax, problem)


def plot_scaling(
    dataset: xr.Dataset, ax: Axes | None = None, *, against: str = "n", problem: str | None = None
) -> Axes:
    """The median time to converge against a swept number, with the fitted exponent.

    Where other settings vary too, `problem` is the title of the plot that is meant.
    """
    comparison = Comparison(dataset)
    require_known("swept number", [against], swept_numbers(comparison))
    found = scaling(comparison, against)
    panel = chosen(found.panels, problem, "problem", f"no solver converged at two values of {against}")
    drawing.draw_scaling(ax := _axes(ax), comparison, found, panel, against)
    return _finished(ax, panel)


def plot_profile(
    dataset: xr.Dataset, ax: Axes | None = None, *, measure: str = "seconds", kind: str | None = None
) -> Axes:
    """Dolan-Moré profiles of seconds or iterations, over the problems and seeds of one kind, or of all."""
    require_known("measure", [measure], drawing.X_LABELS)
    comparison = Comparison(dataset)
    require_known("kind", [kind] if kind else [], list(comparison.runs["kind"].unique()))
    runs = comparison.runs[comparison.runs["kind"] == kind] if kind else comparison.runs
    drawing.draw_profile(ax := _axes(ax), comparison, runs, measure)
    return _finished(ax, kind or "")


def plot_solutions(dataset: xr.Dataset, ax: Axes | None = None, *, problem: str | None = None) -> Axes:
    """The values at which each solver's converged runs ended, on a problem where they differ."""
    comparison = Comparison(dataset)
    found = {problem_label(ends.run): ends for ends in distinct_solutions(comparison.runs)}
    problem = chosen(list(found), problem, "problem", "the converged runs agree on every problem")
    drawing.draw_solutions(ax := _axes(ax), comparison, found[problem])
    return _finished(ax, problem)


def _axes(given: Axes | None) -> Axes:
    if given is not None:
        return given
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def _finished(ax: Axes, title: str) -> Axes:
    ax.set_title(as_label(title), loc="left")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
    return ax
