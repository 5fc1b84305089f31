"""workflows/slurm.toml on a real SLURM."""

import json
import re
import signal
import zipfile
from contextlib import suppress
from functools import partial
from pathlib import Path

import pytest
import xarray as xr
from cases import ENDLESS, ROOT, assert_as_solved
from processes import wait_until
from slurm import Slurm, missing_programs

import rcd_dist

OUT = Path("results/slurm")
SOLVERS = 'name = ["2cd", "dc"]'
MIDWAY = r"/checkpoints/.*\.npz", 10  # for the tripwire

# Changes to the workflow.
SMALL = {
    "seeds = 20": "seeds = 1",
    "jobs = 4 }": 'jobs = 1 }\ninterface = "lo"',
    "cores = 8\nprocesses = 8": "cores = 2\nprocesses = 2",
    "100_000, 1_000_000, 10_000_000": "300",
}
ADAPT = {"scale = { jobs = 1 }": "adapt = { maximum = 2 }"}
NO_PROCESSES = {"processes = 2": ""}  # Two cores then give two workers, but Dask counts a job as one.
ONE_LONG_RUN = {SOLVERS: 'name = "2cd"', "tol = 1e-6\nmax_iter = 2000": "tol = 0\nmax_iter = 100"}

# Fires the timer of `--lifetime 55m` early. A busy machine could spend a really short lifetime on starting.
RETIRE_ON_REQUEST = """
import asyncio, os

def dask_setup(worker):
    loop = asyncio.get_running_loop()

    def poll():
        if not os.path.exists(f"retire-{os.environ['SLURM_JOB_ID']}") or worker.status.name != "running":
            return loop.call_later(0.05, poll)
        (timer,) = (timer for timer in loop._scheduled if 45 * 60 < timer.when() - loop.time() < 57 * 60)
        timer._run()

    poll()
"""

each_size = pytest.mark.parametrize("size", [{}, ADAPT], ids=["scale", "adapt"])


@pytest.fixture(scope="module")
def _slurm(namespaces):
    if missing := missing_programs():
        pytest.skip(f"a real SLURM needs {', '.join(missing)}; see CONTRIBUTING.md")
    with Slurm() as started:
        yield started


@pytest.fixture
def slurm(_slurm, launcher):  # It asks for the launcher so as to be cleared first.
    yield _slurm
    _slurm.clear()


@pytest.fixture
def start(slurm, launcher):
    return partial(slurm.rcd, launcher)


def workflow(*changes, top=""):
    text = (ROOT / "workflows/slurm.toml").read_text()
    for change in (SMALL, *changes):
        for there, here in change.items():
            assert there in text
            text = text.replace(there, here)
    Path("slurm.toml").write_text(f"{top}\n{text}")
    return "slurm.toml"


def key_files():
    found = []
    for file in Path().rglob("*"):
        with suppress(FileNotFoundError, IsADirectoryError):  # Files come and go while a sweep runs.
            if b"PRIVATE KEY" in file.read_bytes():
                found.append(file)
    return found


def checkpoints():
    return list(OUT.glob("checkpoints/*.npz"))


def hold_midway(sweep, tripwire):
    """Returns the times in the checkpoint. They never repeat, so they tell a resumed run from a new one."""
    # Not `tripwire.held`: the id that the worker gives is another process's outside SLURM's namespace.
    sweep.wait_for(lambda: any(Path(tripwire.env["RCD_TRIPWIRE"]).glob("held-*")))
    (checkpoint,) = checkpoints()
    with zipfile.ZipFile(checkpoint) as archive:
        return json.loads(archive.read("header.json"))["values"]["trace.seconds"]


def assert_nothing_left(slurm):
    # At once, since workers that lose their scheduler would soon end their jobs themselves.
    assert not {"PENDING", "RUNNING"} & {*slurm.jobs().values()}
    wait_until(lambda: not slurm.live_jobs())
    assert key_files() == []


def assert_resumed(times):
    dataset = rcd_dist.load_results(OUT)
    assert_as_solved(dataset, 1)
    assert times
    assert dataset.trace_seconds[0, : len(times)].values.tolist() == times


def assert_stopped_midway():
    dataset = xr.open_zarr(OUT / "results.zarr", consolidated=False)
    assert list(dataset.status.values) == ["pending"]
    assert [file.stem for file in checkpoints()] == list(dataset.run_id.values)


@pytest.mark.parametrize("processes", [{}, NO_PROCESSES], ids=["processes", "no processes"])
@each_size
def test_a_sweep_needs_few_jobs(slurm, start, size, processes):
    # Dask's `adapt` cancels a job that it thinks too large if its workers take over 3 seconds to come.
    slow = {"[cluster]": '[cluster]\njob_script_prologue = ["sleep 4"]'} if size else {}
    assert "Dashboard: http://127.0.0.1:" in start("run", workflow(size, processes, slow)).finish()
    assert 1 <= len(slurm.jobs()) <= (3 if size else 1)
    assert_nothing_left(slurm)
    assert_as_solved(rcd_dist.load_results(OUT), 2)


