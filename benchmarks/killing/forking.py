"""Commands that start in milliseconds, and that ask before they store a file.

Starting Python would cost more than all the rest. So each command is a fork of a process that has imported
everything, and then enters by the same function as `dask` or `rcd` does.
"""

import gc
import multiprocessing
import os
import pkgutil
import signal
import sys
import tempfile
import threading
from importlib import import_module
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import dask.__main__
import numpy as np

import rcd_dist
from rcd_dist.cli.app import start

FORK = multiprocessing.get_context("fork")
_PROGRAMS = {"dask": dask.__main__.main, "rcd": start}


def preload() -> None:
    """Import what the commands need, and start numba. This starts no thread, which a fork would lose."""
    for module in pkgutil.walk_packages(rcd_dist.__path__, "rcd_dist."):
        if not module.name.startswith("rcd_dist.report"):
            import_module(module.name)
    for name in ("distributed.cli.dask_scheduler", "distributed.cli.dask_worker", "scipy.stats"):
        import_module(name)
    for solver in ("2cd", "spg", "dc", "fista"):
        rcd_dist.solve(rcd_dist.EiCP(np.ones((4, 4)) + np.diag([1, 2, 3, 4])), solver)
    gc.freeze()  # A collection in a fork would copy every page.


class Command:
    """A process with its output in `log`. It sends the path of each file to store, and awaits an answer."""

    def __init__(self, words: list[object], log: Path) -> None:
        self.pipe, theirs = FORK.Pipe()
        self.process = FORK.Process(target=_run, args=(list(map(str, words)), log, theirs))
        self.process.start()
        theirs.close()

    def kill(self) -> bool:
        """Send SIGKILL, and return whether that is what ended the process."""
        was_alive = self.process.is_alive()
        self.process.kill()
        self.process.join()
        return was_alive and self.process.exitcode == -signal.SIGKILL


def _run(words: list[str], log: Path, pipe: Connection) -> None:
    asking = threading.Lock()

    def ask(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "os.rename":  # Every stored file comes into being by one.
            with asking:
                pipe.send(os.fspath(arguments[1]))
                pipe.recv()

    with log.open("w") as file:
        os.dup2(file.fileno(), sys.stdout.fileno())
        os.dup2(file.fileno(), sys.stderr.fileno())
    tempfile.tempdir = str(log.parent)
    sys.argv = words
    sys.addaudithook(ask)
    _PROGRAMS[words[0]]()
