"""The costs that limit a sweep on many workers: of a task, of a run, of a decision and of a load."""

import statistics
import sys
import tempfile
import time
from collections import deque
from functools import partial
from pathlib import Path
from unittest.mock import patch

import psutil
from measure import print_header, print_machine, print_row, seconds
from sweeps import sweep, write_workflow

from rcd_dist.cluster.fitness import Profile
from rcd_dist.cluster.member import Errand, Member
from rcd_dist.matrices.store import read_matrix
from rcd_dist.storage.location import Location
from rcd_dist.sweep.backlog import Backlog
from rcd_dist.sweep.placement import Placement
from rcd_dist.sweep.planning.workflow import read_workflow
from rcd_dist.sweep.runner import plan_sweep

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from processes import Cluster

REPEATS = 3
EMPTY = {"n": 10, "max_iter": 1}


def report(label: str, milliseconds: float) -> None:
    print_row(label, f"{milliseconds:,.{2 if milliseconds < 10 else 0}f}")


def tasks_and_runs(folder: Path, cluster: Cluster) -> None:
    """From the processor time that 2,000 more runs add: in batches, and with a task for each."""
    workers = [cluster.add_worker() for _ in range(2)]
    roles = {"client": [psutil.Process()], "scheduler": [cluster.scheduler], "workers": workers}

    def used() -> list[float]:
        return [sum(sum(process.cpu_times()[:2]) for process in group) for group in roles.values()]

    def cost(runs: int) -> list[float]:
        before = used()
        sweep(write_workflow(folder, runs, **EMPTY), client)
        return [after - earlier for after, earlier in zip(used(), before, strict=True)]

    def milliseconds_per_run() -> list[float]:
        pairs = [zip(cost(2200), cost(200), strict=True) for _ in range(REPEATS)]
        return [
            statistics.median((more - fewer) / 2 for more, fewer in role) for role in zip(*pairs, strict=True)
        ]

    with cluster.connect(workers=2) as client:
        cost(200)
        batched = milliseconds_per_run()
        with patch("rcd_dist.sweep.placement.BATCH_SECONDS", 0):
            single = milliseconds_per_run()
    for role, run, run_and_task in zip(roles, batched, single, strict=True):
        report(f"A run, in the {role}", run)
        report(f"A task, in the {role}", run_and_task - run)


def decision(folder: Path, workers: int) -> float:
    """Mean seconds to place a task. The workers are only entries here, and finish in turn, one at a time."""
    file = folder / "wide.toml"
    matrices = f'{{ generator = "random_regular", n = 1e6, seed = {[*range(100)]} }}'
    file.write_text(f"seeds = {workers // 10}\n[[problem]]\nA = {matrices}\n")
    placement = Placement(Backlog(plan_sweep(read_workflow(file), folder / "wide", None).missing), False)
    profiles = (
        Profile("", "", "", 1, str(number // 32), 10**12, 10**10, 0.8, 0) for number in range(workers)
    )
    members = [Member(str(number), profile, 10**10) for number, profile in enumerate(profiles)]
    under_way, placed, started = deque[Errand](), 0, time.perf_counter()
    while True:
        for step in placement.steps(members):
            under_way.append(Errand("", step, step.memory, step.alone, step.member))
            step.member.errands.append(under_way[-1])
            placed += 1
        if not under_way:
            return (time.perf_counter() - started) / placed
        under_way.popleft().member.errands.clear()


def loads(folder: Path, cluster: Cluster) -> None:
    """From a local disk's cache, with every check."""
    for n in (10**4, 10**6, 10**7):
        store = folder / f"{n}.zarr"
        cluster.rcd("matrix", "build", "--n", n, "--out", store, "--scheduler", cluster.address).finish()
        times = [seconds(partial(read_matrix, Location.of(store))) for _ in range(REPEATS + 1)][1:]
        size = sum(file.stat().st_size for file in store.rglob("*"))
        report(f"Loading n = {n:,} ({size / 1e6:,.0f} MB stored)", 1000 * statistics.median(times))


if __name__ == "__main__":
    print_machine()
    print_header("Cost of", "Milliseconds")
    with tempfile.TemporaryDirectory() as scratch, Cluster(Path(scratch, "cluster")) as started:
        tasks_and_runs(Path(scratch), started)
        for count in (100, 1000):
            times = [decision(Path(scratch), count) for _ in range(REPEATS)]
            report(f"Placing a task among {count:,} workers", 1000 * statistics.median(times))
        loads(Path(scratch), started)
