"""Bringing an old or filtered dataset into the shape that reports rely on."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rcd_dist.errors import InputError
from rcd_dist.results.joining import with_declarations
from rcd_dist.results.schema import COST_VARIABLES, INPUT_VARIABLES, OUTCOME_VARIABLES

_BLANKS: dict[str, Any] = {"text": np.array("", object), "time": np.datetime64("NaT", "ns")}


def normalise_dataset(dataset: xr.Dataset) -> xr.Dataset:
    """Return the dataset with the dimensions `run` and `sample`, no coordinates, and every standard variable.

    A variable can be missing because an earlier version wrote the dataset, or because the user dropped it.
    It is then blank, unless the others tell it. Texts become Python strings, and the runs that `where` has
    blanked are left out.
    """
    run = next(iter(dataset["status"].dims), "run")
    kept = pd.notna(np.atleast_1d(dataset["status"].to_numpy()))
    shape = (kept.size, dataset.sizes.get("sample", 1))
    variables: dict[str, Any] = {}
    for name, variable in dataset.variables.items():
        is_trace = str(name).startswith("trace_") and "sample" in variable.dims
        last_dims, own_shape = (["sample"], shape) if is_trace else ([], shape[:1])
        if name in ("run", "sample") or set(variable.dims) - {run, *last_dims}:
            continue
        values = np.broadcast_to(variable.transpose(..., *last_dims), own_shape)[kept]
        if values.dtype.kind in "OTU":
            values = np.where(pd.isna(values.astype(object)), "", values.astype(object))
        # Selecting one sample leaves a trace that has a single value for each run.
        if is_trace or not (str(name).startswith("trace_") and "sample" not in dataset.dims):
            variables[str(name)] = (("run", "sample") if is_trace else "run", values, variable.attrs)
    if "solver" in variables:
        variables.setdefault("solver_label", variables["solver"])
    shape = (int(kept.sum()), shape[1])
    variables = {str(name): own for name, own in with_declarations(xr.Dataset(variables)).variables.items()}
    for name, (kind, _) in (INPUT_VARIABLES | OUTCOME_VARIABLES).items():
        if name not in variables and kind == "trace":
            variables[name] = (("run", "sample"), np.broadcast_to(np.nan, shape))
        elif name not in variables:
            blank = np.array("final", object) if name == "role" else _BLANKS.get(kind, np.nan)
            variables[name] = ("run", np.full(shape[0], blank))
    return xr.Dataset(variables, attrs=dataset.attrs)


def require_runs(dataset: xr.Dataset) -> None:
    """Raise InputError if a user's dataset has no runs, or has lost what tells them apart."""
    if not isinstance(dataset, xr.Dataset) or "status" not in dataset:
        raise InputError("that is no dataset with runs. Pass what `run` or `load_results` returned.")
    if dataset["status"].ndim > 1 or "sample" in dataset["status"].dims:
        raise InputError(
            f"the dataset's status has the dimensions {dataset['status'].dims}, and not one value for each "
            "run. Filter by variables that have only the dimension `run`, and not by traces."
        )
    if not dataset["status"].notnull().any() or dataset.sizes.get("sample") == 0:
        raise InputError("that is no dataset with runs. If you filtered it, check the condition.")
    needed = ["matrix", "seed"] if "solver" in dataset else ["matrix", "seed", "solver_label"]
    if "tuning_cost" in dataset and dataset["tuning_cost"].isin([*COST_VARIABLES]).any():
        needed.append("role")
    if missing := [name for name in needed if name not in dataset]:
        raise InputError(
            f"the dataset lacks {' and '.join(missing)}, so its runs cannot be told apart. Keep "
            f"{'them' if missing[1:] else 'it'} when you select variables."
        )
