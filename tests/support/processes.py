"""Real processes on loopback: plain Dask clusters, `rcd` commands, and a way to stop either mid-step."""

import json
import os
import signal
import sys
import time
import uuid
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from unittest import mock

import psutil
from distributed import Client

RCD = [sys.executable, "-m", "rcd_dist"]
# For tests that wait for a line of progress. In a log, the pauses between those grow from 2 seconds.
_RCD_WITH_FREQUENT_PROGRESS = [
    sys.executable,
    "-c",
    "import runpy, rcd_dist.base.progress as progress\n"
    "progress._FIRST_PAUSE = progress._LONGEST_PAUSE = 0.2\n"
    "runpy.run_module('rcd_dist', run_name='__main__')",
]
_DASK = [sys.executable, "-m", "dask"]
_PRIVATE = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
# Dask's profiler and its monitors take most of the CPU time of an idle worker.
LESS_MONITORING = {
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "500ms",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "5s",
    "DASK_DISTRIBUTED__WORKER__MEMORY__MONITOR_INTERVAL": "500ms",
}
_SECONDS_TO_GIVE_UP = 200  # only to end a test that hangs


def wait_until(condition):
    """Returns the condition's value."""
    deadline = time.monotonic() + _SECONDS_TO_GIVE_UP
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@contextmanager
def patched_on_workers(client, target, value):
    """Like `mock.patch`, in every worker's process."""

    def start(dask_worker):
        vars(dask_worker).setdefault("patches", []).append(patch := mock.patch(target, value))
        patch.start()

    client.run(start)
    try:
        yield
    finally:
        client.run(lambda dask_worker: dask_worker.patches.pop().stop())


class Process(psutil.Popen):
    """In a process group of its own, with all its output in a file."""

    def __init__(self, words, log, env=None, **options):
        self.log = Path(log).absolute()
        with self.log.open("w") as file:
            streams = {"stdout": file, "stderr": file} | options
            super().__init__(
                list(map(str, words)), env=os.environ | (env or {}), start_new_session=True, **streams
            )

    @property
    def output(self):
        return self.log.read_text()

    def wait_for(self, condition):
        """Fails at once if this process ends first."""

        def is_met():
            has_ended, value = self.poll() is not None, condition()
            assert value or not has_ended, self.output
            return value

        return wait_until(is_met)

    def wait_to_say(self, text):
        self.wait_for(lambda: text in self.output)

    def finish(self, status=0):
        assert self.wait(240) == status, self.output
        assert "Traceback" not in self.output
        return self.output

    def destroy(self):
        with suppress(ProcessLookupError):
            os.killpg(self.pid, signal.SIGKILL)
        self.wait()


class Launcher:
    """Starts processes, and leaves none behind."""

    def __init__(self, folder, env=None):
        self.folder, self._env, self._started, self._numbers = Path(folder), env or {}, [], count()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        while self._started:
            self._started.pop().destroy()

    def start(self, *words, env=None, **options):
        log = self.folder / f"process-{next(self._numbers)}.log"
        self._started.append(Process(words, log, self._env | (env or {}), **options))
        return self._started[-1]

    def rcd(self, *words, frequent_progress=False, **options):
        return self.start(*(_RCD_WITH_FREQUENT_PROGRESS if frequent_progress else RCD), *words, **options)


class Cluster(Launcher):
    """`dask scheduler` and `dask worker`, in a working folder of their own. `options` go to both."""

    def __init__(self, folder, env=None, options=()):
        super().__init__(folder, env)
        self.folder.mkdir(exist_ok=True)
        self._file = self.folder.absolute() / "scheduler.json"
        self._options = [*_PRIVATE, "--scheduler-file", self._file, *options]
        self.start_scheduler()

    def start_scheduler(self):
        self._file.unlink(missing_ok=True)
        self.scheduler = self.start(*_DASK, "scheduler", "--port", 0, *self._options, cwd=self.folder)

    def add_worker(self, *options, threads=1, memory="3GB", nanny=False, within=(), env=None):
        size = ["--nthreads", threads, "--memory-limit", memory, "--nanny" if nanny else "--no-nanny"]
        words = [*within, *_DASK, "worker", *self._options, *size, "--no-dashboard", *options]
        return self.start(*words, env=env, cwd=self.folder)

    @property
    def file(self):
        """Waits for the scheduler to write it, as `rcd` would wait only briefly."""
        self.scheduler.wait_for(lambda: self._file.exists() and self._file.read_text().endswith("}"))
        return self._file

    @property
    def address(self):
        return json.loads(self.file.read_text())["address"]

    def connect(self, workers, **options):
        client = Client(self.address, set_as_default=False, timeout=60, **options)
        wait_until(lambda: len(client.nthreads()) == workers)
        return client


class Tripwire:
    """Acts on a process, started with `env`, at the moment when it is about to store a certain file."""

    def __init__(self, folder):
        self._folder = Path(folder).absolute()
        path = filter(None, [str(Path(__file__).with_name("hooks")), os.environ.get("PYTHONPATH")])
        self.env = {"PYTHONPATH": os.pathsep.join(path), "RCD_TRIPWIRE": str(self._folder)}

    def arm(self, pattern, free_passes=0, action="hold"):
        """`hold` stops the first thread that gets there, until `disarm`. `kill` kills each process.

        `hold each` stops every thread, until `disarm` or until its link in `waiting` is removed.
        Before that, each file may be stored `free_passes` times.
        """
        draft = self._folder / "draft"
        draft.write_text(f"{action}\n{free_passes}\n{pattern}\n{uuid.uuid4()}")
        draft.replace(self._folder / "wire")

    def held(self):
        return next((psutil.Process(int(file.name[5:])) for file in self._folder.glob("held-*")), None)

    def release(self, process):
        """Lets a held process go on, and leaves the wire as it is."""
        (self._folder / f"held-{process.pid}").unlink()

    def waiting(self):
        """A link for each thread that `hold each` has stopped. It points to the file that is to be stored."""
        return list(self._folder.glob("waiting-*"))

    def disarm(self):
        for file in (self._folder / "wire", *self._folder.glob("held-*"), *self.waiting()):
            file.unlink(missing_ok=True)

    def loads(self, folder):
        """The process and the store of each time that a matrix below `folder` was read."""
        lines = (line.split(" ", 1) for line in (self._folder / "loads").read_text().splitlines())
        below = ((int(pid), Path(path).parents[2]) for pid, path in lines)
        return [(pid, store.name) for pid, store in below if store.is_relative_to(Path(folder).absolute())]
