"""Workers that are absent or unfit, and workers that come and go."""

import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from cases import ENDLESS, ROOT, assert_as_solved, run_ids, write_workflow
from distributed import Event
from processes import wait_until

import rcd_dist


def test_unfit_workers_are_named_before_any_work(cluster, rcd):
    command = ["run", write_workflow(), "--out", "out", "--scheduler", cluster.address]
    alone = rcd(*command, "--wait", 1)
    assert alone.status == 2
    assert re.search(r"Error: .* has no workers, after 1 s. Start one with `dask worker tcp:", alone.err)

    Path("lacking").mkdir()
    Path("lacking/rcd_dist.py").write_text("raise ModuleNotFoundError(\"No module named 'rcd_dist'\")")
    shutil.copytree(ROOT / "rcd_dist", "edited/rcd_dist")
    with Path("edited/rcd_dist/solvers/eicp/spg.py").open("a") as source:
        source.write("# edited")
    for folder, complaint in [
        ("lacking", r"worker tcp://\S+ lacks rcd_dist .* Install"),
        ("edited", r"worker odd at tcp://\S+ on \S+ has rcd_dist .*source .* Install the same"),
    ]:
        worker = cluster.add_worker("--name", "odd", env={"PYTHONPATH": str(Path(folder).absolute())})
        refused = rcd(*command)
        assert (refused.status, bool(re.search(complaint, refused.err))) == (2, True), refused.err
        assert worker.poll() is None
        worker.destroy()
    assert {path.name for path in Path("out").iterdir()} == {"plan.json", "rcd.replay", "results.zarr"}


@pytest.mark.parametrize(
    ("package", "version", "fits"),
    [("numba", "0.1.0", False), ("zarr", "2.18.0", False), ("zarr", "3.999.0", True)],
)
def test_which_versions_are_compatible(client, package, version, fits):
    def pretend(version):
        from rcd_dist.cluster.checks import versions

        real, versions()[package] = versions()[package], version
        return real

    address = min(client.nthreads())
    real = client.run(pretend, version, workers=[address])[address]
    try:
        if fits:
            assert rcd_dist.run(write_workflow(), "out", client).status == "converged"
        else:
            with pytest.raises(rcd_dist.InputError, match=f"{address} on .* has {package} {version}, and"):
                rcd_dist.run(write_workflow(), "out", client)
    finally:
        client.run(pretend, real, workers=[address])


def test_workers_that_cannot_see_the_folder_are_refused(client):
    with pytest.raises(rcd_dist.InputError, match=r"worker tcp://.* cannot see memory://only-here"):
        rcd_dist.run(write_workflow(), "memory://only-here", client)


def test_workers_join_and_retire_during_a_sweep(cluster, launcher, tripwire):
    workflow = write_workflow(top="seeds = 3\ncheckpoint_seconds = 0")
    tripwire.arm(run_ids(workflow)[1] + r"\.npz", 5)
    sweep = launcher.rcd("run", workflow, "--out", "out", "--scheduler", cluster.address)
    sweep.wait_to_say("has no workers. Start one")
    cluster.add_worker("--name", "first")
    sweep.wait_for(tripwire.held)
    cluster.add_worker("--name", "second")
    with cluster.connect(workers=2) as client:
        # Dask declines until the second is ready to take the first one's results.
        wait_until(lambda: client.retire_workers(names=["first"]))
    sweep.finish()
    dataset = rcd_dist.load_results("out")
    assert_as_solved(dataset, 3)
    assert list(dataset.worker.values) == ["first", "second", "second"]
    assert list(dataset.attempts.values) == [1, 1, 1]


