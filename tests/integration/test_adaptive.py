"""Detached sweeps on clusters that shrink to no workers when they look idle."""

import asyncio
from pathlib import Path

import pytest
from cases import assert_as_solved, write_workflow
from distributed import Adaptive, Client, LocalCluster, Scheduler, SpecCluster, Worker
from processes import wait_until

import rcd_dist
from rcd_dist.cluster import internals
from rcd_dist.cluster.connection import register_plugin

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


class Counting(Adaptive):
    decisions = 0

    async def recommendations(self, target):
        self.decisions += 1
        return await super().recommendations(target)

    def wait_for_chance_to_retire(self):
        enough = self.decisions + 3 * self.wait_count
        wait_until(lambda: self.decisions > enough)


def adapt(cluster):
    return cluster.adapt(Adaptive=Counting, minimum=0, maximum=1, interval="50ms", wait_count=6)


def test_the_supervisor_stays_while_it_has_no_tasks(tripwire, rcd, monkeypatch):
    for name, value in tripwire.env.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr("rcd_dist.results.lease._STALE_SECONDS", 0)  # The command need not wait for a sign.
    solver = 'name = "dc"\nmu_per_n = { tune = [0.01, 50], log = true }'
    workflow = write_workflow(solver=solver, top="tuning.trials = 4")
    with LocalCluster(n_workers=0, threads_per_worker=1, **LOOPBACK) as cluster:
        adaptive = adapt(cluster)
        tripwire.arm("/leases/")  # Before the first task.
        command = ["run", workflow, "--out", "out", "--scheduler", cluster.scheduler_address, "--detach"]
        assert rcd(*command).status == 0
        supervisors = set()
        # Then between two rounds of trials, and after the last run.
        for following in (r"/plan\.json", r"/results\.zarr", "nothing more"):
            supervisors.add((held := wait_until(tripwire.held)).pid)
            before = list(adaptive.log)
            adaptive.wait_for_chance_to_retire()
            assert (len(cluster.scheduler.workers), list(adaptive.log)) == (1, before)
            tripwire.arm(following)
            tripwire.release(held)
        wait_until(lambda: not cluster.scheduler.workers and not cluster.scheduler.tasks)
    assert len(supervisors) == 1
    assert_as_solved(rcd_dist.load_results("out"), 5)


async def stay_until_told(dask_worker):
    Path(f"on-{dask_worker.name}").touch()
    while not Path("done").exists():
        if dask_worker.status.name != "running":
            return False
        await asyncio.sleep(0.02)
    return True


def supervisors():
    return [file.name.removeprefix("on-") for file in Path().glob("on-*")]


@pytest.fixture
def threaded():
    """A cluster with no workers so far, which starts them in this process."""
    scheduler, worker = {"cls": Scheduler, "options": LOOPBACK}, {"cls": Worker, "options": LOOPBACK}
    with SpecCluster(scheduler=scheduler, worker=worker) as cluster:
        yield cluster


def keep_running(cluster, function):
    with Client(cluster, set_as_default=False) as client:
        internals.keep_running(client, register_plugin(client), function)


def test_a_supervisor_that_is_lost_is_replaced(threaded):
    adapt(threaded)
    keep_running(threaded, stay_until_told)
    (first,) = wait_until(supervisors)
    Path(f"on-{first}").unlink()
    threaded.sync(threaded.scale_down, [int(first)])
    wait_until(supervisors)
    Path("done").touch()
    wait_until(lambda: not threaded.scheduler.workers and not threaded.scheduler.tasks)


def test_no_worker_is_kept_for_a_sweep_that_all_refuse(threaded):
    with Client(threaded, set_as_default=False) as client:
        threaded.scheduler.plugins[register_plugin(client)].most_refusals = 0
    adapt(threaded)
    keep_running(threaded, Path("refused").touch)
    wait_until(Path("refused").exists)
    wait_until(lambda: not threaded.scheduler.workers and not threaded.scheduler.tasks)


def test_the_supervisors_whole_job_stays(threaded):
    names = {"job-0-0", "job-0-1", "job-1-0", "job-1-1"}
    threaded.worker_spec.update(dict.fromkeys(names, threaded.new_spec))
    threaded.scale(len(names))
    wait_until(lambda: len(threaded.scheduler.running) == len(names))
    keep_running(threaded, stay_until_told)
    (name,) = wait_until(supervisors)
    retired = threaded.sync(threaded.scheduler_comm.workers_to_close, target=0, attribute="name")
    Path("done").touch()
    assert names - set(retired) == {f"{name[:-1]}0", f"{name[:-1]}1"}
