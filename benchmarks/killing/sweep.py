"""One sweep on a Dask cluster of its own, with its kills, and with what a user does after each."""

import random
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from multiprocessing.connection import wait
from pathlib import Path
from typing import NamedTuple

from killing.forking import FORK, Command

WORKERS = 2
SHARES = {"worker": 4, "supervisor": 3, "client": 2, "scheduler": 1}
# The chance that a file starts a kill, by what the file is. A sweep stores hundreds of checkpoints.
CHANCES = {
    "lease": 0.02,
    "plan": 0.2,
    "matrix": 0.08,
    "checkpoint": 0.025,
    "record": 0.1,
    "next round": 0.4,
    "dataset": 0.5,
}
_PHASES = {
    "leases": "lease",
    "plan.json": "plan",
    "matrices": "matrix",
    "checkpoints": "checkpoint",
    "solutions": "record",
    "runs": "record",
    "results.zarr": "dataset",
}
_TASK_PHASES = ("matrix", "checkpoint", "record")
_SECONDS_TO_SEEM_STUCK, _SECONDS_TO_HANG = 10, 180
# A run that loses its worker four times in a row is meant to fail, so no run or build is hit that often.
_MOST_KILLS_OF_A_TASK = 2
_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

kills_left = FORK.Value("i", 0)  # Shared by the sweeps that run side by side.


class Fault(Exception):
    """The sweep did not behave as the manual says."""


class Sort(NamedTuple):
    name: str
    workflow: str
    is_detached: bool


class Kill(NamedTuple):
    target: str
    phase: str
    delay: (
        float  # Seconds after the file was stored. With 0, the file is written but has yet to get its name.
    )


@dataclass
class History:
    kills: list[Kill] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    first_checkpoints: dict[str, float] = field(default_factory=dict)  # Their times, by run id.


