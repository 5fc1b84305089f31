"""Where and when runs go."""

import operator
import os
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import xarray as xr
from cases import EXAMPLES, assert_as_solved, plan_of, write_workflow
from distributed import Event, KilledWorker, get_worker
from processes import wait_until

import rcd_dist
from rcd_dist.base.memory import machine_memory
from rcd_dist.base.progress import Display
from rcd_dist.cluster.connection import Connection
from rcd_dist.cluster.executor import Executor
from rcd_dist.cluster.internals import ask_scheduler
from rcd_dist.cluster.task import Task
from rcd_dist.sweep.graph import make_tasks

BUILD_STEPS = ["count", "begin", "block", "finish"]
SOLVER = "from rcd_dist.plugin import Solver\nclass Bad(Solver):\n"
TWO_ATTEMPTS = "import rcd_dist.cluster.task as task; task._MOST_INTERRUPTIONS = 2"
# Such a run stores one checkpoint, at which the tripwire can hold it.
ONE_CHECKPOINT = "checkpoint_seconds = 0\n[stop]\ntol = 0\nmax_iter = 1"


def spans(dataset):
    ends = dataset.finished_at.values.astype("int64") / 1e9
    return list(zip(ends - dataset.solve_seconds.values, ends, strict=True))


def most_at_once(dataset):
    return max(sum(start <= moment < end for start, end in spans(dataset)) for moment, _ in spans(dataset))


@pytest.mark.usefixtures("lasting_cache")
def test_a_worker_loads_a_matrix_once_and_the_client_never(client, launcher, tripwire):
    problems = f'A = [{{ generator = "random_regular", n = [200, 300, 400] }}, "{EXAMPLES}/path.mtx"]'
    workflow = write_workflow(problems, 'name = ["2cd", "dc"]', "seeds = 10")
    launcher.rcd("run", workflow, "--out", "out", "--scheduler", client.scheduler.address).finish()
    loads = Counter(tripwire.loads("out"))
    assert set(loads.values()) == {1}
    assert len({store for _, store in loads}) == 4
    assert {pid for pid, _ in loads} <= set(client.run(os.getpid).values())


@pytest.mark.usefixtures("lasting_cache")
def test_the_runs_of_a_matrix_stay_together(client, tripwire):
    """There are more matrices than a worker keeps, so any other order would load some twice."""
    problems = f'A = {{ generator = "random_regular", seed = {[*range(20)]}, n = 200 }}'
    rcd_dist.run(write_workflow(problems, 'name = ["2cd", "dc", "spg"]', "seeds = 2"), "out", client)
    assert set(Counter(tripwire.loads("out")).values()) == {1}


def test_long_runs_start_first(cluster):
    cluster.add_worker()
    solver = 'name = "2cd"\nstop = { tol = 0, max_iter = [3, 3000, 100] }'
    dataset = rcd_dist.run(write_workflow(solver=solver, top="seeds = 2"), "out", scheduler=cluster.address)
    assert list(dataset.sortby("finished_at").max_iter.values) == [3000, 3000, 100, 100, 3, 3]


def admitted_runs(client, tripwire):
    """Returns the held runs, once each thread with a task is either held or has been told to wait."""

    def count(dask_scheduler):
        (plugin,) = (plugin for name, plugin in dask_scheduler.plugins.items() if name.startswith("rcd_dist"))
        busy = sum(min(worker.nthreads, len(worker.processing)) for worker in dask_scheduler.workers.values())
        requests = [request for machine in plugin.requests.values() for request in machine.values()]
        return busy - sum(not request.is_granted for request in requests)

    def all_that_may_run():
        held = tripwire.waiting()
        return held if len(held) == client.run_on_scheduler(count) else []

    return wait_until(all_that_may_run)


