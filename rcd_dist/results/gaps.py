"""Finding lost values in a dataset that has no manifest, from what every sweep's runs must have.

The loss of a variable that may well be blank, such as a parameter or a warning, cannot be seen.
"""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from rcd_dist.results.joining import is_from_plugin
from rcd_dist.results.schema import EVALUATIONS, OUTCOME_VARIABLES, metric_names

_OF_EVERY_RUN = ["run_id", "status", "kind", "matrix", "solver", "solver_label", "n", "tol"]
_OF_EVERY_RESULT = ["picked", "worker", "host", "cpu", "concurrent_runs", "shift", "iterations", "nnz"]
_OF_EVERY_RESULT += ["solve_seconds", "cpu_seconds", "setup_seconds"]
_TRACES = ["trace_iteration", "trace_seconds", "trace_objective", "trace_residual"]
_IN_EVERY_VERSION = [*_OF_EVERY_RUN, *_OF_EVERY_RESULT, *_TRACES, "objective", "residual", "eigenvalue"]
_IN_EVERY_VERSION += ["seed", "max_iter", "ftol", "timeout", "message", "attempts", "finished_at"]
_IN_EVERY_VERSION += ["matrix_b", "symmetrize"]
# A dataset that has one of these has them all.
_ADDED_WITH_TUNING = ["trace_products", "tuning_cost"]
_SINCE_TUNING = [*_ADDED_WITH_TUNING, "role", "tuned", "problem_id", "problem_settings", "start", "traceback"]
_SINCE_TUNING += ["products", "objective_error", "layout_seconds", "layout_bytes"]
_SINCE_TUNING += ["trace_m1", "trace_m2", "trace_m3"]


def variables_with_gaps(dataset: xr.Dataset, suspects: Collection[str]) -> Iterator[str]:
    """Yield the variables that are missing, and those of `suspects` that are blank where they cannot be."""
    has_tuning = any(name in dataset for name in _ADDED_WITH_TUNING)
    if missing := [n for n in _IN_EVERY_VERSION + (_SINCE_TUNING if has_tuning else []) if n not in dataset]:
        yield from missing
    elif dataset["status"].dims == ("run",) and dataset["trace_iteration"].dims == ("run", "sample"):
        yield from (name for name, is_lost in _lost(dataset) if name in suspects and is_lost.any())


def _lost(dataset: xr.Dataset) -> Iterator[tuple[str, Any]]:
    """Yield the names of variables, each with a mask of the values that must have been lost."""
    values = {str(name): variable.to_numpy() for name, variable in dataset.variables.items()}
    status, iterations = values["status"], values["trace_iteration"]
    is_finished = status != "pending"
    has_result = is_finished & (status != "failed")
    is_finite = has_result & (status != "diverged")
    is_sample = pd.notna(iterations)
    needed = dict.fromkeys(_OF_EVERY_RUN, True) | dict.fromkeys(_OF_EVERY_RESULT, has_result)
    needed |= {
        name: True for name in ("start", "role") if name in values and not is_from_plugin(dataset, name)
    }
    needed |= {
        "message": is_finished & (status != "converged"),
        "objective": is_finite,
        "residual": is_finite,
        "eigenvalue": is_finite & (values["kind"] == "eicp"),
        **dict.fromkeys(_TRACES[1:], is_sample & is_finite[:, None]),
    }
    if "tuned" in values and "role" in needed:
        is_trial = values["role"] == "trial"
        needed |= {"tuned": is_trial, "tuning_cost": is_trial}
        yield "seed", is_trial & (values["seed"] == 0)
    for name, is_needed in needed.items():
        yield name, is_needed & _is_blank(values[name])
    # A lost count reads as 0, and a lost time as the year 1970.
    last = np.where(is_sample, iterations, -1).max(axis=1, initial=-1)
    yield "trace_iteration", has_result & (~is_sample[:, 0] | (last < values["iterations"]))
    yield "iterations", has_result & (values["iterations"] < last)
    yield "max_iter", has_result & ~(values["max_iter"] >= values["iterations"])
    yield "n", values["n"] == 0
    yield "attempts", is_finished & (values["attempts"] == 0)
    yield "concurrent_runs", values["concurrent_runs"] == 0
    yield "finished_at", is_finished & (values["finished_at"] == np.datetime64(0, "s"))
    metrics = metric_names(dataset)
    counts = ["products", *(name for name in EVALUATIONS if not is_from_plugin(dataset, name))]
    for name in values.keys() & {*metrics, *counts}:  # Each is the last sample of its trace.
        if (trace := values.get(f"trace_{name}")) is not None:
            final = trace[np.arange(len(trace)), is_sample.sum(axis=1) - 1]
            yield name, pd.isna(values[name]) & pd.notna(final)
            yield f"trace_{name}", pd.notna(values[name]) & pd.isna(final)
    if "problem_id" in values:  # Two runs on one problem with the same settings differ in their seeds.
        others = {*OUTCOME_VARIABLES, *metrics, "run_id", "vertices"}
        inputs = pd.DataFrame({n: own for n, own in values.items() if n not in others and own.ndim == 1})
        yield "seed", inputs.duplicated() & ~_is_blank(values["problem_id"]) & (values["seed"] == 0)


def _is_blank(values: NDArray[Any]) -> Any:
    return values == "" if values.dtype == object else pd.isna(values)
