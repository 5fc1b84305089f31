"""The public plot functions, which draw the report's plots in a notebook or in the user's own figure."""

from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from rcd_dist.errors import InputError, require_known
from rcd_dist.report.analysis.comparison import Comparison, choose_label, with_known_cost
from rcd_dist.report.analysis.curves import axes_of, quantities
from rcd_dist.report.analysis.local_solutions import distinct_solutions
from rcd_dist.report.analysis.profiles import budget_measure, lacks_count
from rcd_dist.report.analysis.scaling import scaling, swept_numbers
from rcd_dist.report.analysis.solve_results import Results, as_dataset
from rcd_dist.report.figures import drawing
from rcd_dist.report.figures.style import as_label, legend_entries
from rcd_dist.report.figures.variables import draw_figure
from rcd_dist.results.report_tables import FigureSettings, Summary
from rcd_dist.results.schema import COST_VARIABLES, RANKING_COSTS


def plot_convergence(
    dataset: Results,
    ax: Axes | None = None,
    *,
    x: str = "seconds",
    y: str = "residual",
    problem: str | None = None,
    solvers: Collection[str] | None = None,
) -> Axes:
    """Plot how each solver converges on one problem.

    Each line is a solver's median over the seeds, with a band from the 10th to the 90th percentile. A line
    ends in a cross if any of its finished runs did not solve the problem. If it stands for fewer seeds than
    were planned, the legend says how many. On a logarithmic axis, a line that reaches exactly 0 leaves the
    plot at a triangle. At most the best 14 solvers are drawn.

    Parameters
    ----------
    dataset : xarray.Dataset, Result, list or dict
        The results of sweeps, from `run` or `load_results`. Or those of `solve`: one, a list, or a dict from
        each label to a result or to a list with a result for each seed. Results with the same length of x
        must be on the same problem.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new pyplot figure is made.
    x, y : str, default "seconds" and "residual"
        The quantities on the two axes: ``"seconds"``, ``"iterations"``, ``"products"``, ``"nfev"``,
        ``"njev"``, ``"residual"``, ``"gap"``, ``"objective"``, ``"eigenvalue"``, ``"m1"``, ``"m2"``,
        ``"m3"``, or the name of a metric.
        The gap is the objective minus the lowest objective that any run reached on the same data. A solver
        that lacks `x` or `y` is left out. Unless `x` is one of the first five, the line joins the medians at
        each sampled iteration, and has no band.
    problem : str, optional
        The problem's label, as in the title of its plot, or a part of it that no other label contains.
        The default is the largest problem that has a finished run.
    solvers : collection of str, optional
        The solvers to draw, as in the dataset's `solver_label` but without a swept tolerance. The
        default is all. They keep the colours that they have in the report, which they may not if you
        filter the dataset instead.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If no run has finished, if `x`, `y` or a solver is unknown, if `problem` does not match exactly one
        problem, or if the runs have no samples of `x` or `y`.

    Examples
    --------
    >>> from pathlib import Path
    >>> import rcd_dist
    >>> _ = Path("sweep.toml").write_text('''
    ... [[problem]]
    ... A = { generator = "random_regular", n = 100 }
    ... [[solver]]
    ... name = ["2cd", "dc"]
    ... ''')
    >>> dataset = rcd_dist.run("sweep.toml", out="results")
    >>> ax = rcd_dist.plot_convergence(dataset, x="iterations")
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['2cd', 'dc', 'tolerance']
    >>> ax.figure.savefig("convergence.pdf")

    The results of `solve` need no sweep:

    >>> problem = rcd_dist.EiCP([[2, 1, 0], [1, 3, 1], [0, 1, 4]])
    >>> results = {
    ...     "2-CD": [rcd_dist.solve(problem, "2cd", seed=seed) for seed in range(3)],
    ...     "DC": rcd_dist.solve(problem, "dc"),
    ... }
    >>> ax = rcd_dist.plot_convergence(results, x="products", y="objective")
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('Matrix products', 'Objective')
    """
    comparison = _comparison(dataset)
    require_known("x", [x], quantities(comparison))
    require_known("y", [y], quantities(comparison))
    problem = choose_label(comparison.problems, problem, "problem", "no run has finished with a trace")
    runs = comparison.runs[comparison.runs["the problem"] == problem]
    if solvers:
        names = [solvers] if isinstance(solvers, str) else solvers
        require_known("solver", names, list(runs["the solver"].unique()))
        runs = runs[runs["the solver"].isin(names)]
    sampled = axes_of(comparison, runs)
    for name in (x, y):
        if name not in sampled:
            raise InputError(
                f"{problem} has no {name} in these runs. They have: {', '.join(sampled) or 'no samples'}."
            )
    drawing.draw_convergence(ax := _axes(ax), comparison, runs, x, y)
    return _add_title_and_legend(ax, problem)


