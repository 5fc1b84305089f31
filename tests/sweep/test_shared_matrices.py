"""Built-in runs on a large matrix are threads of one local worker, and other runs keep their processes."""

import numpy as np
import pytest
from cases import plan_of, regular

import rcd_dist
from rcd_dist.cluster import choice
from rcd_dist.cluster.choice import ClusterChoice
from rcd_dist.plugin import Solver
from rcd_dist.sweep.graph import make_tasks
from rcd_dist.sweep.planning import local_clusters
from rcd_dist.sweep.worker.tasks import RunSettings

GB = 10**9


class Idle(Solver):
    name = "idle"

    def advance(self):
        pass


def sweep(n=10**7, solver="2cd", seeds=64, **more):
    problem = {"A": {"generator": "random_regular", "n": n}}
    return {"seeds": seeds, "problem": problem, "solver": {"name": solver}} | more


@pytest.fixture
def parts(monkeypatch):
    def of(workflow, cores, memory, workers=None):
        monkeypatch.setattr("dask.system.CPU_COUNT", cores)
        monkeypatch.setattr(choice, "machine_memory", lambda: int(memory * GB))
        found = local_clusters.local_parts(plan_of(workflow), ClusterChoice(workers=workers))
        return [(len(part.plan.missing), *part.size) for part in found]

    return of


@pytest.mark.parametrize(
    ("workflow", "machine", "expected"),
    [
        (sweep(), (2, 24), [(64, 1, 2)]),
        (sweep(), (32, 32), [(64, 4, 8)]),
        (sweep(), (2, 3), [(64, 1, 2)]),  # One copy fits, with no layout.
        (sweep(), (2, 2.4), [(64, 1, 1)]),
        (sweep(), (2, 24, 2), [(64, 2, 1)]),  # The user has asked for processes.
        (sweep(), (2, 4, 2), [(64, 1, 2)]),
        (sweep(10**6), (2, 24), [(64, 2, 1)]),
        (sweep(10**6), (2, 1.2), [(64, 1, 2)]),
        (sweep(1000), (2, 1), [(64, 1, 1)]),
        (sweep([1000, 10**7]), (2, 24), [(64, 2, 1), (64, 1, 2)]),
        (sweep(solver=["2cd", Idle]), (2, 24), [(64, 2, 1), (64, 1, 2)]),
        (sweep(solver="lbfgsb"), (2, 24), [(64, 2, 1)]),
        (sweep(metrics={"top": lambda x, problem: x.max()}), (2, 24), [(64, 2, 1)]),
        (sweep(seeds=1), (2, 24), [(1, 2, 1)]),  # Both build the matrix.
    ],
)
def test_the_local_clusters(parts, workflow, machine, expected):
    assert parts(workflow, *machine) == expected


@pytest.mark.parametrize(
    ("room", "threads", "expected"),
    [(19, 1, False), (20, 1, True), (20, 2, False), (21, 2, True), (24, 32, False)],
)
def test_a_layout_must_not_keep_half_the_threads_idle(room, threads, expected):
    settings = RunSettings(None, "", 60, 0, layout_bytes=10, largest_run=10, largest_working=1)
    assert settings.may_lay_out(room, threads) is expected


@pytest.mark.parametrize(
    ("workflow", "threads", "tasks"),
    [
        (sweep(1000, seeds=2000), 2, 400),
        (sweep(1000, seeds=2000), 8, 2000),
        (sweep(1000, seeds=2000), 0, 2000),
        (sweep(10**6, seeds=2000), 2, 2000),
        (sweep(1000, Idle, 2000), 2, 2000),
    ],
)
def test_only_very_many_short_runs_share_tasks(workflow, threads, tasks):
    assert len(make_tasks(plan_of(workflow), 0, True, threads)[1]) == tasks


@pytest.mark.slow
def test_threads_and_processes_in_one_sweep(monkeypatch, capsys):
    monkeypatch.setattr("dask.system.CPU_COUNT", 2)
    for name in ("_ALWAYS_SHARED", "_SHARED_IF_SHORT"):
        monkeypatch.setattr(local_clusters, name, 10**6)
    workflow = sweep([100, 20_000], ["2cd", "dc"], 3, stop={"tol": 0, "max_iter": 200}, save_solution=True)
    runs = rcd_dist.load_runs(rcd_dist.run(workflow, "out"))
    said = capsys.readouterr().err
    assert "Starting 2 local workers." in said
    assert "Starting 1 local worker with 2 threads." in said
    large = runs[runs["n"] == 20_000]
    assert (large["worker"].nunique(), large["concurrent_runs"].max()) == (1, 2)
    for run in runs.itertuples():
        problem = rcd_dist.EiCP(regular(run.n))
        alone = rcd_dist.solve(problem, run.solver, seed=run.seed, tol=0, max_iter=200)
        assert np.array_equal(rcd_dist.load_solution("out", run.run_id), alone.x)
