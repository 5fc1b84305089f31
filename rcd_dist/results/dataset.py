"""Building the results dataset, which has one row for each planned run, from the records that exist."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rcd_dist.results.record import Record
from rcd_dist.results.schema import (
    ALIASES,
    FORMAT_VERSION,
    INPUT_VARIABLES,
    OUTCOME_VARIABLES,
    RECORDED,
    SHADOWABLE_VARIABLES,
    Variable,
    metric_names,
)

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class PlannedRuns:
    """The content of plan.json: everything that the dataset needs apart from the runs' records."""

    name: str
    workflow: str  # The text of the workflow file.
    versions: dict[str, str]  # The client's package versions.
    rows: list[dict[str, Any]]  # For each run, the values that are known before it starts.
    parameters: dict[str, tuple[Any, str]]  # The kind and description of each variable not in the schema.
    report: list[Any] = field(
        default_factory=list
    )  # The key and the values of each [[table]] and [[figure]].


def assemble(planned_runs: PlannedRuns, records: dict[str, Record]) -> xr.Dataset:
    """Return the dataset of the planned runs. `records` is keyed by run id; a run without one is pending.

    A run that its worker has left out has no row, just like one that the plan has left out.
    """
    import xarray as xr

    from rcd_dist.results.joining import with_declarations

    planned_runs, records = _without_left_out(planned_runs, records)
    concurrency = _concurrent_runs(records.values())
    rows: list[dict[str, Any]] = [
        row | records[row["run_id"]].values | {"concurrent_runs": concurrency.get(row["run_id"])}
        if row["run_id"] in records
        else row | {"status": "pending", "attempts": 0}
        for row in planned_runs.rows
    ]
    own = {name: Variable(*definition) for name, definition in planned_runs.parameters.items()}
    variables = INPUT_VARIABLES | own | OUTCOME_VARIABLES | own
    for row in rows:
        record = records.get(row["run_id"])
        timing = {
            "started_at": record and record.started_at,
            "disturbed": bool(record and record.is_disturbed),
        }
        row |= {name: value for name, value in timing.items() if name not in own}
    unplanned = {name for row in rows for name in row.keys() - variables.keys()}
    variables |= {name: RECORDED for name in sorted(unplanned) if name.startswith("trace_")}
    for name in (name for name in ALIASES if name in own):
        variables[ALIASES[name]] = (INPUT_VARIABLES | OUTCOME_VARIABLES)[name]
        for row in rows:
            # Of a record's values, only the declared ones are flags. A metric is a float.
            if row["run_id"] in records and isinstance(flag := records[row["run_id"]].values.get(name), bool):
                row[ALIASES[name]] = flag
    for name in (SHADOWABLE_VARIABLES & own.keys()) - {*metric_names(own)}:
        for row, planned in zip(rows, planned_runs.rows, strict=True):
            row[name] = planned.get(name)
    _settle_starts(rows)
    if "role" not in planned_runs.parameters:  # Older plans have no role.
        rows = [{"role": "final"} | row for row in rows]
    samples = max(len(row.get("trace_iteration", [0])) for row in rows)
    dataset = xr.Dataset(
        {
            name: (
                ("run", "sample") if kind == "trace" else "run",
                _column(kind, [row.get(name) for row in rows], samples),
                {"description": meaning},
            )
            for name, (kind, meaning) in variables.items()
        }
    )
    run_versions = [records[row["run_id"]].versions for row in rows if row["run_id"] in records] or [
        planned_runs.versions
    ]
    dataset.attrs = {
        "format_version": FORMAT_VERSION,
        "name": planned_runs.name,
        "workflow": planned_runs.workflow,
    }
    if planned_runs.report:
        dataset.attrs["report"] = json.dumps(planned_runs.report)
    for package, planned_version in planned_runs.versions.items():
        # Only the client knows the commit of the user's code.
        found = {planned_version} if package == "code_commit" else {own.get(package) for own in run_versions}
        dataset.attrs[package if package.endswith("_commit") else f"{package}_version"] = ", ".join(
            sorted(filter(None, found))
        )
    return with_declarations(dataset)


def _settle_starts(rows: list[dict[str, Any]]) -> None:
    """Show "x0" as the start on each problem where a worker has found it to be the default."""
    at_x0 = {row["problem_id"] for row in rows if row.get("default start") == "x0"}
    for row in rows if at_x0 else ():
        if row["problem_id"] in at_x0 and row["start"] in ("random", "warm from random"):
            row["start"] = row["start"].replace("random", "x0")


def _without_left_out(
    planned: PlannedRuns, records: dict[str, Record]
) -> tuple[PlannedRuns, dict[str, Record]]:
    left_out = {run_id for run_id, record in records.items() if record.is_left_out}
    if rows := [row for row in planned.rows if row["run_id"] not in left_out]:
        return replace(planned, rows=rows), records
    # If no solver fits any problem, the sweep has failed.
    return planned, {run_id: _as_failure(records[run_id]) for run_id in left_out}


def _as_failure(record: Record) -> Record:
    message = f"the solver does not fit this problem: {record.values['message']}"
    return replace(record, values=record.values | {"status": "failed", "message": message})


def _column(kind: str, values: list[Any], samples_at_most: int) -> NDArray[Any]:
    """Return one variable's array. `kind` is as in `Variable`, and None stands for a missing value."""
    if kind == "text":
        texts = ("" if value is None else str(value) for value in values)
        # A file's name need not be valid Unicode, but zarr's strings must be.
        return np.array([text.encode(errors="backslashreplace").decode() for text in texts], object)
    if kind == "time":
        microseconds = [None if value is None else round(value * 1e6) for value in values]
        return np.array(microseconds, "datetime64[us]").astype("datetime64[ns]")
    if kind == "flag" and None not in values:
        return np.array(values, bool)
    if kind == "trace":
        table = np.full((len(values), samples_at_most), np.nan)
        for row, samples in zip(table, values, strict=True):
            row[: len(samples or [])] = samples or []
        return table
    return np.array(values, np.int64 if kind == "count" and None not in values else np.float64)


def _concurrent_runs(records: Iterable[Record]) -> dict[str, int]:
    """Return, by run id, the largest number of runs that were active at once on the host during that run.

    It is computed from the recorded start and end times, because the worker processes on one host know
    nothing of each other.
    """
    by_host = defaultdict(list)
    for record in records:
        if "host" in record.values:
            by_host[record.values["host"]].append(record)
    most = {}
    for host_records in by_host.values():
        spans = np.array([(record.started_at, record.values["finished_at"]) for record in host_records])
        originals = [record.values.get("copy_of", record.run_id) for record in host_records]
        starts, ends = np.sort(spans[np.unique(originals, return_index=True)[1]], axis=0).T
        # The number of active runs rises only when one starts, so it is enough to count at each start.
        running = np.subtract(starts.searchsorted(starts, "right"), ends.searchsorted(starts, "right"))
        for record, span in zip(host_records, spans, strict=True):
            first, last = np.searchsorted(starts, span).tolist()
            most[record.run_id] = int(np.max(running[first:last], initial=1))
    return most