class Sweep:
    """It runs in one thread, because it forks. `run_ids` are those of the undisturbed sweep."""

    def __init__(self, sort: Sort, workflow: Path, folder: Path, seed: str, run_ids: set[str]) -> None:
        self.sort, self.workflow, self.folder, self.run_ids = sort, workflow, folder, run_ids
        self.out, self.scheduler_file = folder / "out", folder / "scheduler.json"
        self.history = History()
        # With a generator for each phase, the seed picks the same files however the processes interleave.
        self.chances = {phase: random.Random(f"{seed} {phase}") for phase in CHANCES}
        self.started: list[Command] = []
        self.records: dict[Path, bytes] = {}
        self.tasks: dict[Command, str] = {}  # The run or matrix for which each worker last stored a file.
        self.kills_of_task: Counter[str] = Counter()
        self.planners: set[Command] = set()
        self.supervisor: Command | None = None
        self.delayed: tuple[float, Kill, Command] | None = None
        self.is_published = False

    def run(self) -> History:
        (self.folder / "logs").mkdir(parents=True)
        self.active_at = time.monotonic()
        try:
            self.start_cluster()
            while not self.review():
                self.listen()
            self.check_records()
        except Fault as fault:
            self.history.faults.append(str(fault))
            self.note(f"fault: {fault}")
        finally:
            for command in self.started:
                command.kill()
        return self.history

    def note(self, text: str) -> None:
        with (self.folder / "kills.log").open("a") as log:
            print(time.strftime("%X"), text, file=log)

    def start(self, role: str, *words: object) -> Command:
        log = self.folder / "logs" / f"{len(self.started)}-{role}.log"
        self.started.append(command := Command([*words, "--scheduler-file", self.scheduler_file], log))
        self.note(f"started {log.stem} as {command.process.pid}")
        return command

    def start_cluster(self) -> None:
        self.scheduler = self.start("scheduler", "dask", "scheduler", "--port", 0, *_LOOPBACK)
        self.has_scheduler = True
        self.workers = [self.start_worker() for _ in range(WORKERS)]
        self.start_client(self.sort.is_detached)

    def start_worker(self) -> Command:
        return self.start("worker", "dask", "worker", "--nthreads", 1, "--no-nanny", *_LOOPBACK)

    def start_client(self, detach: bool) -> None:
        """In a detached sweep, one client hands the sweep over, and then another attaches to it."""
        flags = ["--detach"] if detach else []
        self.client = self.start("client", "rcd", "run", self.workflow, "--out", self.out, *flags)
        self.is_detaching, self.is_attached = detach, self.sort.is_detached and not detach

    def review(self) -> bool:
        """Act on the processes that have ended, and return whether the sweep is over."""
        if time.monotonic() - self.active_at > _SECONDS_TO_HANG:
            raise Fault(f"it hangs: only leases were stored for {_SECONDS_TO_HANG} s")
        status = self.client.process.exitcode
        if status not in (None, 0) and (self.has_scheduler or status != 2):
            raise Fault(f"the client ended with status {status}")
        if not self.has_scheduler:
            if status is not None and not any(worker.process.is_alive() for worker in self.workers):
                self.start_cluster()
            return False
        if not all(command.process.is_alive() for command in (self.scheduler, *self.workers)):
            raise Fault("a worker or the scheduler ended by itself")
        if status == 0 and self.is_detaching:
            self.start_client(detach=False)
            return False
        return status == 0

    def listen(self) -> None:
        """Answer the processes that are about to store a file, and make the kills that are due."""
        commands = {command.pipe: command for command in (self.client, *self.workers)}
        living = [pipe for pipe, command in commands.items() if command.process.is_alive()]
        for pipe in wait(living, self.delayed[0] - time.monotonic() if self.delayed else 0.2):
            with suppress(EOFError, ConnectionError):  # The process has just ended.
                file = Path(pipe.recv())
                if file.is_relative_to(self.out) and commands[pipe].process.is_alive():
                    self.before_storing(commands[pipe], file)
                pipe.send(None)
        if self.delayed and time.monotonic() >= self.delayed[0]:
            (_, kill, writer), self.delayed = self.delayed, None
            self.attempt(kill, writer)

    def before_storing(self, writer: Command, file: Path) -> None:
        parts = file.relative_to(self.out).parts
        if not (phase := _PHASES.get(parts[0])):
            return
        if phase == "plan" and (writer in self.planners or writer in self.workers):
            phase = "next round"
        self.observe(writer, file, phase)
        if phase in _TASK_PHASES and writer in self.workers:
            self.tasks[writer] = parts[1].partition(".")[0]

        chance = self.chances[phase]
        is_hit, (target,) = chance.random() < CHANCES[phase], chance.choices([*SHARES], [*SHARES.values()])
        delay = chance.choice([0, 10 ** chance.uniform(-3, -0.5)])
        if phase in ("lease", "plan", "dataset") and (target != "scheduler" or writer is self.client):
            target = "client" if writer is self.client else "supervisor"  # The others may have nothing to do.
        elif target == "supervisor" and not self.sort.is_detached:
            target = "worker"
        if time.monotonic() - self.active_at > _SECONDS_TO_SEEM_STUCK:
            return  # Only a lease is being renewed. A kill might free a sweep that hangs, and so hide that.
        if is_hit and (phase == "dataset" or not delay):
            self.attempt(Kill(target, phase, 0), writer)
        elif is_hit and not self.delayed:
            self.delayed = time.monotonic() + delay, Kill(target, phase, delay), writer
        if phase == "dataset" and writer.process.is_alive() and not self.missing_runs():
            self.is_published = True

    def observe(self, writer: Command, file: Path, phase: str) -> None:
        if file.parent.name == "runs" and file.exists():
            raise Fault(f"the record {file.name} was about to be stored again")
        if file.name.endswith(".failed.json"):
            self.history.faults.append(f"a run failed: {file.name}")
        if writer is self.client and self.is_attached and self.has_scheduler and not self.is_published:
            raise Fault("the detached sweep stopped, and the attached client had to go on with it")
        if phase != "lease":
            self.active_at = time.monotonic()
        elif writer in self.workers:
            self.supervisor = writer
        if phase == "plan":
            self.planners.add(writer)
        if phase == "checkpoint" and file.exists():
            self.history.first_checkpoints.setdefault(file.stem, time.time())

    def missing_runs(self) -> set[str]:
        return self.run_ids - {file.stem for file in self.out.glob("runs/*.json")}

    def victim(self, kill: Kill, writer: Command) -> Command | None:
        """Return the process to kill, or None if no such process is at work."""
        if kill.target in ("client", "scheduler"):
            return self.client if kill.target == "client" else self.scheduler
        is_between_tasks = kill.phase in ("next round", "dataset") and not kill.delay
        for worker in sorted(self.workers, key=lambda worker: worker is not writer):
            may_die = worker in self.tasks and self.kills_of_task[self.tasks[worker]] < _MOST_KILLS_OF_A_TASK
            if (may_die or is_between_tasks) and (worker is self.supervisor) == (kill.target == "supervisor"):
                return worker
        return None

    def attempt(self, kill: Kill, writer: Command) -> None:
        """Make this kill if the sweep still has work to do, and replace the process."""
        has_work = not self.is_published and (kill.phase == "dataset" or self.missing_runs())
        if not (has_work and self.has_scheduler and (victim := self.victim(kill, writer))):
            return
        with kills_left.get_lock():
            if not (kills_left.value and victim.kill()):
                return
            kills_left.value -= 1
        self.history.kills.append(kill)
        self.note(f"killed {victim.process.pid}: {kill}")
        self.check_records()
        if victim is self.scheduler:
            self.has_scheduler = False
            self.scheduler_file.unlink(missing_ok=True)
            # A worker that has not joined yet would wait for ever. The others must end by themselves.
            for worker in set(self.workers) - {*self.tasks, self.supervisor}:
                worker.kill()
        elif victim is self.client:
            self.start_client(self.sort.is_detached)
        else:
            self.kills_of_task[self.tasks.get(victim, "")] += 1
            self.workers[self.workers.index(victim)] = self.start_worker()

    def check_records(self) -> None:
        records = {
            file: file.read_bytes() for file in self.out.glob("runs/*.json") if file.stem in self.run_ids
        }
        for file, content in self.records.items():
            if records.get(file) != content:
                raise Fault(f"the record {file.name} was lost or changed")
        self.records = records
