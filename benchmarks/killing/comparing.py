"""Comparing a finished sweep with an undisturbed one."""

from pathlib import Path

import numpy as np
import xarray as xr

import rcd_dist
from rcd_dist.results.folder import ResultsFolder
from rcd_dist.storage.location import Location

# These say when and where a run was done. Every other variable must agree.
_CIRCUMSTANCES = {"solve_seconds", "cpu_seconds", "layout_seconds", "setup_seconds", "trace_seconds"}
_CIRCUMSTANCES |= {"finished_at", "clock", "trace_clock", "worker", "attempts", "concurrent_runs"}
_CIRCUMSTANCES |= {"started_at", "disturbed"}


def differences(out: Path, undisturbed: Path) -> list[str]:
    """Compare the datasets as the sweeps wrote them, and the solutions."""
    if not (out / "results.zarr").exists():
        return ["it wrote no dataset"]
    found, wanted = (rcd_dist.load_results(folder / "results.zarr") for folder in (out, undisturbed))
    if found.run_id.values.tolist() != wanted.run_id.values.tolist():
        others = found.solver.values[~np.isin(found.run_id, wanted.run_id)]
        return [f"it has other runs, with the solvers {sorted(set(others))}"]
    faults = []
    for index, run_id in enumerate(wanted.run_id.values):
        names = [
            name
            for name in sorted(set(wanted) - _CIRCUMSTANCES)
            if _bits(found[name][index]) != _bits(wanted[name][index])
        ]
        if not names and len({rcd_dist.load_solution(f, run_id).tobytes() for f in (out, undisturbed)}) > 1:
            names = ["x"]
        if names:
            faults.append(f"the run {run_id} of {wanted.solver.values[index]} differs in {', '.join(names)}")
    return faults


def _bits(value: xr.DataArray) -> object:
    return value.values.tobytes() if value.dtype.kind == "f" else value.values.tolist()


def beginnings(out: Path, first_checkpoints: dict[str, float]) -> list[tuple[str, str]]:
    """Return the solver of each run, with how the attempt that finished the run began."""
    dataset, found = rcd_dist.load_results(out), []
    solvers = dict(zip(dataset.run_id.values, dataset.solver.values, strict=True))
    for run_id, record in ResultsFolder(Location.of(out)).read_records().items():
        if record.failed or "copy_of" in record.values or run_id not in solvers:
            continue
        if record.values["trace_clock"][0] < record.started_at:
            found.append((solvers[run_id], "resumed"))
        elif first_checkpoints.get(run_id, np.inf) < record.started_at:
            found.append((solvers[run_id], "checkpoint unused"))
        else:
            found.append((solvers[run_id], "from the start"))
    return found