def plot_scaling(
    dataset: Results,
    ax: Axes | None = None,
    *,
    against: str = "n",
    problem: str | None = None,
    measure: str = "seconds",
) -> Axes:
    """Plot each solver's time to converge against the problem's size or another swept number.

    Both axes are logarithmic. Each point is a median over the seeds, with a bar from the 10th to the 90th
    percentile. Against a size, which is n, m or p, each line is the least-squares power law, and the legend
    gives its exponent. A cross on the top edge marks a value at which half or more of the seeds did not
    converge. A point at which not all seeds converged says how many did.

    Parameters
    ----------
    dataset : xarray.Dataset, Result, list or dict
        The results of sweeps, from `run` or `load_results`. Or those of `solve`: one, a list, or a dict from
        each label to a result or to a list with a result for each seed. Results with the same length of x
        must be on the same problem.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new pyplot figure is made.
    against : str, default "n"
        The variable on the horizontal axis: ``"n"``, ``"tol"``, or a numeric parameter of a generator, a
        problem or a solver. The sweep must have at least two values of it.
    problem : str, optional
        If other settings of the problem vary too, there is one plot for each combination of them. This is
        the title of the plot to draw, or a part of it that no other title contains. The default is the
        plot with the largest problem.
    measure : {"seconds", "cpu_seconds", "iterations", "products", "nfev", "njev"}, default "seconds"
        The cost on the vertical axis. A solver that does not count it is left out.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If `against` was not swept, if no solver converged at two of its values, or if `problem` does not
        match exactly one plot.

    Examples
    --------
    >>> from pathlib import Path
    >>> import rcd_dist
    >>> _ = Path("sweep.toml").write_text('''
    ... [[problem]]
    ... A = { generator = "random_regular", n = [100, 200, 400] }
    ... ''')
    >>> dataset = rcd_dist.run("sweep.toml", out="results")
    >>> ax = rcd_dist.plot_scaling(dataset, against="n")
    >>> ax.get_xlabel(), ax.get_xscale()
    ('n', 'log')
    >>> ax.figure.savefig("scaling.pdf")
    """
    comparison = _comparison(dataset)
    _require_cost(comparison.runs, measure)
    if not (swept := swept_numbers(comparison)):
        raise InputError(
            f"unknown swept number {against!r}: no number varies among these runs. Solve problems of several "
            "sizes, or sweep a parameter."
        )
    require_known("swept number", [comparison.column(against)], swept)
    fitted = scaling(comparison, comparison.column(against), measure)
    panel = choose_label(fitted.panels, problem, "problem", f"no solver converged at two values of {against}")
    drawing.draw_scaling(ax := _axes(ax), comparison, fitted, panel, against)
    return _add_title_and_legend(ax, panel)


