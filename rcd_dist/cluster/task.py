"""A task as the client describes it, and what a worker does before and after it calls the task's function."""

import asyncio
import functools
import pickle
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

from rcd_dist.base.tracebacks import picklable_error
from rcd_dist.cluster import internals, programs
from rcd_dist.cluster.cache import CACHE, Sizes
from rcd_dist.cluster.checks import Requirements, UnsuitableWorkerError, check_worker
from rcd_dist.cluster.deaths import describe_losses
from rcd_dist.errors import OutageError, WorkerError
from rcd_dist.kernels.runtime.jit import reporting_compilation

_MOST_INTERRUPTIONS = 4  # A task that loses a worker of its own so often in a row is taken for the cause.
_SECONDS_TO_REUSE_ANSWER = 0.1
SECONDS_TO_SAVE = 3.0  # How long cancelled tasks have to end by themselves.


class _LastRequest(threading.local):
    """This thread's last request to the scheduler's plug-in. Its answer also serves similar tasks briefly."""

    key: Any = None
    function = b""
    memory_share = 1.0
    reusable_until = 0.0


_last_request = _LastRequest()


@dataclass(eq=False)
class Task:
    """A call of ``function(context, *arguments, *results of the dependencies)``. It may be made twice."""

    group: str  # Its name on the dashboard.
    name: str  # Unique in the sweep.
    function: Callable[..., Any]  # Tasks that share this object also share its pickle.
    arguments: tuple[Any, ...] = ()  # Only built-in types, as the scheduler unpickles them.
    dependencies: Sequence["Task"] = ()
    priority: int = 0
    threads: float = 1  # How many of its machine's threads it takes.
    memory: int = 0  # A worker with less room refuses it.
    workers: Sequence[str] = ()  # The workers that suit it, if not all do.


class CancelledTask(BaseException):
    """Ends a task that was cancelled, or whose worker is closing."""


class WorkerDeathError(WorkerError):
    """A task lost its worker too often. Its arguments are the number of workers that died, and the cause."""

    def __str__(self) -> str:
        return f"its worker died each time, {_MOST_INTERRUPTIONS} times in a row: {self.args[1]}"


class TaskContext:
    """A running task's access to its worker."""

    def __init__(self, requirements: Requirements, name: str) -> None:
        from distributed import get_worker

        self.worker, self.token, self._name = get_worker(), requirements.token, f"{requirements.token}-{name}"
        self._key, self._plugin = self.worker.get_current_task(), requirements.plugin
        self.memory = check_worker(requirements, self.worker)
        # The workers that died during earlier attempts, and the seconds for which the last one was silent.
        self.deaths, self.silence = 0, 0.0
        self.losses: Sequence[dict[str, Any]] = ()  # How each worker ended that the task had to itself.
        _report_exits(self.worker)

    @property
    def is_cancelled(self) -> bool:
        return internals.is_cancelled(self.worker, self._key) or internals.is_closing(self.worker)

    def raise_if_cancelled(self) -> None:
        if self.is_cancelled:
            raise CancelledTask

    def wait_for_threads(self, threads: float, function: bytes) -> None:
        if function == _last_request.function and time.monotonic() < _last_request.reusable_until:
            self.memory = self.memory.scaled(_last_request.memory_share)
            return
        previous_key = _last_request.key
        _last_request.key, _last_request.function = self._key, b""
        request = {"worker": self.worker.address, "key": self._key, "name": self._name, "after": previous_key}
        answer = None
        while answer is None:
            self.raise_if_cancelled()
            try:
                answer = internals.ask_scheduler(
                    self.worker, f"{self._plugin}-admit", threads=threads, **request
                )
            except OSError:  # The scheduler has gone, so this worker is about to close.
                raise CancelledTask from None
        self.memory = self.memory.scaled(answer["memory_share"])
        if threads == 1 and answer["is_reusable"]:
            _last_request.function, _last_request.memory_share = function, answer["memory_share"]
            _last_request.reusable_until = time.monotonic() + _SECONDS_TO_REUSE_ANSWER
        self.deaths, self.silence, self.losses = answer["deaths"], answer["silence"], answer["losses"]
        if answer["interruptions"] >= _MOST_INTERRUPTIONS:
            raise WorkerDeathError(self.deaths, describe_losses(self.losses))

    def reserve(self, working: int, sizes: Sizes = frozenset()) -> AbstractContextManager[None]:
        return CACHE.reserve(self.memory.room, working, sizes, self.raise_if_cancelled)

    def reporting_compilation(self) -> AbstractContextManager[None]:
        return reporting_compilation(lambda is_compiling: self.log_event(is_compiling=is_compiling))

    def log_event(self, **message: Any) -> None:
        self.worker.log_event(event_topic(self.token), message | {"name": self._name})


@functools.lru_cache(maxsize=16)
def _report_exits(worker: Any) -> None:
    from rcd_dist.cluster.scheduler_plugin import EXIT_TOPIC

    internals.report_exits(worker, EXIT_TOPIC)


def event_topic(token: str) -> str:
    return f"rcd_dist-{token}"


def run_task(
    requirements: Requirements, name: str, threads: float, memory: int, function: bytes, *arguments: Any
) -> Any:
    """Call the pickled `function` once this worker has room for it. Its errors need no plug-in to load.

    It is unpickled last, so that a plug-in which fails to load, or kills the process, fails like any task.
    """
    from distributed import Reschedule

    try:
        context = TaskContext(requirements, name)
        with CACHE.in_use(requirements.token):
            context.wait_for_threads(threads, function)
            if memory > max(context.memory.room, 0):
                raise UnsuitableWorkerError(context.memory.shortfall(memory))
            is_sole = internals.is_sole_thread(context.worker)
            with programs.tracking(requirements.token, is_sole), context.reporting_compilation():
                return _unpickled(function)(context, *arguments)
    except CancelledTask:
        raise Reschedule from None
    except OutageError as error:
        failure: Exception = type(error)(f"the worker {context.worker.address} reports: {error}")
    except (UnsuitableWorkerError, WorkerError) as error:
        failure = type(error)(*error.args)
    except BaseException as error:  # This includes SystemExit, on which Dask would close the worker.
        failure = picklable_error(error)
        failure = type(failure)(str(failure))
    raise failure  # Outside the handlers, as the original error may hold credentials or a plug-in's class.


async def end_sweep(token: str) -> None:
    """Wait briefly, for `Client.run`, until the sweep's tasks have ended here. Then end their programs."""
    deadline = time.monotonic() + SECONDS_TO_SAVE
    while token in CACHE.tokens and time.monotonic() < deadline:
        await asyncio.sleep(0.02)
    await asyncio.to_thread(programs.end_programs, token, CancelledTask)


_unpickled = functools.lru_cache(maxsize=16)(pickle.loads)
