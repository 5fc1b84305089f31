"""Reading and writing a sweep's results folder.

runs/ID.json          the record of a finished run, written by its worker
runs/ID.failed.json   a run's last failure, in its own file so that it can never replace a finished run
checkpoints/ID.npz    the saved state of an unfinished run
checkpoints/ID.json   the trace so far of a running run, for the live page
solutions/ID.npz      a finished run's x, if the workflow asks for it
outdated/             records and solutions of runs that were done again, as their code read other data
leases/               which client is writing here
rcd.log               the messages of detached sweeps
plan.json             the runs of the latest workflow
rcd.replay            where its inputs and code are, for `rcd replay`
results.zarr          the dataset, derived from plan.json and runs/
matrices/             the matrix stores, unless the user chose another folder for them
"""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rcd_dist.errors import InputError, file_errors, write_outages
from rcd_dist.results import solution
from rcd_dist.results.dataset import PlannedRuns, assemble
from rcd_dist.results.foreign_files import foreign_file_in, is_blank, is_plan, is_unreadable
from rcd_dist.results.record import Record
from rcd_dist.results.zarr_dataset import METADATA, dataset_files, holds, is_dataset, read_dataset
from rcd_dist.storage.checksums import dump_checksummed, fingerprint, load_checksummed, with_checksum
from rcd_dist.storage.location import Location, PathOrUrl

if TYPE_CHECKING:
    import xarray as xr

_RECORD_VERSION = 2
_PLAN_VERSION = 2  # It adds the key "report", and a plan that has none is written in version 1.
# A temporary file younger than this is kept, because a worker of an earlier client may still be writing it.
_LONGEST_WRITE_SECONDS = 600
# Waiting for the disk would slow shorter runs. If a power cut damages a record, its run is done again.
_SECONDS_WORTH_FLUSHING = 0.05


