"""Pairing the runs of two sweeps, and finding where their numbers differ."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from rcd_dist.report.analysis.export import as_table
from rcd_dist.report.analysis.normalising import normalise_dataset, require_runs
from rcd_dist.report.analysis.several_sweeps import problem_labels
from rcd_dist.results.schema import metric_names

_NUMBERS = ["objective", "eigenvalue", "residual", "iterations", "products", "nfev", "njev"]
# An edit to a solver changes its runs' ids, and a new setting may change its label.
_PAIRINGS = (
    ["run_id", "role"],
    ["the problem", "start", "solver_label", "seed", "role", "tol"],
    ["problem_id", "start", "solver_label", "seed", "role"],
    ["the problem", "start", "solver", "seed", "role"],
)


class Differences(NamedTuple):
    """`pairs` has the first sweep's rows that have a partner, and these columns besides.

    the changes    a list of texts, which is empty if the numbers are the same
    largest change the largest relative change of a final number
    time ratio     the second run's solver time over the first's
    """

    pairs: pd.DataFrame
    unpaired: tuple[pd.DataFrame, pd.DataFrame]
    uncompared: list[str]  # the metrics that only one sweep has

    @property
    def are_none(self) -> bool:
        return not (self.pairs["the changes"].map(len).any() or any(map(len, self.unpaired)))


def differences(first: xr.Dataset, second: xr.Dataset) -> Differences:
    require_runs(first)
    require_runs(second)
    datasets = normalise_dataset(first), normalise_dataset(second)
    tables = [as_table(own).assign(**{"the problem": problem_labels}) for own in datasets]
    left, right = tables
    rows: list[list[int]] = [[], []]
    for keys in _PAIRINGS:
        unique = (
            own.drop_duplicates(keys, keep=False)[keys].reset_index(names="the row") for own in (left, right)
        )
        found = pd.merge(*unique, on=keys)
        rows = [rows[0] + found["the row_x"].tolist(), rows[1] + found["the row_y"].tolist()]
        left, right = tables[0].drop(rows[0]), tables[1].drop(rows[1])
    old, new = (table.loc[own].reset_index(drop=True) for table, own in zip(tables, rows, strict=True))
    changes: list[list[str]] = [[] for _ in range(len(old))]
    for row in np.flatnonzero(old["status"] != new["status"]):
        changes[row].append(f"status {old['status'][row]} to {new['status'][row]}")
    metrics = [{*metric_names(own)} for own in datasets]
    largest = np.zeros(len(old))
    for name in dict.fromkeys([*_NUMBERS, *sorted(metrics[0] & metrics[1])]):
        before, after = (
            pd.to_numeric(own[name], errors="coerce").to_numpy(float, na_value=np.nan) for own in (old, new)
        )
        for row in np.flatnonzero(_differ(before, after)):
            with np.errstate(all="ignore"):
                relative = abs(after[row] - before[row]) / max(abs(before[row]), abs(after[row]))
            changes[row].append(f"{name} {before[row]:.10g} to {after[row]:.10g} ({relative:.1e})")
            largest[row] = np.fmax(largest[row], relative)
    traces = [name for name in map(str, first) if name in second and "sample" in first[name].dims]
    samples = max(own.sizes["sample"] for own in datasets)
    for name in (name for name in traces if name != "trace_seconds"):
        before, after = (
            np.pad(
                own[name].to_numpy()[kept],
                [(0, 0), (0, samples - own.sizes["sample"])],
                constant_values=np.nan,
            )
            for own, kept in zip(datasets, rows, strict=True)
        )
        for row in np.flatnonzero(_differ(before, after).any(axis=1)):
            changes[row] = changes[row] or [f"the same result, but another {name}"]
    columns = {
        "the changes": pd.Series(changes, dtype=object),
        "largest change": largest,
        "time ratio": new["solve_seconds"] / old["solve_seconds"],
        "other label": new["solver_label"],
    }
    return Differences(old.assign(**columns), (left, right), sorted(metrics[0] ^ metrics[1]))


def _differ(before: Any, after: Any) -> Any:
    return (before != after) & ~(np.isnan(before) & np.isnan(after))
