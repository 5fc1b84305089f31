"""The report's section on when and where the runs were done."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from rcd_dist.base.terminal import counted
from rcd_dist.report.analysis.comparison import Comparison
from rcd_dist.report.figures.timeline import draw_timeline
from rcd_dist.report.sections.parts import SECONDS, Plot, Section, Table, seconds_text
from rcd_dist.report.sections.tables import all_runs

_SLOWEST = 10
_LONGEST_PAUSE = pd.Timedelta(minutes=10)  # After a longer time with no run, the sweep was probably stopped.


def timeline_section(comparison: Comparison, most: int) -> Iterator[Section]:
    runs = all_runs(comparison)
    if not pd.api.types.is_datetime64_dtype(runs["started_at"]):  # A plug-in has taken the name.
        return
    runs = runs[runs["worker"] != ""].dropna(subset=["started_at", "finished_at"]).sort_values("started_at")
    if runs.empty:
        return
    sittings = (runs["started_at"] - runs["finished_at"].cummax().shift() > _LONGEST_PAUSE).cumsum()
    shown = runs[sittings == sittings.value_counts().idxmax()].reset_index(drop=True)
    seconds = (shown["finished_at"] - shown["started_at"]).dt.total_seconds()
    span = (shown["finished_at"].max() - shown["started_at"].min()).total_seconds()
    # A worker with several threads may have runs that overlap.
    workers = shown.groupby(["host", "worker"])
    busy_until = (
        workers["finished_at"].transform(lambda ends: ends.cummax().shift()).fillna(shown["started_at"])
    )
    busy = (
        (shown["finished_at"] - shown["started_at"].clip(lower=busy_until))
        .dt.total_seconds()
        .clip(lower=0)
        .sum()
    )
    idle = 1 - busy / (span * workers.ngroups) if span else 0.0
    paragraph = (
        f"{counted(len(shown), 'run')} took {seconds_text(span)} s on {counted(workers.ngroups, 'worker')}, "
        f"with no run for {idle:.0%} of that time. A run's time here includes loading and compiling."
    )
    if len(shown) < len(runs):
        paragraph += f" {counted(len(runs) - len(shown), 'run')} from other sittings are left out."
    slowest = shown.loc[seconds.nlargest(_SLOWEST).index]
    columns = {
        "Rank": (pd.Series(range(1, len(slowest) + 1), slowest.index), "{}"),
        "Problem": (slowest["the case"], None),
        "Solver": (slowest["the solver"], None),
        "Seed": (slowest["seed"], "{}"),
        "Seconds in all": (seconds[slowest.index], SECONDS),
        "Of which solver": (slowest["solve_seconds"], SECONDS),
        "Worker": (slowest["worker"], None),
    }
    draw = partial(draw_timeline, comparison=comparison, runs=shown)
    caption = "The runs of each worker. A gap is idle time, and the numbers mark the slowest runs."
    plots = [Plot("timeline", "", caption, [[draw]], min(1 + 0.35 * workers.ngroups, 4))] if most else []
    yield Section("Timeline", [paragraph], [*plots, Table.of("slowest", "The slowest runs.", columns)])
