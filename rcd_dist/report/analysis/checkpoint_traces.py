"""The traces so far of unfinished runs, which are in their checkpoints."""

import zipfile
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from rcd_dist.results.folder import ResultsFolder
from rcd_dist.solvers.driver.checkpoints.files import FORMAT_VERSION
from rcd_dist.storage.checksums import load_checksummed
from rcd_dist.storage.location import Location


def with_checkpoint_traces(dataset: xr.Dataset, folder: ResultsFolder) -> xr.Dataset:
    """Return the dataset with the traces of the pending runs that have a checkpoint.

    The checkpoints in a remote store are left out, because each would have to be downloaded whole.
    """
    if not folder.location.is_local:
        return dataset
    ids, saved = dataset["run_id"].to_numpy(), set((folder.location / "checkpoints").names())
    traces = {
        (name, run): samples
        for run in np.flatnonzero(dataset["status"] == "pending")
        if f"{ids[run]}.npz" in saved
        for name, samples in _traces_in(folder.checkpoint(ids[run])).items()
        if name in dataset
    }
    if not traces:
        return dataset
    dataset = dataset.pad(sample=(0, max(max(map(len, traces.values())) - dataset.sizes["sample"], 0)))
    for (name, run), samples in traces.items():
        dataset[name][{"run": run, "sample": slice(len(samples))}] = np.array(samples, float)
    return dataset


def _traces_in(checkpoint: Location) -> dict[str, Any]:
    """Return the traces by their names in the dataset. Only the header is read, and none of the arrays."""
    # The run may have finished just now, and removed its checkpoint.
    with suppress(OSError, KeyError, zipfile.BadZipFile), zipfile.ZipFile(checkpoint.address) as archive:
        header = load_checksummed(archive.read("header.json"), FORMAT_VERSION, checkpoint) or {}
        return {
            f"trace_{path.removeprefix('trace.').removeprefix('metric:')}": samples
            for path, samples in header["values"].items()
            if path.startswith("trace.") and isinstance(samples, list)
        }
    return {}
