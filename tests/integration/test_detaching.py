"""Sweeps that outlive their client: `rcd run --detach`, attaching, `rcd status` and `rcd cancel`."""

import re
import signal
from contextlib import suppress
from pathlib import Path

import distributed
import psutil
import pytest
import xarray as xr
from cases import ENDLESS, assert_as_solved, run_command, run_ids, write_workflow
from processes import is_alive, wait_until

import rcd_dist
from rcd_dist.base.progress import Display
from rcd_dist.cluster.connection import Connection
from rcd_dist.cluster.executor import Executor
from rcd_dist.cluster.task import Task


def wait_for_dataset():
    wait_until(lambda: Path("out/results.zarr").exists() and not Path("out/leases").exists())
    return xr.open_zarr("out/results.zarr", consolidated=False).load()


def task_count(client):
    return client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))


def test_tasks_that_end_before_they_are_handed_over_do_not_stay_on_the_scheduler(client, monkeypatch):
    def late(futures, fire_and_forget=distributed.fire_and_forget):
        wait_until(lambda: all(future.done() for future in futures))
        fire_and_forget(futures)

    monkeypatch.setattr(distributed, "fire_and_forget", late)
    tasks = [Task("quick", "good", bool), Task("quick", "bad", len)]
    with Executor(Connection(client), [], None, Display(), "0" * 32, outlives_client=True) as executor:
        assert {task.name for task, error in executor.as_completed(tasks) if error} == {"bad"}
    wait_until(lambda: task_count(client) == 0)


def test_a_running_cluster_finishes_the_sweep_alone(client, launcher, tripwire, rcd):
    command = run_command(client, seeds=5)
    tripwire.arm("/runs/")
    first = launcher.rcd(*command, "--detach")
    assert "is detached" in first.finish()
    first.destroy()
    wait_until(tripwire.held)
    assert "The sweep is running, detached: a worker" in rcd("status", "out").out
    assert "running already" in rcd(*command, "--detach").out

    watcher = launcher.rcd(*command)
    watcher.wait_to_say("Attaching")
    watcher.send_signal(signal.SIGINT)
    watcher.finish(130)
    Path("other.toml").write_text(Path("sweep.toml").read_text().replace("seeds = 5", "seeds = 6"))
    assert "another sweep is writing" in rcd("run", "other.toml", *command[2:]).err

    tripwire.disarm()
    dataset = wait_for_dataset()
    assert_as_solved(dataset, 5)
    assert set(dataset.attempts.values) == {1}
    assert "The sweep is not running." in rcd("status", "out").out
    wait_until(lambda: not task_count(client))
    assert Path("out/rcd.log").read_text().splitlines()[-1].startswith("Results: ")


def test_the_same_command_attaches_and_shows_the_results(client, launcher, tripwire, rcd):
    command = run_command(client, seeds=2)
    tripwire.arm("/runs/")
    assert rcd(*command, "--detach").status == 0
    watcher = launcher.rcd(*command, frequent_progress=True)
    watcher.wait_to_say("1/2 in")
    tripwire.disarm()
    assert "2 runs: 2 converged" in watcher.finish()


@pytest.mark.parametrize("flags", [["--detach"], []], ids=["detached", "plain"])
def test_cancel_acts_like_ctrl_c(client, launcher, rcd, flags):
    workflow = write_workflow(solver=ENDLESS, top="seeds = 7\ncheckpoint_seconds = inf")
    sweep = launcher.rcd("run", workflow, "--out", "out", "--scheduler", client.scheduler.address, *flags)
    log = Path("out/rcd.log") if flags else sweep.log
    wait_until(lambda: log.exists() and "iteration" in log.read_text())
    assert "has stopped" in rcd("cancel", "out").out
    assert set(xr.open_zarr("out/results.zarr", consolidated=False).status.values) == {"pending"}
    assert list(Path("out/checkpoints").glob("*.npz"))
    sweep.finish(0 if flags else 130)
    wait_until(lambda: not task_count(client))
    assert "No sweep is running" in rcd("cancel", "out").out
    assert rcd("cancel", "mistyped").status == 2


def test_a_run_that_kills_the_supervising_worker_fails_alone(cluster, tripwire, rcd):
    workflow = write_workflow(top="seeds = 4")
    tripwire.arm(rf"/runs/{run_ids(workflow)[1]}\.json", action="kill")
    cluster.add_worker(nanny=True)
    assert rcd("run", workflow, "--out", "out", "--scheduler", cluster.address, "--detach").status == 0
    dataset = wait_for_dataset()
    assert list(dataset.status.values) == ["converged", "failed", "converged", "converged"]
    assert list(dataset.attempts.values) == [1, 4, 1, 1]


