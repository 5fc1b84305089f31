"""The record that is stored for each finished or failed run."""

from __future__ import annotations

import functools
import json
import platform
import socket
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rcd_dist.base.commits import package_commit
from rcd_dist.base.tracebacks import describe, format_traceback
from rcd_dist.errors import WorkerError
from rcd_dist.results.schema import ALIASES, EVALUATIONS, OUTCOME_VARIABLES, SHADOWABLE_VARIABLES
from rcd_dist.version import __version__

if TYPE_CHECKING:
    from rcd_dist.solvers.result import Result

_PACKAGES = ("numpy", "scipy", "numba", "zarr", "xarray", "dask", "distributed")


@dataclass(frozen=True)
class Record:
    run_id: str
    specification: dict[str, Any]  # Everything that `run_id` is a hash of.
    values: dict[str, Any]  # The outcome, keyed by the names of the dataset's variables.
    started_at: float
    versions: dict[str, str]
    # What the user's code has read, as the fields of each `Read`, and the token of the sweep that saw it.
    # None for built-in code, and in the format's version 1.
    reads: Sequence[Sequence[Any]] | None = None
    sweep: str = ""

    @property
    def failed(self) -> bool:
        return bool(self.values["status"] == "failed")

    @property
    def is_left_out(self) -> bool:
        """Whether the worker found that the solver does not fit the problem, and so did nothing."""
        return bool(self.values["status"] == "left_out")

    @property
    def is_disturbed(self) -> bool:
        return bool(self.values.get("is disturbed"))

    @property
    def has_result(self) -> bool:
        return not (self.failed or self.is_left_out)


def result_values(result: Result) -> dict[str, Any]:
    values = {name: value for name, value in vars(result).items() if name in OUTCOME_VARIABLES}
    values["convex"] = result.convex  # The plan may not have known.
    if result.vertices is not None:
        values["vertices"] = json.dumps(result.vertices, ensure_ascii=False, default=str)
    traces = result.trace.metrics | {
        name: own for name, own in vars(result.trace).items() if name != "metrics"
    }
    # A metric may have had the name of a standard variable before that existed.
    shadowing = {name: own for name, own in result.metrics.items() if name in SHADOWABLE_VARIABLES}
    for name in result.trace.metrics.keys() & {*EVALUATIONS}:  # A metric, or a solver's own count.
        traces[name], values[name] = result.trace.metrics[name], result.trace.metrics[name][-1]
    values |= {ALIASES[name]: values[name] for name in ALIASES.keys() & shadowing.keys() & values.keys()}
    return (
        result.metrics | values | shadowing | {f"trace_{name}": samples for name, samples in traces.items()}
    )


def failure_values(error: BaseException) -> dict[str, Any]:
    values = {"status": "failed", "message": describe(error), "finished_at": time.time()}
    # An error from another process has lost its traceback on the way.
    return values if isinstance(error, WorkerError) else values | {"traceback": format_traceback(error)}


def machine_values() -> dict[str, Any]:
    return {"host": socket.gethostname(), "cpu": _processor(), "finished_at": time.time()}


@functools.cache
def package_versions() -> dict[str, str]:
    ours = {"rcd_dist": __version__, "python": platform.python_version()}
    ours |= {"rcd_dist_commit": commit} if (commit := package_commit()) else {}
    return ours | {name: version(name) for name in _PACKAGES}


@functools.cache
def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
