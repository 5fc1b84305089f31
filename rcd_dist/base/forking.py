"""Doing independent jobs on several cores, in copies of this process."""

import multiprocessing
import os
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from typing import Any, TypeVar

Value = TypeVar("Value")
_JOBS_PER_PROCESS, _MOST_PROCESSES = 3, 8


def results_of(jobs: Sequence[Callable[[], Value]]) -> list[Value]:
    """Return what the jobs return. They must change nothing that is used afterwards.

    A fork is safe only on Linux and with no other thread. Otherwise this process does all the jobs, as it
    does those of a copy that fails, so that an error has its usual traceback.
    """
    count = 1
    if sys.platform == "linux" and threading.active_count() == 1 and not multiprocessing.parent_process():
        count = min(len(os.sched_getaffinity(0)), len(jobs) // _JOBS_PER_PROCESS, _MOST_PROCESSES)
    done: dict[int, Value] = {}
    if count > 1:
        with suppress(OSError):  # The system may have no semaphores, or allow no more processes.
            _share(jobs, count, done)
    return [done[number] if number in done else job() for number, job in enumerate(jobs)]


def _share(jobs: Sequence[Callable[[], Value]], count: int, done: dict[int, Value]) -> None:
    context = multiprocessing.get_context("fork")
    taken, pipes = context.Value("q", 0), list[Any]()

    def work() -> dict[int, Value]:
        while True:
            with taken.get_lock():
                number, taken.value = taken.value, taken.value + 1
            if number >= len(jobs):
                return done
            done[number] = jobs[number]()

    def in_copy(sender: Any) -> None:
        with suppress(BaseException):
            for receiver in pipes:  # Otherwise `send` would wait for ever if the parent is killed.
                receiver.close()
            sender.send(work())

    with ExitStack() as stack:
        for _ in range(count - 1):
            receiver, sender = context.Pipe(duplex=False)
            pipes.append(stack.enter_context(receiver))
            # Python warns of the idle threads of BLAS and Arrow, which both allow for a fork.
            with sender, warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                (process := context.Process(target=in_copy, args=[sender])).start()
            stack.callback(process.join)
            stack.callback(process.kill)
        work()
        for receiver in pipes:
            with suppress(EOFError):
                done |= receiver.recv()