def test_the_sweep_moves_when_its_worker_retires(cluster, tripwire, rcd):
    workflow = write_workflow(top="seeds = 3\ncheckpoint_seconds = 0")
    tripwire.arm(run_ids(workflow)[1] + r"\.npz", 5)
    cluster.add_worker("--name", "first")
    assert rcd("run", workflow, "--out", "out", "--scheduler", cluster.address, "--detach").status == 0
    wait_until(tripwire.held)
    cluster.add_worker("--name", "second")
    with cluster.connect(workers=2) as client:
        wait_until(lambda: client.retire_workers(names=["first"]))
    assert_as_solved(wait_for_dataset(), 3)
    assert "The worker second supervises" in Path("out/rcd.log").read_text()


def test_a_busy_worker_takes_over_from_a_dead_one(cluster, rcd):
    workers = {name: cluster.add_worker("--name", name) for name in ("first", "second")}
    workflow = write_workflow(solver=ENDLESS, top="seeds = 6")
    with cluster.connect(workers=2) as client:
        assert rcd("run", workflow, "--out", "out", "--scheduler", cluster.address, "--detach").status == 0
        wait_until(
            lambda: Path("out/rcd.log").exists() and Path("out/rcd.log").read_text().count("iteration") > 1
        )
        workers.pop(re.search(r"worker (\w+) supervises", Path("out/rcd.log").read_text())[1]).destroy()
        assert "The sweep is running" in rcd("status", "out").out
        assert "has stopped" in rcd("cancel", "out").out
        wait_until(lambda: not task_count(client))
    assert set(wait_for_dataset().status.values) == {"pending"}


def test_a_dead_detached_sweep_is_taken_over(cluster, client, tripwire, rcd, monkeypatch):
    monkeypatch.setattr("rcd_dist.results.lease._STALE_SECONDS", 1)
    command = ["run", write_workflow(top="seeds = 2"), "--out", "out", "--scheduler"]
    tripwire.arm("/runs/")
    worker = cluster.add_worker()
    assert rcd(*command, cluster.address, "--detach").status == 0
    wait_until(tripwire.held)
    worker.destroy()
    assert "is not running: its cluster has gone" in rcd("status", "out").out
    assert "no sign of life" in rcd(*command, client.scheduler.address).err
    assert_as_solved(wait_for_dataset(), 2)


def test_a_background_process_owns_a_local_cluster(launcher, tripwire, rcd):
    tripwire.arm("/runs/")
    first = launcher.rcd("run", write_workflow(top="seeds = 2"), "--out", "out", "--workers", 1, "--detach")
    assert "Starting 1 local worker" in first.finish()
    first.destroy()
    owner = psutil.Process(int(re.search(r"running, detached: process (\d+)", rcd("status", "out").out)[1]))
    try:
        wait_until(tripwire.held)
        family = [owner, *owner.children(recursive=True)]
        tripwire.disarm()
        assert_as_solved(wait_for_dataset(), 2)
        wait_until(lambda: not any(map(is_alive, family)))
    finally:
        with suppress(psutil.NoSuchProcess):
            owner.kill()
    assert "2 runs: 2 converged" in Path("out/rcd.log").read_text()


def test_bad_input_is_reported_before_the_command_returns(rcd):
    Path("bad.mtx").write_text("%%MatrixMarket matrix coordinate real general\n2 2 1\n1 x 1\n")
    result = rcd("run", write_workflow('A = "bad.mtx"'), "--out", "out", "--detach")
    assert (result.status, "Error: " in result.err, "bad.mtx" in result.err) == (2, True, True)
    with pytest.raises(rcd_dist.InputError, match="no results"):
        rcd_dist.load_results("out")


def test_a_detached_sweep_tunes_to_the_end(client, rcd):
    solver = 'name = "dc"\nmu_per_n = { tune = [0.01, 50], log = true }'
    workflow = write_workflow(solver=solver, top="tuning.trials = 8")
    ended = rcd("run", workflow, "--out", "out", "--scheduler", client.scheduler.address, "--detach")
    assert "is detached" in ended.out
    dataset = wait_for_dataset()
    assert dataset.role.values.tolist() == ["trial"] * 8 + ["final"]
    assert_as_solved(dataset, 9)