def test_a_worker_that_something_else_has_filled_is_left_out(client, tripwire):
    def fill(dask_worker):
        limit, dask_worker.memory_manager.memory_limit = dask_worker.memory_manager.memory_limit, 10**8
        return limit

    workflow = write_workflow('A = { generator = "random_regular", n = [200, 300, 400] }', top="seeds = 3")
    tripwire.arm("/data/c/0", action="hold each")  # No matrix is finished, so no run can start too early.
    with ThreadPoolExecutor() as background:
        sweep = background.submit(rcd_dist.run, workflow, "out", client)
        wait_until(tripwire.waiting)
        full = max(threads := client.nthreads(), key=threads.get)
        limit = client.run(fill, workers=[full])[full]
        try:
            wait_until(lambda: client.run(lambda dask_worker: dask_worker.status.name)[full] == "paused")
            tripwire.disarm()
            dataset = sweep.result()
        finally:
            client.run(lambda dask_worker: setattr(dask_worker.memory_manager, "memory_limit", limit))
    assert_as_solved(dataset, 9)
    assert full not in dataset.worker.values


@pytest.mark.parametrize(("how", "status"), [(2, 130), (9, -9)], ids=["Ctrl-C", "kill"])
def test_no_run_outlives_its_client(client, launcher, how, status):
    def load(dask_worker):
        from rcd_dist.cluster.cache import CACHE

        return dask_worker.state.executing_count + len(CACHE.values)

    command = ["run", write_workflow(solver=ENDLESS), "--scheduler", client.scheduler.address]
    sweep = launcher.rcd(*command, frequent_progress=True)
    sweep.wait_to_say("iteration")
    assert any(client.run(load).values())
    sweep.send_signal(how)
    sweep.finish(status)
    wait_until(lambda: not any(client.run(load).values()))
    assert client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)) == 0
    assert rcd_dist.load_results("results/sweep").status == "pending"


def test_an_unfit_worker_that_joins_later_is_left_out(cluster, launcher, tripwire):
    Path("lacking").mkdir()
    Path("lacking/rcd_dist.py").write_text("raise ModuleNotFoundError(\"No module named 'rcd_dist'\")")
    cluster.add_worker("--name", "fit")
    tripwire.arm("/runs/")
    workflow = write_workflow('A = { generator = "random_regular", n = [200, 300] }', top="seeds = 6")
    sweep = launcher.rcd("run", workflow, "--out", "out", "--scheduler", cluster.address)
    sweep.wait_for(tripwire.held)
    cluster.add_worker(env={"PYTHONPATH": str(Path("lacking").absolute())})
    sweep.wait_to_say("lacks rcd_dist")
    tripwire.disarm()
    assert sweep.finish().count("The sweep goes on without it.") == 1
    dataset = rcd_dist.load_results("out")
    assert_as_solved(dataset, 12)
    assert (set(dataset.worker.values), set(dataset.attempts.values)) == ({"fit"}, {1})


def test_a_paused_worker_gives_back_the_task_that_it_holds(client, tripwire):
    def limit_to(limit, dask_worker):
        dask_worker.memory_manager.memory_limit = limit

    tripwire.arm("/runs/")
    with ThreadPoolExecutor() as background:
        (single,) = (address for address, threads in client.nthreads().items() if threads == 1)
        blocker = client.submit(Event("unblock", client).wait, workers=[single], pure=False)
        sweep = background.submit(rcd_dist.run, write_workflow(top="seeds = 20"), "out", client)
        try:
            wait_until(lambda: tripwire.held() and len(client.processing()[single]) == 2)
            client.run(limit_to, 10**8, workers=[single])
            Event("unblock", client).set()
            blocker.result()
            tripwire.disarm()
            assert_as_solved(sweep.result(200), 20)
        finally:
            Event("unblock", client).set()
            client.run(limit_to, 3 * 10**9)


def test_a_restart_of_the_cluster_is_survived(cluster, tripwire):
    cluster.add_worker(nanny=True)
    tripwire.arm("/runs/")
    with cluster.connect(workers=1) as client, ThreadPoolExecutor() as background:
        sweep = background.submit(
            rcd_dist.run, write_workflow(top="seeds = 4"), "out", scheduler=cluster.address
        )
        wait_until(tripwire.held)
        restart = background.submit(client.restart)
        wait_until(lambda: not any(client.processing().values()))
        tripwire.disarm()
        restart.result()
        assert_as_solved(sweep.result(), 4)
