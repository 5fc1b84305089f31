"""kill -9 of each kind of process, at each stage of a sweep."""

import json
import re
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import xarray as xr
from cases import ENDLESS, ROOT, assert_as_solved, run_ids, stamps, write_workflow
from distributed import Client, Future
from processes import Cluster, is_alive, wait_until

import rcd_dist

SWEEP = {
    "problem": 'A = { generator = "random_regular", n = [300, 2000] }',
    "solver": 'name = ["2cd", "spg"]',
    "top": "seeds = 2\ncheckpoint_seconds = 0\n[stop]\ntol = 0\nmax_iter = 20",
}
BUILD, DATASET = [r"/data/c/0"], [r"/results\.zarr"]


@pytest.fixture
def late_run():
    """Midway through the last of the four runs on a matrix."""
    return run_ids(write_workflow(**SWEEP))[3] + r"\.npz", 10


def checkpointed_times():
    """Measured times never repeat, so they tell a run that went on from one that began again."""
    times = {}
    for file in Path("out/checkpoints").glob("*.npz"):
        with zipfile.ZipFile(file) as archive:
            times[file.stem] = json.loads(archive.read("header.json"))["values"]["trace.seconds"]
    assert times
    return times


def assert_nothing_lost(finished, checkpointed):
    dataset = xr.open_zarr("out/results.zarr", consolidated=False).load()
    assert_as_solved(dataset, 8)
    assert finished
    assert finished.items() <= stamps("out/runs").items()
    for run_id, times in checkpointed.items():
        assert dataset.trace_seconds[dataset.run_id == run_id][0, : len(times)].values.tolist() == times
    assert (len(stamps("out/runs")), list(Path().glob("out/checkpoints/*.npz"))) == (8, [])
    assert {path.name for path in Path("out").iterdir()} == {
        "checkpoints",
        "matrices",
        "plan.json",
        "rcd.replay",
        "results.zarr",
        "runs",
    }
    return dataset


def finished_records():
    return {file: time for file, time in stamps("out/runs").items() if file.suffix == ".json"}


def test_a_worker(cluster, launcher, tripwire, late_run):
    nanny = cluster.add_worker(nanny=True)
    tripwire.arm(*BUILD)
    sweep = launcher.rcd("run", "sweep.toml", "--out", "out", "--scheduler-file", cluster.file)
    for following in (late_run, DATASET):
        worker = sweep.wait_for(tripwire.held)
        if following == DATASET:
            saved = finished_records(), checkpointed_times()
        tripwire.arm(*following)  # before the kill, so that the next worker cannot get there first
        worker.kill()
        tripwire.release(worker)
    sweep.wait_for(tripwire.held)
    nanny.destroy()
    tripwire.disarm()
    sweep.finish()
    assert sorted(assert_nothing_lost(*saved).attempts.values) == [1] * 7 + [2]


def test_the_scheduler(cluster, launcher, tripwire, late_run):
    for stage in (BUILD, late_run, DATASET):
        if stage != BUILD:
            cluster.start_scheduler()
        worker = cluster.add_worker()
        tripwire.arm(*stage)
        sweep = launcher.rcd("run", "sweep.toml", "--out", "out", "--scheduler-file", cluster.file)
        sweep.wait_for(tripwire.held)
        cluster.scheduler.destroy()
        if stage == late_run:
            saved = finished_records(), checkpointed_times()
        if stage == DATASET:
            tripwire.disarm()
            sweep.finish()
        else:
            assert re.search("Error: the scheduler at .* has gone.* Finished runs are kept", sweep.finish(2))
            assert "pending" in xr.open_zarr("out/results.zarr", consolidated=False).status.values
            tripwire.disarm()
        worker.wait()
    assert_nothing_lost(*saved)


@pytest.mark.parametrize(
    ("owner", "method"),
    [(Client, "run_on_scheduler"), (Client, "register_plugin"), (Future, "result"), (Client, "submit")],
    ids=["check", "plug-in", "import", "hand-over"],
)
def test_the_scheduler_just_before_a_request(cluster, rcd, monkeypatch, owner, method):
    request = getattr(owner, method)

    def too_late(caller, *arguments, **options):
        cluster.scheduler.destroy()
        client = caller.client if owner is Future else caller
        client._timeout = client.rpc.timeout = 0.1  # Dask would try to reach it again for 10 seconds.
        return request(caller, *arguments, **options)

    cluster.add_worker()
    workflow = write_workflow(problem=f'A = "{ROOT}/data/examples/path.mtx"')
    monkeypatch.setattr(owner, method, too_late)
    ended = rcd("run", workflow, "--scheduler", cluster.address, "--detach")
    assert ended.status == 2
    assert re.search("Error: .*the scheduler at .* has gone", ended.err)


def test_the_client(client, launcher, tripwire, rcd, late_run):
    command = ["run", "sweep.toml", "--out", "out", "--scheduler", client.scheduler.address]
    for stage in (BUILD, late_run, DATASET):
        tripwire.arm(*stage)
        sweep = launcher.rcd(*command)
        sweep.wait_for(tripwire.held)
        sweep.destroy()
        wait_until(lambda: not any(client.processing().values()))
        if stage == late_run:
            saved = finished_records(), checkpointed_times()
        tripwire.disarm()
        wait_until(
            lambda: not any(client.run(lambda dask_worker: dask_worker.state.executing_count).values())
        )
        assert rcd_dist.load_results("out").sizes["run"] == 8
    assert rcd(*command).status == 0
    assert_nothing_lost(*saved)