def plot_profile(
    dataset: Results, ax: Axes | None = None, *, measure: str = "seconds", kind: str | None = None
) -> Axes:
    """Plot the solvers' performance profiles, as defined by Dolan and Moré.

    An instance is a problem with a seed. At each factor, a solver's line gives the share of instances that
    it solved within that factor of the best solver's cost. A solver that has no run on an instance counts
    as not having solved it. Instances with a pending run are left out, and so are seeds that only some of
    several sweeps have. At most the best 14 solvers are drawn.

    Parameters
    ----------
    dataset : xarray.Dataset, Result, list or dict
        The results of sweeps, from `run` or `load_results`. Or those of `solve`: one, a list, or a dict from
        each label to a result or to a list with a result for each seed. Results with the same length of x
        must be on the same problem.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new pyplot figure is made.
    measure : {"seconds", "cpu_seconds", "iterations", "products", "nfev", "njev"}, default "seconds"
        The cost to compare: solver time, CPU time, iterations, passes over the matrix, or evaluations of the
        function or of its gradient. A solver that does not count it is left out.
    kind : str, optional
        Use only the problems of this kind, such as ``"eicp"`` or ``"lasso"``. By default, all are used.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If `measure` is unknown or no run has counted it, or if the dataset has no problem of this `kind`.

    Examples
    --------
    >>> from pathlib import Path
    >>> import rcd_dist
    >>> _ = Path("sweep.toml").write_text('''
    ... seeds = 3
    ... [[problem]]
    ... A = { generator = "random_regular", n = 100 }
    ... [[solver]]
    ... name = ["2cd", "dc"]
    ... ''')
    >>> dataset = rcd_dist.run("sweep.toml", out="results")
    >>> ax = rcd_dist.plot_profile(dataset, measure="iterations")
    >>> ax.get_xlabel()
    'Factor over the fewest iterations'
    >>> ax.figure.savefig("profile.pdf")
    """
    comparison = _comparison(dataset)
    runs = _of_kind(comparison.runs, kind)
    _require_cost(runs, measure)
    if not isinstance(dataset, xr.Dataset):
        _require_pairs(runs)
    drawing.draw_profile(ax := _axes(ax), comparison, with_known_cost(runs, measure), measure)
    return _add_title_and_legend(ax, kind or "")


def plot_data_profile(
    dataset: Results,
    ax: Axes | None = None,
    *,
    tau: float = 1e-3,
    measure: str | None = None,
    kind: str | None = None,
) -> Axes:
    """Plot the solvers' data profiles, as defined by Moré and Wild.

    At each budget, a solver's line gives the share of instances that it solved within that budget. A run has
    solved its instance, whatever its status, at the first sample with
    ``f(x0) - f(x) >= (1 - tau) * (f(x0) - f_L)``. Here f is the quantity that a reference is compared with,
    such as the objective or an EiCP's eigenvalue, negated if larger is better. f_L is the problem's
    reference, or else the best value that any run reached on it. The instances are those of `plot_profile`.

    Parameters
    ----------
    dataset : xarray.Dataset, Result, list or dict
        The results of sweeps or of `solve`, as for `plot_profile`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new pyplot figure is made.
    tau : float, default 1e-3
        The share of the possible improvement that may remain, between 0 and 1.
    measure : {"products", "nfev", "njev", "seconds", "iterations"}, optional
        The unit of the budget. A solver that does not count it is left out. The default is the first of
        products, evaluations of the function and seconds that every solver counts.
    kind : str, optional
        Use only the problems of this kind, such as ``"box_qp"``. By default, all are used.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If `tau` is not between 0 and 1, if `measure` is unknown or no run has counted it, or if the dataset
        has no problem of this `kind`.

    References
    ----------
    J. J. Moré and S. M. Wild, "Benchmarking derivative-free optimization algorithms", SIAM Journal on
    Optimization 20 (2009).

    Examples
    --------
    >>> import rcd_dist
    >>> problem = rcd_dist.EiCP([[2, 1, 0], [1, 3, 1], [0, 1, 4]])
    >>> results = {
    ...     solver: [rcd_dist.solve(problem, solver, seed=seed) for seed in range(3)]
    ...     for solver in ("2cd", "dc")
    ... }
    >>> ax = rcd_dist.plot_data_profile(results, tau=0.01)
    >>> [(line.get_label(), float(line.get_ydata()[-1])) for line in ax.get_lines()]
    [('2cd', 1.0), ('dc', 1.0)]
    >>> ax.figure.savefig("data-profile.pdf")
    """
    comparison = _comparison(dataset)
    runs = _of_kind(comparison.runs, kind)
    if not isinstance(tau, Real) or not 0 < tau < 1:
        raise InputError(f"tau = {tau!r}: it should be a number between 0 and 1, such as 1e-3.")
    if not isinstance(dataset, xr.Dataset):
        _require_pairs(runs)
    measure = measure or budget_measure(comparison, runs)
    require_known("measure", [measure], COST_VARIABLES)
    runs = runs[~lacks_count(comparison, runs, measure).groupby(runs["the solver"]).transform("any")]
    if runs.empty:
        raise InputError(f"the {measure} of these solvers were not recorded. Choose another measure.")
    drawing.draw_data_profile(ax := _axes(ax), comparison, runs, measure, tau)
    return _add_title_and_legend(ax, kind or "")


