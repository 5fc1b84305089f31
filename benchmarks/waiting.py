"""The waits of every day: short commands, Python's part of a small call, and a new node's first result."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from distributed import Client, LocalCluster
from measure import medians, print_header, print_machine, print_row

import rcd_dist

ROOT = Path(__file__).parent.parent


def rcd(*words):
    subprocess.run([sys.executable, "-m", "rcd_dist", *map(str, words)], check=True, capture_output=True)


def commands(folder, repeats):
    run = partial(rcd, "run", ROOT / "workflows/quickstart.toml", "--out", folder / "out")
    works = {"`rcd run` with nothing to do": run, "`rcd status`": partial(rcd, "status", folder / "out")}
    works["`rcd list`"] = partial(rcd, "list")
    works["Python, importing xarray"] = partial(subprocess.run, [sys.executable, "-c", "import xarray"])
    medians(list(works.values()), 2)
    for name, taken in zip(works, medians(list(works.values()), repeats), strict=True):
        print_row(name, f"{taken:.2f}")


def small_calls(folder, repeats):
    """These problems are so small that the kernels take next to no time."""
    X = np.random.default_rng(0).random((40, 40))
    y, A = np.sign(X[:, 0] - 0.5), X + X.T
    problems = {"EiCP": partial(rcd_dist.EiCP, A), "lasso": partial(rcd_dist.lasso, X, y, 0.1)}
    problems["svm_dual"] = partial(rcd_dist.svm_dual, X, y)
    works = [lambda make=make: rcd_dist.solve(make()) for make in problems.values()]
    for name, taken in zip(problems, medians(works, 100 * repeats), strict=True):
        print_row(f"`solve({name}(...))`, n = 40", f"{taken:.5f}")


def first_result(folder, solver, is_cached):
    """From the start of `dask worker` until its first run is stored. The matrix is in its store already."""
    workflow = {"problem": {"A": {"generator": "random_regular", "n": 2000}}, "solver": {"name": solver}}
    options = {"matrices": folder / "matrices", "progress": False}
    out, environment = Path(tempfile.mkdtemp(dir=folder)), dict(os.environ)
    if not is_cached:
        environment["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(dir=folder)
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None, silence_logs=50) as cluster,
        Client(cluster) as client,
    ):
        words = ["worker", cluster.scheduler_address, "--nthreads=1", "--host=127.0.0.1", "--no-dashboard"]
        words.append("--dashboard-address=127.0.0.1:0")
        started = time.time()
        with subprocess.Popen(
            [sys.executable, "-m", "dask", *words], env=environment, stderr=subprocess.DEVNULL
        ) as worker:
            try:
                dataset = rcd_dist.run(workflow, out, client, **options)
            finally:
                worker.terminate()
    return dataset["finished_at"].astype("int64").item() / 1e9 - started


def new_node(folder, repeats):
    for solver in ("2cd", "auto"):
        first_result(folder, solver, True)
        times = [[first_result(folder, solver, own) for own in (False, True)] for _ in range(repeats // 2)]
        for cache, own in zip(("an empty", "a full"), zip(*times, strict=True), strict=True):
            print_row(
                f"A worker's first result of `{solver}`, with {cache} cache", f"{statistics.median(own):.1f}"
            )


PARTS = {"commands": commands, "small_calls": small_calls, "new_node": new_node}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS)
    parser.add_argument("--repeats", type=int, default=7)
    arguments = parser.parse_args()
    print_machine()
    print_header("Work", "Seconds")
    with tempfile.TemporaryDirectory() as scratch:
        for name in [arguments.only] if arguments.only else PARTS:
            PARTS[name](Path(scratch), arguments.repeats)
