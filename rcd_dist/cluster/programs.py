"""Ending the programs that a sweep's tasks start, and none that other work on the same worker starts.

A program is known by the thread that started it, which only Linux tells. One that has left its parent is
known by a mark in its environment. All threads share that, so only a worker with one thread sets the mark.

A solver may keep a program from one run to the next, so programs last until their sweep or worker ends.
"""

import ctypes
import functools
import os
import sys
import threading
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from pathlib import Path

import psutil

from rcd_dist.base.cleanup import after_exit, start_guardian
from rcd_dist.base.guardian import MARK_VARIABLE, kill, marked_processes, with_descendants

_SECONDS_BETWEEN_SCANS = 0.2


class _Sweep:
    """The programs of one sweep in this process."""

    def __init__(self) -> None:
        self.threads: dict[threading.Thread, set[int]] = {}  # Each running thread's child processes.
        self.programs: list[psutil.Process] = []
        self.marks: list[str] = []
        self.has_ended = False

    def note_new_programs(self) -> None:
        for thread, seen in self.threads.items():
            self.threads[thread] = _children(thread.native_id)
            for program in _processes(self.threads[thread] - seen):
                self.programs = [*filter(psutil.Process.is_running, self.programs), program]
                after_exit("kill", program.pid)

    def all_programs(self) -> list[psutil.Process]:
        self.note_new_programs()
        ours = with_descendants(self.programs)
        if marked := marked_processes(self.marks):
            # `Client.run`, for one, can start a program while the mark is set.
            children = {pid for task in Path("/proc/self/task").glob("*") for pid in _children(task.name)}
            others = with_descendants(_processes(children - {program.pid for program in ours}))
            ours += with_descendants(program for program in marked if program not in others)
        return ours


_sweeps: dict[str, _Sweep] = {}  # By token.
_lock = threading.RLock()


@contextmanager
def tracking(token: str, may_mark: bool = False) -> Iterator[None]:
    """Count the programs that this thread starts as those of the sweep with this token."""
    with _lock:
        _start_watching()
        sweep, thread = _sweeps.setdefault(token, _Sweep()), threading.current_thread()
        sweep.threads[thread] = _children(thread.native_id)
        if may_mark:
            if not sweep.marks:
                sweep.marks.append(uuid.uuid4().hex)
                after_exit("kill_marked", sweep.marks[0])
            os.environ[MARK_VARIABLE] = sweep.marks[0]
    try:
        yield
    finally:
        if may_mark:
            os.environ[MARK_VARIABLE] = ""
        with _lock:
            sweep.note_new_programs()
            sweep.threads.pop(thread, None)
        if sweep.has_ended:
            end_programs(token)


def end_programs(token: str, interruption: type[BaseException] | None = None) -> None:
    """Kill a sweep's programs.

    A task that went on without its program could store a wrong result. So `interruption` is first raised in
    the tasks that are still at work. If none is given, the last task to end kills the programs.
    """
    with _lock:
        if (sweep := _sweeps.get(token)) is None:
            return
        sweep.has_ended, programs = True, sweep.all_programs()
        if programs and interruption:
            while sweep.threads:
                _raise_in(sweep.threads.popitem()[0], interruption)
        if sweep.threads:
            return
        del _sweeps[token]
    kill(programs)
    psutil.wait_procs(programs, timeout=1)


def interrupt(thread: threading.Thread, interruption: type[BaseException]) -> None:
    """Raise an exception in a thread, and kill the programs that it has started, as it may wait for one."""
    programs = with_descendants(_processes(_children(thread.native_id)))
    _raise_in(thread, interruption)
    kill(programs)


def _raise_in(thread: threading.Thread, error: type[BaseException]) -> None:
    """The thread gets the exception as soon as it runs Python code."""
    if thread.ident and thread.is_alive():  # Otherwise another thread may have its id.
        ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread.ident), ctypes.py_object(error))


def _children(thread_id: int | str | None) -> set[int]:
    with suppress(OSError):
        return set(map(int, Path(f"/proc/self/task/{thread_id}/children").read_bytes().split()))
    return set()


def _processes(pids: Iterable[int]) -> Iterator[psutil.Process]:
    for pid in pids:
        with suppress(psutil.Error):
            yield psutil.Process(pid)


@functools.cache
def _start_watching() -> None:
    """Keep the guardian told of new programs, in case this process dies during a task."""

    def watch() -> None:
        while True:
            time.sleep(_SECONDS_BETWEEN_SCANS)
            with _lock:
                for sweep in _sweeps.values():
                    sweep.note_new_programs()

    # These two serve the whole process. If a task started them, they would count as its programs.
    start_guardian()
    if sys.platform != "win32":
        resource_tracker.ensure_running()
    threading.Thread(target=watch, name="rcd_dist programs", daemon=True).start()
