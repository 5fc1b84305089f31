"""Where and when runs go."""

import os
from collections import Counter

from cases import EXAMPLES, write_workflow

import rcd_dist

LASTING = "[stop]\ntol = 0\nmax_iter = 1e9\ntimeout = 0.2"


def spans(dataset):
    ends = dataset.finished_at.values.astype("int64") / 1e9
    return list(zip(ends - dataset.solve_seconds.values, ends, strict=True))


def most_at_once(dataset):
    return max(sum(start <= moment < end for start, end in spans(dataset)) for moment, _ in spans(dataset))


def test_a_worker_loads_a_matrix_once_and_the_client_never(client, launcher, tripwire):
    problems = f'A = [{{ generator = "random_regular", n = [200, 300, 400] }}, "{EXAMPLES}/path.mtx"]'
    workflow = write_workflow(problems, 'name = ["2cd", "dc"]', "seeds = 10")
    launcher.rcd("run", workflow, "--out", "out", "--scheduler", client.scheduler.address).finish()
    loads = Counter(tripwire.loads("out"))
    assert set(loads.values()) == {1}
    assert len({store for _, store in loads}) == 4
    assert {pid for pid, _ in loads} <= set(client.run(os.getpid).values())


def test_runs_go_where_their_matrix_is(client, tripwire):
    workflow = write_workflow(f'A = {{ generator = "random_regular", seed = {[*range(12)]}, n = 200 }}')
    rcd_dist.run(workflow, "one", client, matrices="shelf")
    assert len(tripwire.loads("shelf")) == 12
    workflow = write_workflow(
        f'A = {{ generator = "random_regular", seed = {[*range(12)]}, n = 200 }}', top="seeds = 6"
    )
    rcd_dist.run(workflow, "two", client, matrices="shelf")
    # Dealt out blindly, nearly every matrix would reach both workers. Only the last few are worth sharing.
    assert len(tripwire.loads("shelf")) - 12 <= 12 + 4


def test_long_runs_start_first_and_exclusive_ones_run_alone(client):
    solver = 'name = "2cd"\nstop = { tol = 0, max_iter = [3, 3000, 100] }'
    dataset = rcd_dist.run(write_workflow(solver=solver, top="exclusive = true\nseeds = 2"), "out", client)
    assert list(dataset.sortby("finished_at").max_iter.values) == [3000, 3000, 100, 100, 3, 3]
    assert (most_at_once(dataset), dataset.concurrent_runs.max()) == (1, 1)


def test_without_exclusive_every_thread_has_a_run(client):
    dataset = rcd_dist.run(write_workflow(top=f"seeds = 9\n{LASTING}"), "out", client)
    assert most_at_once(dataset) == dataset.concurrent_runs.max() == 3
    assert set(dataset.worker.values) == set(client.nthreads())
    assert set(dataset.status.values) == {"timeout"}


def test_runs_are_admitted_by_memory(cluster):
    """Eight threads would need about 1.2 GB for these runs, and Dask would pause the worker at 0.72 GB."""
    worker = cluster.add_worker(threads=8, memory="900MB")
    problem = 'A = { generator = "random_regular", n = 2e6, p = 2 }'
    workflow = write_workflow(problem, 'name = "cg"', "seeds = 8\n[stop]\ntol = 0\nmax_iter = 3")
    with cluster.connect(workers=1) as client:
        dataset = rcd_dist.run(workflow, "out", client)
    assert set(dataset.status.values) == {"max_iter"}
    assert dataset.concurrent_runs.max() <= 2
    assert "Pausing" not in worker.output
