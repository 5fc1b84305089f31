"""A sweep's OUT folder.

runs/ID.json          a finished run, written by its worker
runs/ID.failed.json   a run's last failure: apart, so that it can never replace a finished run
plan.json             the runs of the latest workflow
results.zarr          the dataset, derived from the above
matrices/             the matrix stores, unless they were sent elsewhere
"""

import json
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import xarray as xr

from rcd_dist.errors import InputError, file_errors
from rcd_dist.location import Location, Place
from rcd_dist.results.dataset import Roster, assemble
from rcd_dist.results.record import Record
from rcd_dist.results.schema import FORMAT_VERSION
from rcd_dist.sealing import parse_json, require_known_format, seal, unseal

_RECORD_VERSION = 1
_ROSTER_VERSION = 1


@dataclass(frozen=True)
class ResultsFolder:
    location: Location

    @property
    def dataset(self) -> Location:
        return self.location / "results.zarr"

    @property
    def roster(self) -> Location:
        return self.location / "plan.json"

    def _record(self, run_id: str, failed: bool) -> Location:
        return self.location / "runs" / f"{run_id}{'.failed' if failed else ''}.json"

    def write_record(self, record: Record) -> None:
        _write(self._record(record.run_id, record.failed), vars(record), _RECORD_VERSION)
        if not record.failed:
            self._record(record.run_id, failed=True).remove()

    def read_record(self, run_id: str) -> Record | None:
        """None if it is absent or damaged: either way the run is still to do."""
        for failed in (False, True):
            if content := _read(self._record(run_id, failed), _RECORD_VERSION):
                return Record(**content)
        return None

    def read_records(self) -> dict[str, Record]:
        with file_errors(f"read {self.location}"):
            names = (self.location / "runs").names()
            ids = {name.partition(".")[0] for name in names if name.endswith(".json")}
            return {record.run_id: record for record in map(self.read_record, sorted(ids)) if record}

    def require_ours(self) -> None:
        """Refuse a folder in which a sweep would overwrite what it did not write."""
        with file_errors(f"read {self.location}"):
            if self.roster.exists():
                stranger = None if self.roster.read().startswith(b'{"format_version"') else self.roster
            else:
                stranger = self.dataset if self.dataset.exists() else None
        if stranger:
            raise InputError(
                f"{stranger} was not made here, and would be lost. Move it away, or choose another folder."
            )

    def write_roster(self, roster: Roster) -> None:
        with file_errors(f"write to {self.location}"):
            _write(self.roster, vars(roster), _ROSTER_VERSION)

    def assemble(self) -> xr.Dataset | None:
        """The dataset as of now, or None if there is no plan."""
        content = _read(self.roster, _ROSTER_VERSION)
        return assemble(Roster(**content), self.read_records()) if content else None

    def write_dataset(self, dataset: xr.Dataset) -> None:
        encoding = {"finished_at": {"units": "microseconds since 1970-01-01", "dtype": "int64"}}
        with file_errors(f"write {self.dataset}"), self.dataset.replacing_folder() as target:
            dataset.to_zarr(target.for_zarr, mode="w", zarr_format=3, consolidated=False, encoding=encoding)


def load_results(out: Place) -> xr.Dataset:
    """The results in a sweep's folder, in memory. Runs that have not finished yet are `pending`.

    `out` may also be a results.zarr that was copied on its own.
    """
    folder = ResultsFolder(Location.of(out))
    with file_errors(f"read {folder.location}"):
        if (folder.location / "runs").exists() or not folder.dataset.exists():
            current = folder.assemble()
            if current is not None:
                return current
        for store in (folder.dataset, folder.location):
            if (store / "run_id" / "zarr.json").exists():
                dataset: xr.Dataset = xr.open_zarr(store.for_zarr, consolidated=False, chunks=None).load()
                require_known_format(dataset.attrs["format_version"], FORMAT_VERSION, str(store))
                texts = [name for name in dataset if dataset[name].dtype.kind == "T"]
                return dataset.assign({name: dataset[name].astype(object) for name in texts})
    raise InputError(f"there are no results in {folder.location}. Name the --out folder of an `rcd run`.")


def _write(file: Location, content: dict[str, Any], version: int) -> None:
    file.write(json.dumps(seal(content, version)).encode())


def _read(file: Location, version: int) -> dict[str, Any] | None:
    with suppress(FileNotFoundError, NotADirectoryError):
        return unseal(parse_json(file.read()), version, str(file))
    return None