def plot_solutions(dataset: Results, ax: Axes | None = None, *, problem: str | None = None) -> Axes:
    """Plot the local solutions that each solver found on a nonconvex problem.

    There is a row for each solver and start point. Each mark lies at a final objective or, for an EiCP, a
    final eigenvalue, and its area grows with the number of converged runs that ended there. Two values
    count as different solutions only if they differ by far more than the tolerance explains.

    Parameters
    ----------
    dataset : xarray.Dataset, Result, list or dict
        The results of sweeps, from `run` or `load_results`. Or those of `solve`: one, a list, or a dict from
        each label to a result or to a list with a result for each seed. Results with the same length of x
        must be on the same problem.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new pyplot figure is made.
    problem : str, optional
        The problem's label, as in the title of its plot, or a part of it that no other label contains.
        The default is the first problem on which the runs found different solutions.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If the converged runs agree on every problem, or if `problem` does not match exactly one of the
        problems on which they differ.

    Examples
    --------
    This concave quadratic has a local minimum at each corner of its box:

    >>> from pathlib import Path
    >>> import numpy as np
    >>> import rcd_dist
    >>> np.save("q.npy", -np.diag([1.0, 2.0, 3.0]))
    >>> _ = Path("sweep.toml").write_text('''
    ... seeds = 8
    ... [[problem]]
    ... kind = "box_qp"
    ... Q = "q.npy"
    ... lower = -1
    ... upper = 2
    ... start = "random"
    ... [[solver]]
    ... name = "1cd"
    ... ''')
    >>> dataset = rcd_dist.run("sweep.toml", out="results")
    >>> ax = rcd_dist.plot_solutions(dataset)
    >>> ax.get_xlabel()
    'Final objective (lower is better)'
    >>> ax.figure.savefig("solutions.pdf")
    """
    comparison = _comparison(dataset)
    by_problem = {solutions.label: solutions for solutions in distinct_solutions(comparison.runs)}
    problem = choose_label(list(by_problem), problem, "problem", "the converged runs agree on every problem")
    drawing.draw_solutions(ax := _axes(ax), comparison, by_problem[problem])
    return _add_title_and_legend(ax, problem)


