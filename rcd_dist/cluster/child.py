"""Calling functions in a child process, so that what they load takes no memory in this one."""

import multiprocessing
import os
import threading
from collections.abc import Callable
from multiprocessing.connection import Connection, wait
from typing import Self, TypeVar

from rcd_dist.base.tracebacks import picklable_error
from rcd_dist.cluster.deaths import describe_exit
from rcd_dist.cluster.spawning import interrupts_blocked, main_module_hidden
from rcd_dist.errors import WorkerError

Answer = TypeVar("Answer")
_CLOSING_SECONDS = 5


class Child:
    _is_busy = False

    def __enter__(self) -> Self:
        context = multiprocessing.get_context("spawn")
        self._pipe, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(far_end,), daemon=True)
        with main_module_hidden(), interrupts_blocked(), far_end:
            self._process.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._pipe.close()
        # Let an idle child exit by itself. A killed one leaks Blosc's semaphore, and Python warns of that.
        if not self._is_busy:
            self._process.join(_CLOSING_SECONDS)
        self._process.kill()
        self._process.join()

    def call(self, work: Callable[[], Answer]) -> Answer:
        try:
            self._is_busy = True
            self._pipe.send(work)
            answer: Answer | Exception = self._pipe.recv()
            self._is_busy = False
        except (EOFError, OSError):
            self._process.join(_CLOSING_SECONDS)
            code = self._process.exitcode
            fate = "stopped answering" if code is None else describe_exit(code)
            raise WorkerError(f"the process that read it {fate}") from None
        if isinstance(answer, Exception):
            raise answer
        return answer


def _serve(pipe: Connection) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    while True:
        try:
            work = pipe.recv()
        except EOFError:
            return
        try:
            pipe.send(work())
        except Exception as error:
            pipe.send(picklable_error(error))


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        wait([parent.sentinel])
        os._exit(1)
