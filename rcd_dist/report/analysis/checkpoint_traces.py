"""The traces so far of unfinished runs, from the files that their workers write now and then."""

import zipfile
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from rcd_dist.results.folder import ResultsFolder
from rcd_dist.solvers.driver.checkpoints.files import FORMAT_VERSION
from rcd_dist.storage.checksums import load_checksummed


def with_checkpoint_traces(dataset: xr.Dataset, folder: ResultsFolder) -> xr.Dataset:
    """Return the dataset with the traces of the pending runs that have one.

    The checkpoints in a remote store are left out, because each would have to be downloaded whole.
    """
    if not folder.location.is_local:
        return dataset
    ids, saved = dataset["run_id"].to_numpy(), set((folder.location / "checkpoints").names())
    traces = {
        (name, run): samples
        for run in np.flatnonzero(dataset["status"] == "pending")
        if {f"{ids[run]}.npz", f"{ids[run]}.json"} & saved
        for name, samples in _traces_of(folder, ids[run]).items()
        if name in dataset
    }
    if not traces:
        return dataset
    dataset = dataset.pad(sample=(0, max(max(map(len, traces.values())) - dataset.sizes["sample"], 0)))
    for (name, run), samples in traces.items():
        dataset[name][{"run": run, "sample": slice(len(samples))}] = np.array(samples, float)
    return dataset


def _traces_of(folder: ResultsFolder, run_id: str) -> dict[str, Any]:
    """Return the traces by their names in the dataset. Of a checkpoint, only the header is read."""
    live, checkpoint = folder.live_trace(run_id), folder.checkpoint(run_id)
    # The run may have finished just now, and removed its files.
    with suppress(OSError, KeyError, zipfile.BadZipFile):
        if not (header := load_checksummed(live.read(), 1, live)):
            with zipfile.ZipFile(checkpoint.address) as archive:
                header = load_checksummed(archive.read("header.json"), FORMAT_VERSION, checkpoint) or {}
        return {
            f"trace_{path.removeprefix('trace.').removeprefix('metric:')}": samples
            for path, samples in header["values"].items()
            if path.startswith("trace.") and isinstance(samples, list)
        }
    return {}