@dataclass(frozen=True)
class ResultsFolder:
    location: Location

    @property
    def dataset(self) -> Location:
        return self.location / "results.zarr"

    @property
    def planned_runs(self) -> Location:
        return self.location / "plan.json"

    def _record(self, run_id: str, failed: bool) -> Location:
        return self.location / "runs" / _record_name(run_id, failed)

    def checkpoint(self, run_id: str) -> Location:
        return self.location / "checkpoints" / f"{run_id}.npz"

    def live_trace(self, run_id: str) -> Location:
        return self.location / "checkpoints" / f"{run_id}.json"

    def ids_with_solutions(self) -> set[str]:
        """Return the ids of the runs that have a saved solution."""
        with file_errors(f"read {self.location}"):
            return {name.removesuffix(".npz") for name in (self.location / solution.FOLDER).names()}

    def has_finished(self, run_id: str, with_solution: bool) -> bool:
        """Return whether the run has an intact record and, if `with_solution` is set, a saved solution."""
        if with_solution and not solution.solution_file(self.location, run_id).exists():
            return False
        return self.read_record(run_id) is not None

    def read_record(self, run_id: str) -> Record | None:
        """Return the record of a finished run, or None if it has none that is intact."""
        return _read_record(self._record(run_id, failed=False))

    def ids_with_records(self) -> set[str]:
        """Return the ids of the runs that have finished, without reading their records."""
        with file_errors(f"read {self.location}"):
            return {name.removesuffix(".json") for name in (self.location / "runs").names()}

    def planned_ids(self) -> set[str]:
        content = _read(self.planned_runs, _PLAN_VERSION)
        return {row["run_id"] for row in content["rows"]} if content else set()

    def write_record(self, record: Record) -> None:
        file = self._record(record.run_id, record.failed)
        with write_outages(file):
            is_brief = record.values["finished_at"] - record.started_at < _SECONDS_WORTH_FLUSHING
            file.write(self.record_bytes(record), durable=not is_brief)

    @staticmethod
    def record_bytes(record: Record) -> bytes:
        return dump_checksummed(vars(record), _RECORD_VERSION)

    def write_copies(self, copies: list[tuple[Record, str]]) -> None:
        """Store records that repeat the runs with the given ids, and copy those runs' solutions."""
        saved = self.ids_with_solutions() if copies else set()

        def write(copy: tuple[Record, str]) -> None:
            record, original = copy
            if original in saved:  # This comes first, as the record marks the run as done.
                solution.copy_solution(self.location, original, record.run_id)
            self.write_record(record)

        self.location.map_requests(write, copies)

    def set_aside(self, records: Iterable[Record]) -> None:
        """Move these records and their solutions into outdated/, so that their runs count as still to do."""

        def move(record: Record) -> None:
            name = f"{record.run_id}-{round(1e6 * record.started_at)}"
            # The record goes first, as it marks the run as done.
            for file in (
                self._record(record.run_id, False),
                solution.solution_file(self.location, record.run_id),
            ):
                with write_outages(
                    target := self.location / "outdated" / file.name.replace(record.run_id, name)
                ):
                    if file.exists():
                        file.copy_to(target)
                        file.remove()

        self.location.map_requests(move, records)

    def read_records(self, known: dict[str, Record] | None = None) -> dict[str, Record]:
        """Return the records by run id, preferring a run's finished record to its failure.

        A record that is damaged or under a wrong name is left out, so its run counts as still to do. The
        finished runs in `known` are not read again.
        """
        records = {run_id: record for run_id, record in (known or {}).items() if not record.failed}
        runs = self.location / "runs"
        with file_errors(f"read {self.location}"):
            names = [n for n in runs.names() if n.endswith(".json") and n.partition(".")[0] not in records]
            found = runs.map_requests(_read_record, [runs / name for name in names])
        for record in filter(None, found):
            if not record.failed or record.run_id not in records:
                records[record.run_id] = record
        return records

    def remove_stale_files(self, finished: Iterable[str]) -> None:
        """Delete the failures and checkpoints of these finished runs, and abandoned temporary files."""
        done = set(finished)
        self.location.remove_temporary_files(older_than=0)
        (self.location / solution.FOLDER).remove_temporary_files(older_than=_LONGEST_WRITE_SECONDS)
        for folder, suffix in (
            (self.location / "runs", ".failed.json"),
            (self.location / "checkpoints", ".npz"),
            (self.location / "checkpoints", ".json"),
        ):
            stale = [
                name for name in folder.names() if name.endswith(suffix) and name[: -len(suffix)] in done
            ]
            folder.map_requests(Location.remove, [folder / name for name in stale])
            folder.remove_temporary_files(older_than=_LONGEST_WRITE_SECONDS)

    def require_no_foreign_files(self) -> None:
        """Raise InputError if a sweep in this folder would overwrite a file that no sweep wrote."""
        with file_errors(f"read {self.location}"):
            text = self.planned_runs.read() or b""
            if is_plan(text):
                _refuse_to_overwrite(foreign_file_in(self.dataset, self._parameters()))
            elif (is_blank(text) or is_unreadable(text)) and self._has_had_sweep():  # Its plan is lost.
                _refuse_to_overwrite(foreign_file_in(self.dataset, None))
            elif not is_blank(text):
                _refuse_to_overwrite(self.planned_runs)
            elif self.dataset.exists():  # It may be all that is left of another sweep.
                _refuse_to_overwrite(self.dataset)

    def _has_had_sweep(self) -> bool:
        runs = self.location / "runs"
        records = (_read_record(runs / name) for name in runs.names() if name.endswith(".json"))
        return (self.location / "rcd.replay").exists() or any(records)

    def _parameters(self) -> set[str] | None:
        """Return the names of the stored plan's parameters, or None if the plan is missing or damaged."""
        content = _read(self.planned_runs, _PLAN_VERSION)
        return set(content["parameters"]) if content else None

    def write_planned_runs(self, planned_runs: PlannedRuns) -> None:
        with file_errors(f"write to {self.location}"):
            earlier = self._parameters()
            if (
                earlier is None
                and not is_blank(text := self.planned_runs.read() or b"")
                and not is_plan(text)
            ):
                # It cannot be told from a file of the user's.
                (self.location / f"plan-unreadable-{fingerprint(text.hex())[:8]}.json").write(text)
            self.planned_runs.write(self.plan_bytes(planned_runs))
            # Rewrite the dataset if it may have a variable that the new plan lacks. Otherwise that
            # variable would later be mistaken for one that the user added.
            if (earlier is None or earlier - planned_runs.parameters.keys()) and self.dataset.exists():
                self._replace_dataset(assemble(planned_runs, self.read_records()))

    @staticmethod
    def plan_bytes(planned_runs: PlannedRuns) -> bytes:
        content = {key: own for key, own in vars(planned_runs).items() if key != "report" or own}
        # The keys are not sorted, because the parameters' order sets the order of the variables.
        return json.dumps(with_checksum(content, _PLAN_VERSION if planned_runs.report else 1)).encode()

    def read_planned_runs(self) -> PlannedRuns | None:
        """Return the plan, or None if it is missing or damaged."""
        content = _read(self.planned_runs, _PLAN_VERSION)
        return PlannedRuns(**content) if content else None

    def assemble(self) -> xr.Dataset | None:
        """Build the dataset from the records that exist now. Return None if there is no intact plan."""
        planned_runs = self.read_planned_runs()
        return assemble(planned_runs, self.read_records()) if planned_runs else None

    def write_dataset(self, dataset: xr.Dataset) -> None:
        with file_errors(f"write {self.dataset}"):
            _refuse_to_overwrite(foreign_file_in(self.dataset, set(map(str, dataset))))
        self._replace_dataset(dataset)

    def _replace_dataset(self, dataset: xr.Dataset) -> None:
        if self.location.is_local and (self.location / self.planned_runs.name.upper()).exists():
            # PLAN.JSON exists, so this disk ignores case and would put `C` and `c` in one folder.
            dataset = dataset.rename(
                {n: f"{n}_" for n in map(str, dataset) if n != n.lower() and n.lower() in dataset}
            )
        with file_errors(f"write {self.dataset}"):
            if not holds(self.dataset, dataset):
                self.dataset.replace_folder(dataset_files(dataset), METADATA)


