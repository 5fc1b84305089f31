"""How busy a sweep keeps many real Dask workers, and what a task and a matrix's loading cost."""

import argparse
import statistics
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import psutil
from measure import print_header, print_machine, print_row, seconds
from sweeps import sweep, write_workflow

import rcd_dist
from rcd_dist.matrices.store import read_matrix
from rcd_dist.storage.location import Location

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from processes import Cluster

REPEATS, PROCESSES, RUNS_PER_WORKER = 3, 4, 30

SLEEPER = """
import time
from rcd_dist.plugin import Solver
class Sleep(Solver):
    name = "sleep"
    def advance(self):
        time.sleep({seconds})
"""
WORKFLOW = """
plugins = ["sleep.py"]
seeds = {runs}
stop = {{ tol = 0, max_iter = 1 }}
problem = [{{ A = {{ generator = "random_regular", n = 100 }} }}]
solver = [{{ name = "sleep" }}]
"""
WORKERS = """
import asyncio, sys
from distributed import Worker
async def main(address, count):
    options = {"nthreads": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    workers = await asyncio.gather(*(Worker(address, **options) for _ in range(int(count))))
    await workers[0].finished()
asyncio.run(main(*sys.argv[1:]))
"""


def busy_workers(folder: Path, workers: int, run_seconds: float, is_profiled: bool) -> None:
    """The share of the workers' time that they spend inside runs, over the whole call of `rcd_dist.run`."""
    runs, times = workers * RUNS_PER_WORKER, []
    (folder / "sleep.py").write_text(SLEEPER.format(seconds=run_seconds))
    (folder / "sleep.toml").write_text(WORKFLOW.format(runs=runs))
    with Cluster(
        folder / "wide", {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": str(is_profiled)}
    ) as cluster:
        for _ in range(PROCESSES):
            cluster.start(sys.executable, "-c", WORKERS, cluster.address, workers // PROCESSES)
        with cluster.connect(workers) as client:
            for _ in range(REPEATS):
                started = time.perf_counter()
                dataset = rcd_dist.run(
                    folder / "sleep.toml", tempfile.mkdtemp(dir=folder), client, progress=False
                )
                times.append(time.perf_counter() - started)
                assert (dataset.status == "max_iter").all()
                assert len(set(dataset.worker.values)) == workers
    shares = [
        f"{runs * run_seconds / workers / taken:.1%}" for taken in (statistics.median(times), max(times))
    ]
    print_row(
        workers,
        f"{runs:,}",
        run_seconds,
        "on" if is_profiled else "off",
        f"{statistics.median(times):.1f}",
        *shares,
    )


def processor_time(folder: Path, cluster: Cluster) -> None:
    """From the processor time that 2,000 more empty runs add."""
    workers = [cluster.add_worker() for _ in range(2)]
    roles = {"client": [psutil.Process()], "scheduler": [cluster.scheduler], "workers": workers}

    def used() -> list[float]:
        return [sum(sum(process.cpu_times()[:2]) for process in group) for group in roles.values()]

    def cost(runs: int) -> list[float]:
        before = used()
        sweep(write_workflow(folder, runs, n=100, max_iter=1), client)
        return [after - earlier for after, earlier in zip(used(), before, strict=True)]

    with cluster.connect(workers=2) as client:
        cost(200)
        pairs = [zip(cost(2200), cost(200), strict=True) for _ in range(REPEATS)]
    for role, own in zip(roles, zip(*pairs, strict=True), strict=True):
        print_row(
            f"A run, in the {role}", f"{statistics.median((more - fewer) / 2 for more, fewer in own):.2f}"
        )


def loads(folder: Path, cluster: Cluster) -> None:
    """From a local disk's cache, with every check."""
    for n in (10**4, 10**6, 10**7):
        store = folder / f"{n}.zarr"
        cluster.rcd("matrix", "build", "--n", n, "--out", store, "--scheduler", cluster.address).finish()
        times = [seconds(partial(read_matrix, Location.of(store))) for _ in range(REPEATS + 1)][1:]
        size = sum(file.stat().st_size for file in store.rglob("*"))
        print_row(
            f"Loading n = {n:,} ({size / 1e6:,.0f} MB stored)", f"{1000 * statistics.median(times):,.0f}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=100, help=f"a multiple of {PROCESSES}")
    arguments = parser.parse_args()
    print_machine()
    with tempfile.TemporaryDirectory() as scratch:
        print_header(
            "Workers", "Runs", "A run (s)", "Dask's profiler", "The sweep (s)", "Busy", "Busy, worst repeat"
        )
        for length, is_profiled in ((2, False), (2, True), (0.5, False)):
            busy_workers(Path(scratch), arguments.workers, length, is_profiled)
        print()
        print_header("Cost of", "Milliseconds")
        with Cluster(Path(scratch, "cluster")) as started:
            processor_time(Path(scratch), started)
            loads(Path(scratch), started)
