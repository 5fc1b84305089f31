"""How a sweep ends: with failed runs, or with a signal at any moment after its last run."""

import signal
import sys
from itertools import cycle
from pathlib import Path

import pytest
import xarray as xr
from cases import write_workflow

import rcd_dist
from rcd_dist.base.interrupts import SIGNALS, orderly_interrupts
from rcd_dist.cluster.executor import Executor
from rcd_dist.plugin import Solver
from rcd_dist.results.folder import ResultsFolder
from rcd_dist.storage.location import Location
from rcd_dist.sweep import execution

MOMENTS = {
    "last run": (Executor, "release"),
    "closing": (Executor, "__exit__"),
    "reading": (ResultsFolder, "read_records"),
    "assembling": (execution, "assemble"),
    "writing": (Location, "replace_folder"),
}


class Broken(Solver):
    def advance(self):
        raise ValueError("no step today")


@pytest.mark.parametrize("progress", [True, False])
def test_run_says_how_many_failed_and_why(client, capsys, progress):
    workflow = {"seeds": 3, "problem": {"A": {"generator": "random_regular", "n": 50}}}
    rcd_dist.run(workflow | {"solver": {"name": "dc"}}, "out", client, progress=progress)
    assert "ailed" not in capsys.readouterr().err
    rcd_dist.run(workflow | {"solver": {"name": ["dc", Broken]}}, "out", client, progress=progress)
    out, err = capsys.readouterr()
    assert (out, "3 of 6 runs failed" in err, err.count("no step today")) == ("", True, 1)


def stored_statuses():
    return set(xr.open_zarr("out/results.zarr", consolidated=False).status.values)


@pytest.mark.parametrize(
    ("moments", "numbers"),
    [*(([moment], [number]) for moment, number in zip(MOMENTS, cycle(SIGNALS))), ([*MOMENTS], SIGNALS)],
    ids=[*MOMENTS, "all"],
)
def test_a_signal_after_the_last_run_leaves_the_dataset(client, rcd, monkeypatch, moments, numbers):
    def signalling(original):
        def call(*arguments, **options):
            if list(Path("out/runs").glob("*.json")):
                for number in numbers:
                    signal.raise_signal(number)
            return original(*arguments, **options)

        return call

    for owner, name in map(MOMENTS.get, moments):
        monkeypatch.setattr(owner, name, signalling(getattr(owner, name)))
    before = [*map(signal.getsignal, SIGNALS)]
    ended = rcd("run", write_workflow(), "--out", "out", "--scheduler", client.scheduler.address)
    assert (ended.status, ended.err.count("Interrupted."), stored_statuses()) == (130, 1, {"converged"})
    assert [*map(signal.getsignal, SIGNALS)] == before
    assert not Path("out/leases").exists()


def test_a_script_writes_the_dataset_and_then_dies_of_sigterm(client, launcher, tripwire):
    tripwire.arm(r"/results\.zarr$")
    call = f"rcd_dist.run({write_workflow()!r}, 'out', scheduler={client.scheduler.address!r})"
    script = launcher.start(sys.executable, "-c", f"import rcd_dist; {call}; print('went on')")
    script.wait_for(tripwire.held).terminate()
    tripwire.disarm()
    output = script.finish(-signal.SIGTERM)
    assert ("Interrupted." in output, "went on" in output, stored_statuses()) == (True, False, {"converged"})


def test_a_programs_own_handler_is_called_and_may_let_the_work_go_on():
    events = []
    before = signal.signal(signal.SIGTERM, lambda *_: events.append("handled"))
    try:
        with orderly_interrupts(lambda: events.append("interrupted")) as defer:
            signal.raise_signal(signal.SIGTERM)
            defer()
            signal.raise_signal(signal.SIGTERM)
            events.append("cleaned up")
    finally:
        signal.signal(signal.SIGTERM, before)
    assert events == ["handled", "cleaned up", "handled"]


def test_a_clean_up_that_hangs_can_be_interrupted(monkeypatch):
    def clean_up():
        with orderly_interrupts(lambda: events.append("interrupted")) as defer:
            defer()
            signal.raise_signal(signal.SIGINT)
            events.append("deferred")
            monkeypatch.setattr("rcd_dist.base.interrupts._MAX_DEFERRAL_SECONDS", 0)
            signal.raise_signal(signal.SIGINT)
            events.append("deferred again")

    events = []
    with pytest.raises(KeyboardInterrupt):
        clean_up()
    assert events == ["deferred", "interrupted"]