def _refuse_to_overwrite(foreign_file: Location | None) -> None:
    if foreign_file:
        raise InputError(
            f"{foreign_file} was not made here, and would be lost. Move it away, or choose another folder."
        )


def load_results(out: PathOrUrl | Sequence[PathOrUrl]) -> xr.Dataset:
    """Load the results of one or several sweeps, which may still be running.

    Parameters
    ----------
    out : str or path-like, or a list of them
        The folder or URL that the sweep writes to. It may also be a ``results.zarr`` that was copied out
        of such a folder. A list gives one dataset with the runs of all its sweeps, and with the variable
        `sweep`. That holds each sweep's name, or its folder's if two sweeps have the same name.

    Returns
    -------
    xarray.Dataset
        The results, in memory, with one row along the dimension `run` for each run of the latest workflow.
        A run that has not finished has the `status` ``"pending"``. Missing text is empty, and a missing
        number is NaN. Each variable is explained by its attribute `description`. The main ones are:

        - what ran: `run_id`, `kind`, `matrix`, `n`, `solver`, `solver_label`, `seed`, and one variable
          for each parameter;
        - how it ended: `status`, `message`, `objective`, `eigenvalue`, `residual`, `iterations` and
          `solve_seconds`;
        - the traces, which have the second dimension `sample` and are padded with NaN: `trace_iteration`,
          `trace_seconds`, `trace_objective` and `trace_residual`.

    Raises
    ------
    InputError
        If `out` holds no results, cannot be read, or was written in a newer format.
    StorageError
        If a copy of ``results.zarr`` is incomplete or damaged. This is a subclass of `InputError`.

    See Also
    --------
    run : Run a sweep.
    load_solution : Load the point that one run returned.

    Examples
    --------
    >>> from pathlib import Path
    >>> import rcd_dist
    >>> _ = Path("sweep.toml").write_text('''
    ... seeds = 2
    ... [[problem]]
    ... A = { generator = "random_regular", n = 100 }
    ... ''')
    >>> _ = rcd_dist.run("sweep.toml", out="results")
    >>> dataset = rcd_dist.load_results("results")
    >>> dataset["status"].values.tolist()
    ['converged', 'converged']
    >>> dataset["trace_residual"].dims
    ('run', 'sample')
    >>> _ = rcd_dist.run("sweep.toml", out="again")
    >>> rcd_dist.load_results(["results", "again"])["sweep"].values.tolist()
    ['results', 'results', 'again', 'again']
    """
    from rcd_dist.results.joining import join_sweeps

    if isinstance(out, str) or not isinstance(out, Sequence):
        return _load_sweep(Location.of(out))
    if not (locations := [Location.of(one) for one in out]):
        raise InputError("the list of results is empty. Name at least one --out folder of an `rcd run`.")
    return join_sweeps([_load_sweep(location) for location in locations], list(map(str, locations)))


def _load_sweep(location: Location) -> xr.Dataset:
    folder = ResultsFolder(location)
    with file_errors(f"read {folder.location}"):
        if location.is_local and Path(location.address).is_file():
            raise InputError(
                f"there are no results in {location}, which is a file. If it is an archive, unpack it. Name "
                "the --out folder of an `rcd run`."
            )
        if (folder.location / "runs").exists() or not folder.dataset.exists():
            current = folder.assemble()
            if current is not None:
                return current
        for store in (folder.dataset, folder.location):
            if is_dataset(store):
                return read_dataset(store)
        if folder.read_records():
            raise InputError(
                f"{folder.planned_runs} is missing or damaged. The finished runs are kept, and the same "
                "`rcd run` writes it again."
            )
    raise InputError(f"there are no results in {folder.location}. Name the --out folder of an `rcd run`.")


def _record_name(run_id: str, failed: bool) -> str:
    return f"{run_id}{'.failed' if failed else ''}.json"


def _read_record(file: Location) -> Record | None:
    """Return the record in a file, or None if it is missing, is damaged or belongs under another name."""
    with suppress(IsADirectoryError):  # The user may have a folder whose name ends in .json.
        if "run_id" in (content := _read(file, _RECORD_VERSION) or {}):
            record = Record(**content)
            return record if file.name == _record_name(record.run_id, record.failed) else None
    return None


def _read(file: Location, version: int) -> dict[str, Any] | None:
    """Return the content of a checksummed JSON file, or None if it is missing or damaged."""
    return load_checksummed(file.read(), version, file)