def test_a_cancelled_job_is_replaced_and_its_script_is_as_asked(slurm, start, tripwire):
    Path("site.yaml").write_text("jobqueue: {slurm: {scheduler-options: {port: 18786}}}")
    tripwire.arm(*MIDWAY)
    site = {"DASK_CONFIG": str(Path("site.yaml").absolute())}
    sweep = start("run", workflow(ONE_LONG_RUN, top="checkpoint_seconds = 0"), env=site)
    times = hold_midway(sweep, tripwire)
    assert key_files()
    (first,) = slurm.live_jobs()
    script = slurm.script(first)
    slurm.call("scancel", first)
    sweep.finish()
    assert_nothing_left(slurm)
    assert_resumed(times)
    assert len(slurm.jobs()) == 2

    for directive in ("-p normal", "--cpus-per-task=2", "--mem=30G", "-t 01:00:00"):
        assert f"#SBATCH {directive}\n" in script
    for words in ("--tls-cert", "--nthreads 1", "--nworkers 2", "--lifetime 55m", "tls://127.0.0.1:18786 "):
        assert words in script


def test_a_job_that_reaches_its_wall_time_is_replaced(slurm, start, tripwire):
    tripwire.arm(*MIDWAY)
    sweep = start("run", workflow(ONE_LONG_RUN, top="checkpoint_seconds = 0"))
    times = hold_midway(sweep, tripwire)
    (first,) = slurm.live_jobs()
    # This takes the job's whole hour away. SLURM refuses `EndTime=now` if a new second begins meanwhile.
    slurm.call("scontrol", "update", f"JobId={first}", "TimeLimit-=60")
    # SLURM looks for jobs past their end every 30 seconds.
    sweep.finish()
    assert_nothing_left(slurm)
    assert_resumed(times)
    assert (slurm.jobs()[first], len(slurm.jobs())) == ("TIMEOUT", 2)


def test_a_job_whose_workers_retire_is_replaced(slurm, start, tripwire):
    tripwire.arm(*MIDWAY)
    Path("retire.py").write_text(RETIRE_ON_REQUEST)
    preload = {'"--lifetime", ': '"--preload", "retire.py", "--lifetime", '}
    sweep = start("run", workflow(ONE_LONG_RUN, NO_PROCESSES, preload, top="checkpoint_seconds = 0"))
    times = hold_midway(sweep, tripwire)
    tripwire.arm(MIDWAY[0])  # The job's other worker may take the run over before it retires too.
    (job,) = slurm.live_jobs()
    Path(f"retire-{job}").touch()
    # Only when both workers are closing can neither finish the run.
    log = Path(f"slurm-logs/dask-worker-{job}.err")
    sweep.wait_for(lambda: len({*re.findall(r"Stopping worker at (\S+)", log.read_text())}) == 2)
    tripwire.disarm()
    sweep.finish()
    assert_nothing_left(slurm)
    assert_resumed(times)
    assert "worker-lifetime-reached" in log.read_text()
    assert list(slurm.jobs())[-1] != job


def test_jobs_that_die_before_they_connect_are_an_error(slurm, start):
    broken = {"[cluster]": '[cluster]\njob_script_prologue = ["exit 1"]'}
    assert "ended before any worker connected" in start("run", workflow(broken)).finish(2)
    assert_nothing_left(slurm)


@each_size
def test_a_job_that_the_queue_refuses_is_an_error(slurm, start, size):
    sweep = start("run", workflow(size, {'"normal"': '"mistyped"'}))
    assert "invalid partition specified: mistyped" in sweep.finish(2)
    assert_nothing_left(slurm)


def test_a_hangup_stops_the_sweep_and_its_jobs(slurm, start):
    sweep = start("run", workflow({SOLVERS: ENDLESS}, top="checkpoint_seconds = inf"))
    sweep.wait_for(lambda: re.search(r"2cd on .*iteration [\d,]+, residual \d", sweep.output))
    slurm.send_signal(sweep, signal.SIGHUP)
    sweep.finish(130)
    assert_nothing_left(slurm)
    assert_stopped_midway()


def test_a_detached_sweep_goes_on_until_it_is_cancelled(slurm, start):
    start("run", workflow({SOLVERS: ENDLESS}, top="checkpoint_seconds = 1"), "--detach").finish()
    assert slurm.live_jobs()
    wait_until(lambda: checkpoints() or not slurm.detached())
    assert slurm.detached(), (OUT / "rcd.log").read_text()

    start("cancel", OUT).finish()
    assert_stopped_midway()
    wait_until(lambda: not slurm.detached())
    assert_nothing_left(slurm)
    log = (OUT / "rcd.log").read_text()
    assert log
    assert "Traceback" not in log
