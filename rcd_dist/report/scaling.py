"""Time against n or another swept number, with all else held fixed, and the power law that fits it."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from rcd_dist.report.standings import half_width
from rcd_dist.report.study import BAND, HUGE, Study, finite

_SERIES = ["panel", "line"]


class Scaling(NamedTuple):
    runs: pd.DataFrame  # with their panel, line and x
    points: pd.DataFrame  # median, low and high by panel, line and x; NaN where too few converged
    fits: pd.DataFrame  # by panel and line

    @property
    def panels(self) -> list[str]:
        """Those with a fit, the ones with the largest problems first."""
        fitted = self.runs[
            self.runs["panel"].isin(self.fits.dropna(subset="exponent").index.get_level_values(0))
        ]
        return list(fitted.sort_values("n", ascending=False, kind="stable")["panel"].unique())


def swept_numbers(study: Study) -> list[str]:
    names = ["n", *(name for name in study.parameters if not _is_seed(name)), *["tol"] * study.sweeps_tol]
    numbers = (name for name in names if pd.api.types.is_numeric_dtype(study.runs[name]))
    return [name for name in numbers if study.runs[name].nunique() > 1]


def scaling(study: Study, name: str) -> Scaling:
    panel, line = _series(study, name)
    runs = study.runs.assign(panel=panel, line=line, x=study.runs[name].astype(float))
    runs = runs[(runs["x"] > 0) & np.isfinite(runs["x"]) & runs["is finished"]]
    runs = runs[runs.groupby(_SERIES)["x"].transform("nunique") > 1]
    times = runs["time taken"].clip(upper=HUGE).groupby([runs[key] for key in (*_SERIES, "x")], sort=False)
    quantiles = {"median": times.median(), "low": times.quantile(BAND[0]), "high": times.quantile(BAND[1])}
    points = pd.DataFrame(quantiles)
    points[:] = finite(points.to_numpy(float))
    return Scaling(runs, points, _fits(points["median"].dropna()))


def _is_seed(name: str) -> bool:
    return name.rpartition("_")[2] == "seed"


def _series(study: Study, name: str) -> tuple[pd.Series, pd.Series]:
    runs = study.runs
    if name == "tol":
        return runs["the problem"], runs["the solver"]
    of_problems = [
        key for key in study.parameters if runs.groupby("the problem")[key].nunique(False).max() == 1
    ]
    if name not in ("n", *of_problems):
        setting = rf" {re.escape(name.removeprefix('solver_'))}=\S+"
        return runs["the case"], runs["the solver"].str.replace(setting, "", regex=True)

    def family(label: str, generator: str) -> pd.Series:
        files = runs[label].mask((runs[label] != "") & (name == "n"), "files")
        return runs[generator].where(runs[generator] != "", files) if generator in runs else files

    title, of_b = family("matrix", "generator"), family("matrix_b", "b_generator")
    title = title.where(runs["kind"] == "eicp", title + ", " + runs["kind"]).where(
        of_b == "", title + ", B = " + of_b
    )
    others = [
        "n",
        *(key for key in of_problems if not key.endswith("generator")),
        "start",
        *["tol"] * study.sweeps_tol,
    ]
    for key in (key for key in others if key != name and not _is_seed(key) and runs[key].nunique() > 1):
        shown = (
            runs[key]
            .astype(object)
            .map(lambda value: f"{value:.15g}" if isinstance(value, float) else str(value))
        )
        title = title.where(runs[key].isna() | (shown == ""), title + f", {key}=" + shown)
    return title, runs["the solver"]


def _fits(medians: pd.Series) -> pd.DataFrame:
    """Least squares on the logarithms: time = factor * x ** exponent."""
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
