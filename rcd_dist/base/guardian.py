"""A small process that cleans up after another one has ended, even by `kill -9`.

It reads orders from its standard input, and carries them out when that is closed. `cleanup` runs this file as
a script, so it must not import rcd_dist.
"""

import json
import os
import shutil
import signal
import sys
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

import psutil

# Programs inherit this variable. It identifies them even after the process that started them has ended.
MARK_VARIABLE = "RCD_DIST_STARTED_BY"


def marked_processes(marks: Collection[str]) -> list[psutil.Process]:
    found = []
    for pid in psutil.pids() if marks else ():
        with suppress(psutil.Error, OSError):
            if pid != os.getpid() and (process := psutil.Process(pid)).environ().get(MARK_VARIABLE) in marks:
                found.append(process)
    return found


def with_descendants(processes: Iterable[psutil.Process]) -> list[psutil.Process]:
    """Return those of the processes that still exist, each followed by its descendants."""
    found = []
    for process in processes:
        with suppress(psutil.Error):
            if process.is_running():  # This is false if another process has taken its id.
                found += [process, *process.children(recursive=True)]
    return list(dict.fromkeys(found))


def kill(processes: Iterable[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.Error):
            process.kill()


def _guard() -> None:
    processes, marks, paths = list[psutil.Process](), set[str](), set[str]()
    for order, subject in map(json.loads, sys.stdin):
        if order == "kill":
            with suppress(psutil.Error):
                processes = [*filter(psutil.Process.is_running, processes), psutil.Process(subject)]
        else:
            {"kill_marked": marks.add, "remove": paths.add, "keep": paths.discard}[order](subject)
    kill(with_descendants([*processes, *marked_processes(marks)]))
    kill(marked_processes(marks))  # Those that were started meanwhile.
    for path in paths:
        shutil.rmtree(path, ignore_errors=True)
        with suppress(OSError):
            Path(path).unlink()


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # A batch queue sends this to every process of a job.
    # As a child of the process that it guards, it would count among the programs of that process's solvers.
    if sys.platform == "win32" or os.fork() == 0:
        _guard()
