"""The page of a sweep that may still be running. It is built only on request, and only after a change."""

import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from rcd_dist.base.tracebacks import describe
from rcd_dist.errors import InputError, file_errors
from rcd_dist.report.analysis.checkpoint_traces import with_checkpoint_traces
from rcd_dist.report.analysis.comparison import Comparison
from rcd_dist.report.analysis.local_solutions import runs_with_distinct_solutions
from rcd_dist.report.page.rendering import render_notice, render_page
from rcd_dist.report.sections import tables as table_sections
from rcd_dist.report.sections.references import reference_section
from rcd_dist.report.sections.standings import headline
from rcd_dist.report.sections.tuning import tuning_section
from rcd_dist.results.attaching import describe_activity
from rcd_dist.results.folder import ResultsFolder, load_results
from rcd_dist.results.zarr_dataset import is_dataset
from rcd_dist.storage import remote
from rcd_dist.storage.location import Location

# After an update, pause for this many times its CPU time, so that the page disturbs timed runs little.
_PAUSE_PER_CPU_SECOND = 10
_SECONDS_TO_AWAIT_UPDATE = 5  # If an update takes longer, a request gets the page from before it.


class Page(NamedTuple):
    version: str
    content: bytes


class LivePage:
    def __init__(self, out: Location) -> None:
        self._folder, self._lock = ResultsFolder(out), threading.Lock()
        self._update: threading.Thread | None = None
        self._next_update = 0.0
        self._state: object = None
        self._page = self._notice("Reading the results.")

    def current(self) -> Page:
        with self._lock:
            if not self._update or (not self._update.is_alive() and time.monotonic() >= self._next_update):
                self._update = threading.Thread(target=self._refresh, daemon=True)
                self._update.start()
        self._update.join(_SECONDS_TO_AWAIT_UPDATE)
        return self._page

    def why_empty(self) -> str:
        """Return what to tell the user if no sweep has started in the folder, and otherwise nothing."""
        out = self._folder.location
        with file_errors(f"read {out}"):
            if out.is_local and Path(out.address).is_file():
                raise InputError(f"{out} is a file. Name the --out folder of an `rcd run`.")
            if self._has_results() or (out / "leases").names():
                return ""
            cause = f"There are no results in {out}" if out.exists() else f"There is no folder {out}"
        return f"{cause}. If a sweep has started, check the name of its --out folder."

    def _has_results(self) -> bool:
        folder = self._folder
        return folder.planned_runs.exists() or is_dataset(folder.dataset) or is_dataset(folder.location)

    def _refresh(self) -> None:
        started = time.process_time()
        try:
            with file_errors(f"read {self._folder.location}"):
                # The state is noted first, so that a run that ends during the build is not missed.
                activity = describe_activity(self._folder.location)[1]
                if (state := (activity, self._change_stamps())) != self._state:
                    self._page, self._state = self._build(activity), state
        except Exception as error:
            # A store may be down for a while, so the next request tries again.
            cause = str(error) if isinstance(error, InputError) else describe(error, anywhere=True)
            self._page, self._state = self._notice("The results cannot be read.", cause), None
        finally:
            self._next_update = time.monotonic() + _PAUSE_PER_CPU_SECOND * (time.process_time() - started)

    def _change_stamps(self) -> object:
        """Return something that changes whenever the results do, without reading them."""
        out, folder = self._folder.location, self._folder
        watched = [folder.planned_runs, folder.dataset / "zarr.json"]
        if out.is_local:  # Only a local folder's stamp changes with the files in it.
            watched += [out, out / "runs", out / "checkpoints"]
        return (out / "runs").names(), [*map(_stamp, watched)]

    def _build(self, activity: str) -> Page:
        if not self._has_results():
            return self._notice("Waiting for the sweep's plan.", self.why_empty() or activity)
        dataset = load_results(self._folder.location.address)
        comparison = Comparison(with_checkpoint_traces(dataset, self._folder))
        sections = [
            headline(comparison, set(runs_with_distinct_solutions(comparison.runs)["the case"])),
            *reference_section(comparison, 0),
            *tuning_section(comparison, 0),
            table_sections.failures_section(comparison),
            table_sections.provenance_section(comparison),
            table_sections.runs_section(comparison),
        ]
        version = uuid.uuid4().hex
        return Page(version, render_page(comparison, sections, activity, version).encode())

    def _notice(self, lead: str, detail: str = "") -> Page:
        version = uuid.uuid4().hex
        return Page(version, render_notice(str(self._folder.location), lead, detail, version).encode())


def _stamp(place: Location) -> object:
    """Return something that changes when this file, or a file in this local folder, is replaced."""
    with suppress(FileNotFoundError, NotADirectoryError):
        if place.is_local:
            return Path(place.address).stat().st_mtime_ns
        return remote.ask(place.address, lambda filesystem, path: filesystem.ukey(path))
    return None