def plot_variable(
    dataset: Results,
    x: str,
    y: str,
    ax: Axes | None = None,
    *,
    summary: Summary = "median",
    where: Mapping[str, Any] | None = None,
) -> Axes:
    """Plot any variable against a setting, with a line for each combination of the other settings.

    Bars run from the 10th to the 90th percentile of the seeds. An axis is logarithmic if its values are
    positive and span more than a factor of 10.

    Parameters
    ----------
    dataset : xarray.Dataset, Result, list or dict
        The results, as for `plot_convergence`.
    x : str
        The setting, such as ``"alpha"``. It may be a text, such as ``"matrix"``.
    y : str
        A numeric variable, such as one of your metrics.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new pyplot figure is made.
    summary : {"median", "mean", "min", "max", "std", "sum"}, default "median"
        How the seeds are combined. An unsolved run counts with the numbers at which it ended, and is marked.
    where : dict, optional
        Use only the runs in which these variables have these values, or one of a list of them.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import rcd_dist
    >>> results = [rcd_dist.solve(rcd_dist.box_qp([[1]] if n == 1 else [[2, 1], [1, 2]], 1)) for n in (1, 2)]
    >>> rcd_dist.plot_variable(results, "n", "objective").get_lines()[0].get_ydata().round(3).tolist()
    [-0.5, -0.333]
    """
    settings = FigureSettings.parse({"x": x, "y": y, "summary": summary, "where": where or {}})
    draw_figure(ax := _axes(ax), _comparison(dataset), settings)
    return _add_title_and_legend(ax, "")


def plot_heatmap(
    dataset: Results,
    x: str,
    y: str,
    value: str,
    ax: Axes | None = None,
    *,
    summary: Summary = "median",
    where: Mapping[str, Any] | None = None,
) -> Axes:
    """Show any variable against two settings, as colours. Runs that differ in a third setting are refused.

    Parameters
    ----------
    dataset : xarray.Dataset, Result, list or dict
        The results, as for `plot_convergence`.
    x, y : str
        The two settings.
    value : str
        A numeric variable, such as one of your metrics.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new pyplot figure is made.
    summary : {"median", "mean", "min", "max", "std", "sum"}, default "median"
        How the seeds are combined. An unsolved run counts with the numbers at which it ended, and is marked.
    where : dict, optional
        Use only the runs in which these variables have these values, or one of a list of them.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import rcd_dist
    >>> results = [rcd_dist.solve(rcd_dist.EiCP([[2, 1], [1, 2]]), name) for name in ("2cd", "dc")]
    >>> rcd_dist.plot_heatmap(results, "solver", "n", "eigenvalue").images[0].get_array().round(3).tolist()
    [[3.0, 3.0]]
    """
    settings = FigureSettings.parse(
        {"x": x, "y": y, "value": value, "summary": summary, "where": where or {}}
    )
    draw_figure(ax := _axes(ax), _comparison(dataset), settings)
    return ax


def _comparison(results: Results) -> Comparison:
    comparison = Comparison(as_dataset(results))
    if comparison.runs.empty:
        raise InputError(
            "there is nothing to plot: all these runs are trials. Keep those whose role is final."
        )
    return comparison


def _of_kind(runs: pd.DataFrame, kind: str | None) -> pd.DataFrame:
    require_known("kind", [kind] if kind else [], list(runs["kind"].unique()))
    return runs[runs["kind"] == kind] if kind else runs


def _require_cost(runs: pd.DataFrame, measure: str) -> None:
    require_known("measure", [measure], RANKING_COSTS)
    if with_known_cost(runs, measure).empty:
        raise InputError(f"the {measure} of these solvers were not recorded. Choose another measure.")


def _require_pairs(runs: pd.DataFrame) -> None:
    """Refuse results of `solve` that cannot be paired, since a missing one would count as a failure."""
    counts = pd.crosstab(runs["the problem"], runs["the solver"])
    if counts.columns.size < 2 or (counts.nunique(axis=1) > 1).any():
        raise InputError(
            "a profile compares two or more solvers on the same problems and seeds. Pass a dict that has for "
            "each solver a list of as many results, in the same order."
        )


def _axes(given: Axes | None) -> Axes:
    if given is not None:
        return given
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def _add_title_and_legend(ax: Axes, title: str) -> Axes:
    ax.set_title(as_label(title), loc="left")
    if entries := legend_entries(ax):
        ax.legend(list(entries.values()), list(entries), fontsize="small")
    return ax
