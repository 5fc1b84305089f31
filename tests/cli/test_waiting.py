"""What short commands, workers and reports leave out or do at once, which must change no result."""

import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numba
import pytest
from cases import regular, write_workflow

import rcd_dist
from rcd_dist.kernels.runtime.jit import reporting_compilation
from rcd_dist.solvers.driver import loop
from rcd_dist.sweep.progress import SweepProgress

COMMAND = """
import atexit, sys
atexit.register(lambda: print(*sys.modules.keys() & {"dask", "numba", "scipy", "zarr"}, file=sys.stderr))
from rcd_dist.cli.app import start
start()
"""
FORKING = """
import os, signal
from rcd_dist.base import forking
os.sched_getaffinity = lambda _: range(3)
parent, (reader, writer) = os.getpid(), os.pipe()

def job(number):
    if os.getpid() != parent:
        os.write(writer, b".")
        os.kill(os.getpid(), signal.SIGKILL)
    if not seen:
        seen.append(os.read(reader, 1))  # This waits until a copy has taken a job.
    return number**2

seen = []
assert forking.results_of([lambda k=k: job(k) for k in range(12)]) == [k**2 for k in range(12)]
"""


def python(*words):
    return subprocess.run([sys.executable, *map(str, words)], capture_output=True, text=True, check=True)


@pytest.mark.slow
def test_short_commands_import_no_library_that_they_do_not_use(client, rcd):
    rcd_dist.run(workflow := write_workflow(), "out", client)
    listed = python("-c", COMMAND, "list").stdout
    for words, expected in {
        ("list",): set(),
        ("status", "out"): set(),
        ("run", workflow, "--out", "out"): {"numba", "scipy"},
    }.items():
        ended = python("-c", COMMAND, *words)
        assert set(ended.stderr.split("\n")[-2].split()) == expected
        assert ended.stdout == listed if words == ("list",) else "converged" in ended.stdout
    code = "import sys, rcd_dist.sweep.worker.tasks; print(*sys.modules.keys() & {'pandas', 'xarray'})"
    assert not python("-c", code).stdout.strip()


def test_only_an_intact_and_current_dataset_is_left_as_it_is(client):
    def written_at(workflow):
        rcd_dist.run(workflow, "out", client)
        return Path("out/results.zarr/seed/zarr.json").stat().st_mtime_ns

    first = written_at(workflow := write_workflow(top="seeds = 2"))
    assert written_at(workflow) == first
    Path("out/results.zarr/seed/c/0").write_bytes(b"damaged")
    assert written_at(workflow) != first
    assert rcd_dist.load_results("out/results.zarr")["seed"].values.tolist() == [0, 1]
    written_at(write_workflow(top="seeds = 3"))
    assert rcd_dist.load_results("out/results.zarr").sizes["run"] == 3


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_the_jobs_of_a_copy_that_dies_are_done_again():
    python("-c", FORKING)


@pytest.mark.slow
def test_a_report_on_several_cores_has_the_same_files(client):
    rcd_dist.run(write_workflow(top="seeds = 2"), "out", client)
    python("-m", "rcd_dist", "report", "out", "--to", "forked")
    rcd_dist.write_report("out", to="alone")  # The client's threads rule out a fork.
    forked, alone = (
        {path.relative_to(name): path.read_bytes() for path in Path(name).rglob("*.*")}
        for name in ("forked", "alone")
    )
    assert forked == alone


def test_the_progress_says_when_a_worker_compiles():
    events, inner = [], numba.njit(lambda: 1)
    with reporting_compilation(events.append):
        (outer := numba.njit(lambda: inner()))(), outer()
    assert events == [True, False]
    executor = SimpleNamespace(events={}, compiling={"task"})
    assert "Compiling" in SweepProgress(None, executor, ["build"], {})().details[1]


def test_a_large_problem_has_fewer_samples_only_where_each_takes_a_product(monkeypatch):
    def trace(solver, **options):
        return rcd_dist.solve(rcd_dist.EiCP(regular(2000)), solver, tol=0, max_iter=60, **options).trace

    full = trace("2cd")
    monkeypatch.setattr(loop, "_LARGE_ENTRIES", 1000)
    thinned = trace("2cd")
    assert thinned.iteration == [0, 1, 2, 3, 5, 7, 10, 14, 19, 26, 35, 47, 60]
    measured = dict(zip(full.iteration, full.residual, strict=True))
    assert thinned.residual[:9] == [measured[k] for k in thinned.iteration[:9]]
    assert (
        trace("dc").iteration
        == trace("2cd", metrics={"top": lambda x, _: x.max()}).iteration
        == full.iteration
    )