def test_exclusive_and_threads_hold_between_two_sweeps(client, tripwire):
    def count_runs(dask_scheduler):
        return sum(task.prefix.name == "solve_spg" for task in dask_scheduler.tasks.values())

    def sweep_of(link):
        return link.readlink().parents[1].name

    # With the matrix built, no sweep needs a thread before its first run.
    rcd_dist.run(write_workflow(), "first", client, matrices="shelf")
    texts = {"plain": ("", 1), "exclusive": ("exclusive = true", 1), "wide": ("", 2)}
    for name, (top, threads) in texts.items():
        solver = f'name = "spg"\nthreads = {threads}'
        Path(write_workflow(solver=solver, top=f"{top}\nseeds = 6\n{ONE_CHECKPOINT}")).rename(f"{name}.toml")
    weights = {"plain": 1, "wide": 2, "exclusive": 3}  # The cluster has three threads.
    loads, order = [], []
    tripwire.arm("/checkpoints/", action="hold each")
    with ThreadPoolExecutor() as background:
        sweeps = [
            background.submit(rcd_dist.run, f"{name}.toml", name, client, matrices="shelf") for name in texts
        ]
        try:
            wait_until(lambda: client.run_on_scheduler(count_runs) == 18)
            while len(order) < 18:
                held = sorted(admitted_runs(client, tripwire), key=lambda link: link.lstat().st_mtime_ns)
                loads.append(sum(weights[sweep_of(link)] for link in held))
                order.append(sweep_of(held[0]))
                held[0].unlink()
        finally:
            tripwire.disarm()
    assert [set(sweep.result().status.values) for sweep in sweeps] == [{"max_iter"}] * 3
    assert max(loads) == 3
    assert order != sorted(order, key=order.index), "the sweeps did not overlap"


def test_each_run_is_one_queued_task_and_a_failure_is_an_erred_one(client, tripwire):
    def count(dask_scheduler):
        tasks = dask_scheduler.tasks.values()
        assert not any(task.worker_restrictions or task.resource_restrictions for task in tasks)
        return Counter((task.prefix.name, task.state) for task in tasks)

    Path("bad.py").write_text(f"{SOLVER}    name = 'bad'\n    def advance(self): 1 / 0\n")
    # Dask would not queue tasks that depend on so many others.
    problems = f'A = {{ generator = "random_regular", seed = {[*range(6)]}, n = 200 }}'
    solvers = 'name = "bad"\nstop.tol = 0\n[[solver]]\nname = "2cd"'
    workflow = write_workflow(problems, solvers, 'plugins = ["bad.py"]\nseeds = 3\nexclusive = true')
    tripwire.arm(r"/runs/\w+\.json")
    with ThreadPoolExecutor() as background:
        sweep = background.submit(rcd_dist.run, workflow, "out", client)
        try:
            wait_until(tripwire.held)
            wait_until(lambda: client.run_on_scheduler(count)["solve_bad", "erred"] == len(failures()) > 0)
            tasks = client.run_on_scheduler(count)
        finally:
            tripwire.disarm()
    totals = Counter(name for name, _ in tasks.elements())
    assert totals == {"solve_bad": 18, "solve_2cd": 18} | {f"build_{step}": 6 for step in BUILD_STEPS}
    states = {state for _, state in tasks}
    assert "queued" in states
    assert "no-worker" not in states
    assert Counter(sweep.result().status.values) == {"failed": 18, "converged": 18}


def failures():
    return list(Path("out/runs").glob("*.failed.json"))


def test_runs_start_while_another_matrix_is_built(client, tripwire):
    tripwire.arm(r"-n300-.*/data/c/0")
    workflow = write_workflow('A = { generator = "random_regular", n = [200, 300] }', top="seeds = 4")
    with ThreadPoolExecutor() as background:
        sweep = background.submit(rcd_dist.run, workflow, "out", client)
        try:
            wait_until(lambda: tripwire.held() and len(list(Path("out/runs").glob("*.json"))) == 4)
        finally:
            tripwire.disarm()
    assert_as_solved(sweep.result(), 8)


def test_another_clients_task_does_not_delay_the_sweep(client):
    (single,) = (address for address, threads in client.nthreads().items() if threads == 1)
    release = Event("release", client)
    others = client.submit(release.wait, workers=[single], pure=False)
    try:
        assert_as_solved(rcd_dist.run(write_workflow(top="seeds = 10"), "out", client), 10)
    finally:
        release.set()
    assert others.result()


