"""Real processes on loopback: plain Dask clusters, `rcd` commands, and a way to stop either mid-step."""

import json
import os
import signal
import sys
import time
import uuid
from contextlib import suppress
from itertools import count
from pathlib import Path

import psutil
from distributed import Client

RCD = [sys.executable, "-m", "rcd_dist"]
_DASK = [sys.executable, "-m", "dask"]
_PRIVATE = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]


def wait_until(condition, seconds=120):
    """Returns the condition's value. The limit is only there to end a test that hangs."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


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

    def rcd(self, *words, **options):
        return self.start(*RCD, *words, **options)


class Cluster(Launcher):
    """`dask scheduler` and `dask worker`, in a working folder of their own. `options` go to both."""

    def __init__(self, folder, env=None, options=()):
        super().__init__(folder, env)
        self.folder.mkdir(exist_ok=True)
        self.file = self.folder.absolute() / "scheduler.json"
        self._options = [*_PRIVATE, "--scheduler-file", self.file, *options]
        self.start_scheduler()

    def start_scheduler(self):
        self.file.unlink(missing_ok=True)
        self.scheduler = self.start(*_DASK, "scheduler", "--port", 0, *self._options, cwd=self.folder)

    def add_worker(self, *options, threads=1, memory="3GB", nanny=False, within=(), env=None):
        size = ["--nthreads", threads, "--memory-limit", memory, "--nanny" if nanny else "--no-nanny"]
        words = [*within, *_DASK, "worker", *self._options, *size, "--no-dashboard", *options]
        return self.start(*words, env=env, cwd=self.folder)

    @property
    def address(self):
        self.scheduler.wait_for(lambda: self.file.exists() and self.file.read_text().endswith("}"))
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

        Before that, each file may be stored `free_passes` times.
        """
        draft = self._folder / "draft"
        draft.write_text(f"{action}\n{free_passes}\n{pattern}\n{uuid.uuid4()}")
        draft.replace(self._folder / "wire")

    def held(self):
        return next((psutil.Process(int(file.name[5:])) for file in self._folder.glob("held-*")), None)

    def disarm(self):
        for file in (self._folder / "wire", *self._folder.glob("held-*")):
            file.unlink(missing_ok=True)

    def loads(self, folder):
        """The process and the store of each time that a matrix below `folder` was read."""
        lines = (line.split(" ", 1) for line in (self._folder / "loads").read_text().splitlines())
        below = ((int(pid), Path(path).parents[2]) for pid, path in lines)
        return [(pid, store.name) for pid, store in below if store.is_relative_to(Path(folder).absolute())]