def test_a_local_cluster_ends_with_its_client(launcher, tripwire, client, late_run):
    tripwire.arm(*late_run)
    sweep = launcher.rcd("run", "sweep.toml", "--out", "out", "--workers", 1)
    sweep.wait_for(tripwire.held)
    family = sweep.children(recursive=True)
    sweep.kill()
    wait_until(lambda: not any(map(is_alive, family)))
    saved = finished_records(), checkpointed_times()
    rcd_dist.run("sweep.toml", "out", client)
    assert_nothing_lost(*saved)


def test_a_run_that_kills_its_worker_fails_alone_and_is_tried_again(client, cluster, tripwire):
    workflow = write_workflow(top="seeds = 12")
    deadly = run_ids(workflow)[3]
    tripwire.arm(rf"/runs/{deadly}\.json", action="kill")
    for _ in range(2):
        cluster.add_worker(threads=3, nanny=True)
    with cluster.connect(workers=2) as fragile:
        dataset = rcd_dist.run(workflow, "out", fragile)
    assert list(dataset.run_id[dataset.status != "converged"].values) == [deadly]
    assert (dataset.status[3], "its worker died each time" in dataset.message.values[3]) == ("failed", True)
    tripwire.disarm()
    again = rcd_dist.run(workflow, "out", client)
    assert_as_solved(again, 12)
    assert again.attempts[3] == dataset.attempts[3] + 1 > 4


def test_runs_that_only_wait_on_a_worker_are_not_blamed_for_its_death(cluster, tripwire):
    def ask(dask_scheduler):
        (plugin,) = (plugin for name, plugin in dask_scheduler.plugins.items() if name.startswith("rcd_dist"))
        requests = [request for machine in plugin.requests.values() for request in machine.values()]
        blame = [(history["deaths"], history["interruptions"]) for history in plugin.history.values()]
        return sum(not request.is_granted for request in requests), blame

    # Dask releases a dead worker's tasks in any order, so many wait: one of them may follow the running one.
    workflow = write_workflow(top="seeds = 16\nexclusive = true")
    tripwire.arm("/runs/")
    worker = cluster.add_worker(threads=16)
    with cluster.connect(workers=1) as fragile, ThreadPoolExecutor() as background:
        sweep = background.submit(rcd_dist.run, workflow, "out", fragile)
        wait_until(lambda: tripwire.held() and fragile.run_on_scheduler(ask)[0] == 15)
        worker.destroy()
        wait_until(lambda: not fragile.nthreads())
        _, blame = fragile.run_on_scheduler(ask)
        tripwire.disarm()
        cluster.add_worker()
        assert_as_solved(sweep.result(), 16)
    assert blame == [(1, 1)]


def test_a_supervisor_is_replaced_by_a_worker_that_joined_after_the_others_died(tmp_path, rcd):
    def supervisors():
        log = Path("out/rcd.log")
        return re.findall(r"worker (\w+) supervises", log.read_text()) if log.exists() else []

    # With this limit, one call to a dead worker would hold up the sweep for good.
    with Cluster(tmp_path / "cluster", {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "1h"}) as cluster:
        workers = {name: cluster.add_worker("--name", name) for name in ("first", "second")}
        with cluster.connect(workers=2) as client:
            command = ["run", write_workflow(solver=ENDLESS), "--out", "out", "--scheduler", cluster.address]
            assert rcd(*command, "--detach").status == 0
            supervisor = workers.pop(wait_until(supervisors)[0])
            workers.popitem()[1].destroy()
            wait_until(lambda: len(client.nthreads()) == 1)
        supervisor.destroy()
        cluster.add_worker("--name", "third")
        wait_until(lambda: "third" in supervisors())


def test_a_few_random_kills(launcher):
    output = launcher.start(sys.executable, ROOT / "benchmarks/kills.py", "--kills", 3, "--seed", 3).finish()
    assert re.search(r"Kills: 3\. Sweeps: \d+, of which faulty: 0\. Runs: \d\d+\.", output)


def test_a_path_goes_on_after_a_kill_with_the_same_numbers(launcher, tripwire, client):
    workflow = write_workflow(
        'kind = "lasso"\ndata = { generator = "random_regression", m = 60, n = 40 }\n'
        'alpha_ratio = [0.5, 0.2, 0.1, 0.05]\nwarm_start = "alpha"',
        'name = "1cd"',
        top="checkpoint_seconds = 0\n[stop]\ntol = 0\nmax_iter = 20",
    )
    tripwire.arm(run_ids(workflow)[2] + r"\.npz", 10)
    sweep = launcher.rcd("run", workflow, "--out", "out", "--workers", 1)
    sweep.wait_for(tripwire.held)
    family = sweep.children(recursive=True)
    sweep.kill()
    wait_until(lambda: not any(map(is_alive, family)))
    finished, [times] = stamps("out/runs"), checkpointed_times().values()
    resumed, whole = (rcd_dist.run(workflow, out, client) for out in ("out", "whole"))
    assert len(finished) == 2
    assert finished.items() <= stamps("out/runs").items()
    assert resumed.trace_seconds.values[2, : len(times)].tolist() == times
    xr.testing.assert_equal(resumed.trace_objective, whole.trace_objective)
