"""Joining the datasets of several sweeps into one."""

import json
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from rcd_dist.results.older_runs import declarations
from rcd_dist.results.schema import (
    ALIASES,
    DECLARED_VARIABLES,
    EARLIER_MEANINGS,
    EVALUATION_VARIABLES,
    EVALUATIONS,
    INPUT_VARIABLES,
    OUTCOME_VARIABLES,
    RECORDED,
    SHADOWABLE_VARIABLES,
    TIMING_VARIABLES,
    Variable,
    metric_names,
)

SWEEP = Variable("text", "the sweep that the run belongs to")
VARIABLES = INPUT_VARIABLES | OUTCOME_VARIABLES | {"sweep": SWEEP}
VARIABLES |= {alias: VARIABLES[name] for name, alias in ALIASES.items()}
PARAMETER_SUFFIX = "_parameter"
# A report can do without these, so a plug-in's variable of such a name needs no other.
DISPENSABLE_VARIABLES = {"reference", *DECLARED_VARIABLES, *TIMING_VARIABLES}


def join_sweeps(datasets: Sequence[xr.Dataset], addresses: Sequence[str]) -> xr.Dataset:
    """Return one dataset with the runs of all `datasets`, which were read from `addresses`."""
    names = _distinct_names([str(dataset.attrs["name"]) for dataset in datasets], addresses)
    datasets = _with_one_kind_of_reference(datasets)
    datasets = _with_common_aliases([with_declarations(own) for own in datasets])
    metrics = {name for dataset in datasets for name in metric_names(dataset)}
    parts = []
    for name, dataset in zip(names, datasets, strict=True):
        part = rename_clashing_parameters(dataset, metrics)
        texts = {"sweep": name} | ({} if "role" in part else {"role": "final"})
        for key, text in texts.items():
            values = np.full(part.sizes["run"], text, object)
            part = part.assign({key: ("run", values, {"description": VARIABLES[key].meaning})})
        parts.append(part)
    variables = dict.fromkeys(["sweep", *(str(name) for part in parts for name in part)])
    joined = xr.Dataset({name: _joined(parts, name) for name in variables}, attrs=_attributes(parts, names))
    return _with_versions_labelled(joined)


def _with_versions_labelled(dataset: xr.Dataset) -> xr.Dataset:
    """Add the sweep's name to a solver's label that stands for other code or settings in another sweep."""
    names = ["sweep", "solver_label", "solver_id", "problem_id", "label_parts"]
    if any(name not in dataset or is_from_plugin(dataset, name) for name in names):
        return dataset
    runs = pd.DataFrame({name: dataset[name].to_numpy() for name in names}).query("solver_id != ''")
    origins = runs.groupby(["solver_label", "solver_id"])["sweep"].transform("first")
    differs = origins.groupby([runs["solver_label"], runs["problem_id"]]).transform("nunique") > 1
    for row, sweep in origins[differs.groupby(runs["solver_label"]).transform("any")].items():
        label, parts = runs.at[row, "solver_label"], json.loads(runs.at[row, "label_parts"] or "{}")
        parts["solver_label"] = [*parts.get("solver_label", [("", label)]), ("", f"[{sweep}]")]
        dataset["solver_label"].data[row], dataset["label_parts"].data[row] = (
            f"{label} [{sweep}]",
            json.dumps(parts),
        )
    return dataset


def rename_clashing_parameters(dataset: xr.Dataset, metrics: Collection[str] = ()) -> xr.Dataset:
    """Add `PARAMETER_SUFFIX` to each parameter that is named like a standard variable or one of `metrics`."""
    own_metrics = set(metric_names(dataset))
    clashing = {name for name in metrics if name in dataset} - own_metrics - {*EVALUATIONS}
    needed = (SHADOWABLE_VARIABLES - DISPENSABLE_VARIABLES - (own_metrics & {*EVALUATIONS})) | {"sweep"}
    clashing |= {name for name in needed if is_from_plugin(dataset, name)}
    return dataset.rename({name: name + PARAMETER_SUFFIX for name in clashing})


def is_from_plugin(dataset: xr.Dataset, name: str) -> bool:
    """Return whether a plug-in's parameter or metric has the name of this standard variable.

    It is told from the standard variable by its description and its type.
    """
    if name not in dataset:
        return False
    kind, meaning = VARIABLES[name]
    # `where` turns flags into objects, so their type tells nothing.
    has_other_type = kind != "flag" and (dataset[name].dtype.kind in "OTU") != (kind == "text")
    description = dataset[name].attrs.get("description", meaning)
    return bool(description not in (meaning, EARLIER_MEANINGS.get(name)) or has_other_type)


def with_declarations(dataset: xr.Dataset) -> xr.Dataset:
    """Return the dataset with each declared variable filled in, under its alias if a plug-in has its name."""
    standard = {}
    for name, values in declarations_of(dataset).items():
        is_shadowed = is_from_plugin(dataset, name)
        if key := ALIASES.get(name) if is_shadowed else name:
            standard[key] = ("run", values, {"description": VARIABLES[name].meaning})
    return dataset.assign(standard)


