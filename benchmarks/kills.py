"""A sweep on a plain Dask cluster under random kill -9s, compared with one that is left in peace."""

import argparse
import random
import shutil
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import psutil
import xarray as xr

import rcd_dist

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from processes import Cluster, wait_until

NUMBERS = ["run_id", "status", "objective", "eigenvalue", "residual", "iterations", "nnz"]
NUMBERS += ["trace_iteration", "trace_objective", "trace_residual"]
VICTIMS = ["worker", "worker", "scheduler", "client"]
LONGEST_PEACE = 1.5  # seconds, counted from a sign of work

WORKFLOW = """
seeds = 3
checkpoint_seconds = 0.1
[[problem]]
A = {{ generator = "random_regular", n = [1000, 100_000], seed = {seed} }}
[[solver]]
name = "2cd"
sampling = ["uniform", "shuffle"]
stop = {{ tol = 0, max_iter = 60 }}
[[solver]]
name = ["dc", "spg"]
"""


class Trial:
    """Sweep follows sweep, each with new matrices, so that kills also meet builds and datasets."""

    def __init__(self, folder: Path, cluster: Cluster, chance: random.Random) -> None:
        self.folder, self.cluster, self.chance = folder, cluster, chance
        self.kills: Counter[str] = Counter()
        self.nannies = [cluster.add_worker(nanny=True) for _ in range(2)]
        self.sweeps = self.runs = 0

    def start_client(self, out: Path) -> None:
        file = out.with_suffix(".toml")
        self.client = self.cluster.rcd("run", file, "--out", out, "--scheduler-file", self.cluster.file)

    def sweep(self, kills: int) -> None:
        out, self.sweeps = self.folder / f"sweep-{self.sweeps}", self.sweeps + 1
        out.with_suffix(".toml").write_text(WORKFLOW.format(seed=self.sweeps))
        self.start_client(out)
        finished: dict[Path, bytes] = {}
        while self.kills.total() < kills:
            before = files_in(out)
            wait_until(lambda: files_in(out) - before or self.client.poll() is not None)  # noqa: B023
            time.sleep(self.chance.uniform(0, LONGEST_PEACE))
            if self.client.poll() is not None:
                break
            finished = {file: file.read_bytes() for file in out.glob("runs/*.json")} | finished
            self.kill(self.chance.choice(VICTIMS), out)
        self.client.finish()
        assert all(file.read_bytes() == record for file, record in finished.items()), "a run was done again"
        self.compare(out)

    def kill(self, victim: str, out: Path) -> None:
        if victim == "worker":
            workers = [child for nanny in self.nannies for child in nanny.children() if is_worker(child)]
            if not workers:
                return
            self.chance.choice(workers).kill()
        elif victim == "client":
            self.client.destroy()
            self.start_client(out)
        else:
            self.cluster.scheduler.destroy()
            assert self.client.wait(120) in (0, 2), self.client.output
            # The old workers are left to notice by themselves, and may still be writing.
            self.cluster.start_scheduler()
            self.nannies = [self.cluster.add_worker(nanny=True) for _ in range(2)]
            self.start_client(out)
        self.kills[victim] += 1

    def compare(self, out: Path) -> None:
        harried = xr.open_zarr(out / "results.zarr", consolidated=False).load()
        with self.cluster.connect(workers=2) as client:
            peaceful = rcd_dist.run(out.with_suffix(".toml"), f"{out}-in-peace", client, progress=False)
        assert not peaceful.status.isin(["failed", "pending"]).any()
        for name in NUMBERS:
            np.testing.assert_array_equal(harried[name].values.tolist(), peaceful[name].values.tolist(), name)
        self.runs += harried.sizes["run"]


def files_in(out: Path) -> set[Path]:
    return {file for pattern in ("matrices/*", "checkpoints/*", "runs/*") for file in out.glob(pattern)}


def is_worker(process: psutil.Process) -> bool:
    try:
        return "spawn_main" in " ".join(process.cmdline())
    except psutil.NoSuchProcess:
        return False


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    scratch = Path(tempfile.mkdtemp(prefix="rcd-kills-"))
    print(f"If this fails, its logs stay in {scratch}.", file=sys.stderr)
    with Cluster(scratch / "cluster") as started:
        trial = Trial(scratch, started, random.Random(arguments.seed))
        while trial.kills.total() < arguments.kills:
            trial.sweep(arguments.kills)
    shutil.rmtree(scratch)
    print(f"Kills: {dict(trial.kills)}. Sweeps: {trial.sweeps}. Runs: {trial.runs}, all as if undisturbed.")
