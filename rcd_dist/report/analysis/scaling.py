"""How the time grows with n or another swept number while all else is fixed, and its fitted power law."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rcd_dist.problems.catalogue import DEFAULT_KIND
from rcd_dist.report.analysis.comparison import (
    BAND,
    HUGE,
    Comparison,
    costs,
    huge_to_nan,
    is_seed,
    with_known_cost,
)
from rcd_dist.report.analysis.labels import numbers_for_twins
from rcd_dist.report.analysis.standings import half_width

_SERIES = ["panel", "line"]
_SIZES = ("n", "m", "p")  # of the problem and of the built-in generators


class Scaling(NamedTuple):
    """The data for all plots of time against one swept number.

    A `panel` is the title of one plot, a `line` is the label of one series in it, and `x` is the swept
    number. `fits` has the power law's `exponent`, the half-width `reach` of its confidence interval, the
    intercept `log factor` and the numbers of `points` and of their `planned` and `solved` runs.
    """

    runs: pd.DataFrame  # The finished runs, with the extra columns panel, line and x.
    # By panel, line and x: the median, low and high time, which are NaN if too few converged, and the numbers
    # of planned, finished and solved runs.
    points: pd.DataFrame
    fits: pd.DataFrame  # Indexed by panel and line.
    measure: str  # The cost that is plotted as the time: a key of `RANKING_COSTS`.
    is_size: bool  # Only then does a power law mean something.

    @property
    def panels(self) -> list[str]:
        """The titles of the plots that have a fitted line, starting with the one with the largest problem."""
        fitted = self.runs[
            self.runs["panel"].isin(self.fits.dropna(subset="exponent").index.get_level_values(0))
        ]
        return list(fitted.sort_values("n", ascending=False, kind="stable")["panel"].unique())


def swept_numbers(comparison: Comparison) -> list[str]:
    """Return the names of the numeric settings that have several values in the sweep, apart from seeds."""
    runs = comparison.runs.assign(**comparison.settings)
    names = [
        "n",
        *(name for name in comparison.parameters if not is_seed(name)),
        *comparison.swept_rules,
    ]
    return [name for name in names if pd.api.types.is_numeric_dtype(runs[name]) and runs[name].nunique() > 1]


def scaling(comparison: Comparison, name: str, measure: str = "seconds") -> Scaling:
    """Return the costs in `measure`, and their fitted power laws, against the swept number `name`."""
    runs = comparison.runs.assign(**comparison.settings)
    panel, line = _panels_and_lines(comparison, runs, name)
    runs = with_known_cost(runs.assign(panel=panel, line=line, x=runs[name].astype(float)), measure)
    counts = runs.groupby([*_SERIES, "x"]).agg(
        planned=("is finished", "size"), finished=("is finished", "sum"), solved=("is solved", "sum")
    )
    runs = runs[(runs["x"] > 0) & np.isfinite(runs["x"]) & runs["is finished"]]
    runs = runs[runs.groupby(_SERIES)["x"].transform("nunique") > 1]
    times = costs(runs, measure).clip(upper=HUGE).groupby([runs[key] for key in (*_SERIES, "x")], sort=False)
    quantiles = {"median": times.median(), "low": times.quantile(BAND[0]), "high": times.quantile(BAND[1])}
    points = pd.DataFrame(quantiles)
    points[:] = huge_to_nan(points.to_numpy(float))
    points = points.join(counts)
    fitted = points[points["median"] > 0]  # No power law passes through 0.
    fits = _fits(fitted["median"]).join(fitted.groupby(_SERIES)[["planned", "solved"]].sum())
    return Scaling(runs, points, fits, measure, name in _SIZES)


def _panels_and_lines(comparison: Comparison, runs: pd.DataFrame, name: str) -> tuple[pd.Series, pd.Series]:
    """Return each run's panel and line, such that the runs of a line differ only in `name` and in seeds."""
    if name == "tol":
        return runs["the problem"], runs["the solver"]
    problem_parameters = [
        key for key in comparison.parameters if runs.groupby("the problem")[key].nunique(False).max() == 1
    ]
    if name not in ("n", *problem_parameters):
        others = [key for key in comparison.inputs if key not in (name, *problem_parameters)]
        return runs["the case"], _lines_across_solvers(runs, name, others)

    fixed = [key for key in problem_parameters if not key.endswith("generator") and not is_seed(key)]
    keys = [key for key in ("n", *fixed, "start", *comparison.swept_rules) if key != name]
    varied = {key for key in keys if runs[key].nunique() > 1}
    nonzeros = runs.groupby("the case")["nnz"].transform("max")
    cases = runs.assign(nnz=nonzeros).drop_duplicates("the case").to_dict("records")
    titles = {case["the case"]: _title(case, name, keys, varied) for case in cases}
    return runs["the case"].map(titles), runs["the solver"]


def _lines_across_solvers(runs: pd.DataFrame, name: str, others: list[str]) -> pd.Series:
    """Return each run's line against the solver's setting `name`. Its `others` are fixed along a line."""
    labels = runs["solver parts"].map(lambda label: label.with_swept(name)) + runs["solver mark"]
    ids = runs.groupby(["solver", *others], dropna=False).ngroup()
    return labels + numbers_for_twins(labels, ids, [runs["the case"]])


def _title(case: dict[str, Any], name: str, keys: list[str], varied: set[str]) -> str:
    """Return a plot's title: the case's label without the swept number, so that all its points share it.

    Of the settings in `keys`, it shows those in `varied` or in the problem's label. Against n, every matrix
    from a file is called "files", so that they form one series.
    """
    pools_files = name == "n" and case["nnz"] != 0  # A problem with no matrix has no file.
    a_label, b_label = (
        case.get(generator) or ("files" if case[label] and pools_files else case[label])
        for label, generator in (("matrix", "generator"), ("matrix_b", "b_generator"))
    )
    if case["matrix parts"].shows(name):
        a_label = case["matrix parts"].without(name, *keys, "matrix_seed")
    if not a_label.endswith(case["problem mark"]):
        a_label += case["problem mark"]
    settings = [
        f"{key}={case[key]:.15g}" if isinstance(case[key], float) else f"{key}={case[key]}"
        for key in keys
        if not pd.isna(case[key]) and case[key] != "" and (key in varied or f" {key}=" in case["the problem"])
    ]
    kind = "" if case["kind"] == DEFAULT_KIND else case["kind"]
    symmetrize = "" if pools_files else case["symmetrize"]
    return ", ".join(
        filter(None, [a_label, b_label and f"B = {b_label}", symmetrize, kind, " ".join(settings)])
    )


def _fits(medians: pd.Series) -> pd.DataFrame:
    """Fit time = factor * x ** exponent to each line, by least squares on the logarithms."""
    logs = pd.DataFrame(
        {"x": np.log(medians.index.get_level_values("x").astype(float)), "y": np.log(medians)}
    )
    series = logs.groupby(_SERIES, sort=False)
    x, y = (column for _, column in (logs - series.transform("mean")).items())
    sums = pd.DataFrame({"xx": x * x, "xy": x * y, "yy": y * y}).groupby(_SERIES, sort=False).sum()
    count, means = series.size(), series.mean()
    exponent = (sums["xy"] / sums["xx"]).where(count > 1)
    variance = (sums["yy"] - exponent * sums["xy"]).clip(lower=0) / (count - 2).where(count > 2) / sums["xx"]
    return pd.DataFrame(
        {
            "exponent": exponent,
            "reach": half_width(np.sqrt(variance), count - 2),
            "log factor": means["y"] - exponent * means["x"],
            "points": count,
        }
    )