def test_another_clients_deadly_task_is_not_blamed_on_our_runs(cluster, tripwire, monkeypatch):
    def die_when_a_task_waits(runs):
        worker = get_worker()
        while len(list(runs.glob("*.json"))) < 4:
            # The counts agree once the scheduler knows that all earlier tasks have ended.
            assigned = ask_scheduler(worker, "processing")[worker.address]
            if len(assigned) == 1 + len(worker.state.ready) > 1:
                break
        os._exit(1)

    cluster.add_worker(nanny=True)
    tripwire.arm("/runs/")
    # With no second chances, a single wrong blame would fail a run.
    monkeypatch.setattr("rcd_dist.cluster.executor._MOST_RESUBMISSIONS", 0)
    with cluster.connect(workers=1) as other, ThreadPoolExecutor() as background:
        other.run_on_scheduler(lambda dask_scheduler: setattr(dask_scheduler, "allowed_failures", 0))
        sweep = background.submit(
            rcd_dist.run, write_workflow(top="seeds = 4"), "out", scheduler=cluster.address
        )
        wait_until(tripwire.held)
        # It comes next on the worker, and a task of ours waits behind it.
        deadly = other.submit(die_when_a_task_waits, Path("out/runs").absolute(), priority=9)
        wait_until(lambda: deadly.key in next(iter(other.processing().values())))
        tripwire.disarm()
        assert isinstance(deadly.exception(), KilledWorker)
        assert_as_solved(sweep.result(), 4)
    assert set(sweep.result().attempts.values) == {1}


def test_only_a_large_sweep_is_batched_and_a_deadly_run_still_fails_alone(cluster, tripwire, monkeypatch):
    workflow = write_workflow(top="seeds = 12")
    plan = plan_of(workflow)
    for most, tasks in ((12, 12), (11, 6), (4, 4)):
        monkeypatch.setattr("rcd_dist.sweep.graph.MOST_TASKS", most)
        assert len(make_tasks(plan, 0, may_batch=True)[1]) == tasks
    tripwire.arm(rf"/runs/{plan.runs[4].run_id}\.json", action="kill")
    for _ in range(2):
        cluster.add_worker("--preload", TWO_ATTEMPTS, nanny=True)
    dataset = rcd_dist.run(workflow, "out", scheduler=cluster.address)
    assert list(dataset.seed[dataset.status != "converged"]) == [4]
    assert_as_solved(dataset.drop_isel(run=4), 11)


def test_a_run_goes_to_the_only_worker_that_it_fits(cluster):
    cluster.add_worker("--name", "small", memory="600MB")
    cluster.add_worker("--name", "large")
    problem = 'A = { generator = "random_regular", n = 2e6, p = 2 }'
    workflow = write_workflow(problem, 'name = "cg"', "seeds = 4\n[stop]\ntol = 0\nmax_iter = 1")
    with cluster.connect(workers=2) as client:
        dataset = rcd_dist.run(workflow, "out", client)
    assert (set(dataset.status.values), set(dataset.worker.values)) == ({"max_iter"}, {"large"})


def test_workers_share_the_memory_of_their_machine(cluster):
    for _ in range(2):
        cluster.add_worker(memory="0")
    with (
        cluster.connect(workers=2) as client,
        Executor(Connection(client), [], None, Display(), "0" * 32) as executor,
    ):
        limits = [
            executor.compute(Task("limit", str(n), operator.attrgetter("memory.limit"))) for n in range(2)
        ]
    assert limits == [pytest.approx(machine_memory() / 2)] * 2


def test_without_exclusive_every_thread_has_a_run(client, tripwire):
    tripwire.arm("/checkpoints/", action="hold each")
    with ThreadPoolExecutor() as background:
        workflow = write_workflow(top=f"seeds = 9\n{ONE_CHECKPOINT}")
        sweep = background.submit(rcd_dist.run, workflow, "out", client)
        try:
            wait_until(lambda: len(tripwire.waiting()) == 3)
        finally:
            tripwire.disarm()
    dataset = sweep.result()
    assert most_at_once(dataset) <= dataset.concurrent_runs.max() == 3
    assert set(dataset.worker.values) == set(client.nthreads())
    assert set(dataset.status.values) == {"max_iter"}


def test_the_runs_of_two_sweeps_are_admitted_by_memory(cluster):
    """Eight threads would need about 1.2 GB for these runs, and Dask would pause the worker at 0.72 GB."""
    worker = cluster.add_worker(threads=8, memory="900MB")
    problem = 'A = { generator = "random_regular", n = 2e6, p = 2 }'
    workflow = write_workflow(problem, 'name = "cg"', "seeds = 4\n[stop]\ntol = 0\nmax_iter = 3")
    with cluster.connect(workers=1) as client, ThreadPoolExecutor() as background:
        sweeps = [background.submit(rcd_dist.run, workflow, out, client) for out in ("one", "two")]
        dataset = xr.concat([sweep.result() for sweep in sweeps], "run")
    assert set(dataset.status.values) == {"max_iter"}
    assert most_at_once(dataset) <= 2
    assert "Pausing" not in worker.output