def declarations_of(dataset: xr.Dataset) -> dict[str, NDArray[Any]]:
    """Return the values of the standard declared variables, also where the dataset lacks them."""
    columns = {
        str(name): variable.to_numpy()
        for name, variable in dataset.variables.items()
        if variable.dims == ("run",)
        and not (name in SHADOWABLE_VARIABLES and is_from_plugin(dataset, str(name)))
    }
    columns |= {name: columns[alias] for name, alias in ALIASES.items() if alias in columns}
    return declarations(pd.DataFrame(columns))


def _with_common_aliases(datasets: Sequence[xr.Dataset]) -> Sequence[xr.Dataset]:
    """Give a declared variable its alias in every sweep if a plug-in has its name in any."""
    shadowed = [name for name in ALIASES if any(is_from_plugin(own, name) for own in datasets)]
    return [
        own.rename({name: ALIASES[name] for name in shadowed if ALIASES[name] not in own}) for own in datasets
    ]


def _with_one_kind_of_reference(datasets: Sequence[xr.Dataset]) -> Sequence[xr.Dataset]:
    """Keep known optima apart from a plug-in's `reference`, which keeps its name if no sweep has any."""
    parts = [(dataset, is_from_plugin(dataset, "reference")) for dataset in datasets]
    if not any(is_own for _, is_own in parts):
        return datasets
    if not any("reference" in part and part["reference"].notnull().any() for part, own in parts if not own):
        return [part if is_own else part.drop_vars("reference", errors="ignore") for part, is_own in parts]
    as_metric = {"reference": "reference_metric", "trace_reference": "trace_reference_metric"}
    as_parameter = {"reference": f"reference{PARAMETER_SUFFIX}"}
    return [
        part.rename(as_metric if "trace_reference" in part else as_parameter) if is_own else part
        for part, is_own in parts
    ]


def _distinct_names(names: list[str], addresses: Sequence[str]) -> list[str]:
    """Name each sweep as its workflow does. Equal names give way to the folders' names, then their paths."""
    paths = [address.rstrip("/").removesuffix("/results.zarr") for address in addresses]
    folders = [PurePosixPath(path).name or path for path in paths]
    numbered = [f"{folder} #{number}" for number, folder in enumerate(folders, 1)]
    with_parents = ["/".join(PurePosixPath(path).parts[-2:]) for path in paths]
    for others in (folders, with_parents, paths, numbered):
        counts = Counter(names)
        names = [name if counts[name] == 1 else other for name, other in zip(names, others, strict=True)]
    return names


def _joined(parts: list[xr.Dataset], name: str) -> xr.Variable:
    """Return one variable for the runs of all parts, with blanks where a part lacks it."""
    present = [part.variables[name] for part in parts if name in part]
    kinds = {variable.dtype.kind for variable in present}
    is_text = bool(kinds & set("OTU"))
    blank = np.array("", object) if is_text else np.datetime64("NaT", "ns") if "M" in kinds else np.nan
    samples = max(part.sizes.get("sample", 1) for part in parts)
    arrays = []
    for part in parts:
        if present[0].ndim == 2:
            own = part.variables[name].to_numpy() if name in part else np.empty((part.sizes["run"], 0))
            arrays.append(np.pad(own, [(0, 0), (0, samples - own.shape[1])], constant_values=np.nan))
        elif name in part:
            arrays.append(
                _as_text(part.variables[name].to_numpy()) if is_text else part.variables[name].to_numpy()
            )
        else:
            arrays.append(np.full(part.sizes["run"], blank))
    # What one sweep records or counts may be a metric in another, and is then a metric of all.
    built_in = [RECORDED.meaning, *([VARIABLES[name].meaning] if name in EVALUATION_VARIABLES else [])]
    described = min(present, key=lambda own: own.attrs.get("description") in built_in)
    return xr.Variable(present[0].dims, np.concatenate(arrays), described.attrs)


def _as_text(values: NDArray[Any]) -> NDArray[Any]:
    """Return the values as text, because one sweep's number may have the name of another's text."""
    if values.dtype.kind in "OTU":
        return values.astype(object)
    return np.array(["" if pd.isna(value) else str(value).removesuffix(".0") for value in values], object)


def _attributes(parts: list[xr.Dataset], names: list[str]) -> dict[str, Any]:
    workflows = (
        f"# Sweep: {name}\n{part.attrs.get('workflow', '').strip()}\n"
        for name, part in zip(names, parts, strict=True)
    )
    attributes = {
        "format_version": max(part.attrs["format_version"] for part in parts),
        "name": " + ".join(names),
        "workflow": "\n".join(workflows),
    }
    tables = (json.dumps(own) for part in parts for own in json.loads(part.attrs.get("report", "[]")))
    if report := ", ".join(dict.fromkeys(tables)):
        attributes["report"] = f"[{report}]"
    for key in dict.fromkeys(key for part in parts for key in part.attrs if key not in attributes):
        values = {value for part in parts for value in str(part.attrs.get(key, "")).split(", ")}
        attributes[key] = ", ".join(sorted(values - {""}))
    return attributes
