"""Sweeps under seeded kill -9s of workers, scheduler, supervisor and client, compared with undisturbed ones.

The seed picks the files at whose storing a process is killed, or shortly after. What the other processes are
doing at that moment is left to chance, so a fault may need several tries to show again. Linux only.
"""

import argparse
import functools
import itertools
import math
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from pathlib import Path

import pandas as pd
from killing.comparing import beginnings, differences
from killing.forking import FORK, preload
from killing.sweep import History, Sort, Sweep, kills_left

WORKFLOWS = Path(__file__).absolute().with_name("killing") / "workflows"
SORTS = [
    Sort("plain", "grid.toml", is_detached=False),
    Sort("tuned, detached", "tuning.toml", is_detached=True),
    Sort("detached", "grid.toml", is_detached=True),
    Sort("tuned", "tuning.toml", is_detached=False),
]
KILLS_WORTH_A_SWEEP = 15
MOST_FAULTY_SWEEPS = 10


@functools.cache
def undisturbed(scratch: Path, workflow: str) -> Path:
    """Run a workflow with the ordinary command and a local cluster, and return its results folder."""
    out = scratch / f"undisturbed-{Path(workflow).stem}"
    command = [sys.executable, "-m", "rcd_dist", "run", WORKFLOWS / workflow, "--out", out, "--workers", "1"]
    if (ended := subprocess.run(command, capture_output=True, text=True)).returncode:
        sys.exit(f"The undisturbed sweep failed:\n{ended.stdout}{ended.stderr}")
    return out


class Tally:
    """Starts the sweeps, and judges and counts those that have ended."""

    def __init__(self, scratch: Path, seed: int) -> None:
        self.scratch, self.seed, self.started_at = scratch, seed, time.monotonic()
        self.kills: list[tuple[str, str, str, str]] = []
        self.runs: list[tuple[str, str]] = []
        self.sweeps = self.faulty = 0

    def sweep(self, number: int) -> Sweep:
        sort = SORTS[number % len(SORTS)]
        run_ids = {file.stem for file in undisturbed(self.scratch, sort.workflow).glob("runs/*.json")}
        folder = self.scratch / f"sweep-{number}"
        return Sweep(sort, WORKFLOWS / sort.workflow, folder, f"{self.seed} {number}", run_ids)

    def add(self, number: int, history: History) -> None:
        sweep = self.sweep(number)
        faults = history.faults or differences(sweep.out, undisturbed(self.scratch, sweep.sort.workflow))
        if not history.faults:
            self.runs += beginnings(sweep.out, history.first_checkpoints)
        for target, phase, delay in history.kills:
            self.kills.append((sweep.sort.name, target, phase, "soon after" if delay else "while storing"))
        self.sweeps += 1
        print(
            f"{time.monotonic() - self.started_at:5.0f} s  {len(self.kills):4} kills  Sweep {number} "
            f"({sweep.sort.name}) had {len(history.kills)}: {'FAULT' if faults else 'as if undisturbed'}",
            flush=True,
        )
        if faults:
            self.faulty += 1
            advice = f"See {sweep.folder}, and repeat it with --seed {self.seed} --sweep {number}."
            print(*(f"    {line}" for line in (*faults, advice)), sep="\n", flush=True)
        else:
            shutil.rmtree(sweep.folder)

    def show(self) -> None:
        kills = pd.DataFrame(self.kills, columns=["sweep", "killed", "file", "moment"])
        runs = pd.DataFrame(self.runs, columns=["solver", "last attempt"])
        for rows, columns in ((kills.sweep, kills.killed), (kills.file, kills.moment), runs.T.values):
            if len(rows):
                table = pd.crosstab(rows, columns, margins=True).rename_axis(index=None, columns=None)
                print(f"\n{table.to_string()}")
        seconds = time.monotonic() - self.started_at
        own, forks = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
        cpu_seconds = own.ru_utime + own.ru_stime + forks.ru_utime + forks.ru_stime
        print(
            f"\nKills: {len(kills)}. Sweeps: {self.sweeps}, of which faulty: {self.faulty}. "
            f"Runs: {len(runs)}.\nIt took {seconds:.0f} s, and {cpu_seconds:.0f} s of CPU time."
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--sweep", type=int, help="do only the sweep of this number")
    parser.add_argument("--side-by-side", type=int, default=6, help="sweeps at once, so that waits overlap")
    arguments = parser.parse_args()
    kills_left.value = arguments.kills
    numbers = itertools.count() if arguments.sweep is None else iter([arguments.sweep])
    width = min(arguments.side_by_side, math.ceil(arguments.kills / KILLS_WORTH_A_SWEEP))
    tally = Tally(Path(tempfile.mkdtemp(prefix="rcd-kills-")), arguments.seed)
    print(f"If this fails, its logs stay in {tally.scratch}.", flush=True)
    preload()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that the sweeps end their processes.
    # The pool forks all its processes for the first sweep, before this one has any other thread.
    with ProcessPoolExecutor(width, FORK) as pool:
        running: dict[Future[History], int] = {}
        while True:
            if kills_left.value and tally.faulty < MOST_FAULTY_SWEEPS:
                for number in itertools.islice(numbers, width - len(running)):
                    running[pool.submit(tally.sweep(number).run)] = number
            if not running:
                break
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                tally.add(running.pop(future), future.result())
    tally.show()
    if tally.faulty:
        sys.exit(1)
    shutil.rmtree(tally.scratch)


if __name__ == "__main__":
    main()
