"""Submitting tasks to Dask and waiting for them. Dask queues and places them, and replaces lost ones."""

import logging
import operator
import pickle
import queue
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from typing import TYPE_CHECKING, Any, Self

from rcd_dist.base.progress import Display
from rcd_dist.cluster import internals
from rcd_dist.cluster.checks import Requirements, UnsuitableWorkerError, WorkerMemory, probe_file, versions
from rcd_dist.cluster.connection import Connection, register_plugin
from rcd_dist.cluster.health import Health
from rcd_dist.cluster.task import SECONDS_TO_SAVE, CancelledTask, Task, end_sweep, event_topic, run_task
from rcd_dist.errors import InputError, OutageError, StoreTimeoutError, WorkerError
from rcd_dist.storage.location import Location
from rcd_dist.user_code.sending import pickled

if TYPE_CHECKING:
    from distributed import Future

logger = logging.getLogger(__name__)
_SECONDS_BETWEEN_POLLS, _SECONDS_BETWEEN_REVIEWS = 0.02, 1.0
_SECONDS_PER_POLLED_FUTURE = 3e-5
_SECONDS_TO_END_PROGRAMS = 1.5
_SECONDS_FOR_A_LARGE_WORKER_TO_RETURN = 60.0
_MOST_RESUBMISSIONS = 3  # After errors of Dask's own.


class Executor:
    """A context manager that waits for a suitable worker at the start, and cancels its tasks at the end.

    Every worker must be able to use `folders`. `token` makes the keys of the tasks. `poll` is called
    regularly, and may raise to stop. With `outlives_client`, the tasks go on if this process dies, and an
    executor with the same token finds them again.
    """

    def __init__(
        self,
        connection: Connection,
        folders: Sequence[Location],
        wait: float | None,
        display: Display,
        token: str,
        poll: Callable[[], None] = lambda: None,
        outlives_client: bool = False,
    ) -> None:
        self.client, self.health = connection.client, Health(connection, wait, display)
        self.events: dict[str, dict[str, Any]] = {}  # The latest event of each unfinished task.
        self.compiling: set[str] = set()  # The names of the tasks that are compiling now.
        self._folders, self._display, self._token = folders, display, token
        self._poll, self._outlives_client = poll, outlives_client
        self._futures: dict[Task, Future[Any]] = {}  # Finished ones too, as the dashboard counts only those.
        self._submissions: Counter[str] = Counter()
        self._inbox: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
        self._probes = ExitStack()

    def __enter__(self) -> Self:
        if self.client.status != "running" or self.client.asynchronous:
            raise InputError("the client is closed or asynchronous. Pass an ordinary Client that is running.")
        try:
            plugin = self._join_scheduler()
            probes = [
                (place, self._probes.enter_context(probe_file(place, self._token))) for place in self._folders
            ]
            self.requirements = Requirements(self._token, plugin, tuple(versions().items()), tuple(probes))
            self.workers = self.health.check_workers(self.requirements)
            while not self.workers:
                # A task is also what makes an adaptive cluster ask for its first worker.
                self.compute(Task("check_worker", "check_worker", _do_nothing, threads=0))
                self.workers = self.health.check_workers(self.requirements)
        except BaseException as error:
            self.__exit__(type(error), error)
            raise
        return self

    def _join_scheduler(self) -> str:
        """Prepare the scheduler for this sweep, and return the name of its plug-in."""
        with self.health.scheduler_errors():
            self._display.say(f"Dashboard: {self.client.dashboard_link}")
            self.health.require_same_scheduler()
            plugin = register_plugin(self.client)
            if not self._outlives_client:
                internals.run_after_client(self.client, plugin, end_sweep, self._token)
            self.client.subscribe_topic(event_topic(self._token), lambda event: self._inbox.put(event[1]))
        return plugin

    def __exit__(self, _: object, error: BaseException | None, *__: object) -> None:
        """Cancel the tasks, give running ones a moment to save their state, and end their programs."""
        if isinstance(error, CancelledTask):  # This process's worker is closing, and another takes over.
            return
        with suppress(Exception):  # The scheduler may be gone.
            self.client.unsubscribe_topic(event_topic(self._token))
            self.release(list(self._futures))
            if self._submissions and self.health.threads:
                with suppress(OSError):  # Workers may have joined since the last review.
                    self.health.threads = self.client.nthreads(callback_timeout=1)
                self.health.run(end_sweep, self._token, seconds=SECONDS_TO_SAVE + _SECONDS_TO_END_PROGRAMS)
        if not isinstance(error, StoreTimeoutError):
            self._probes.close()

    @property
    def largest(self) -> WorkerMemory:
        assert self.health.largest
        return self.health.largest

    def release(self, tasks: Sequence[Task]) -> None:
        """Cancel these tasks, or free their results."""
        futures = [self._futures.pop(task) for task in reversed(tasks)]
        if self._outlives_client:
            pending = [future for future in futures if not future.done()]
            with self.health.scheduler_errors():
                for start in range(0, len(pending), 100):  # The scheduler's time for a cancel is quadratic.
                    self.client.cancel(pending[start : start + 100], force=True)
                internals.undo_fire_and_forget(self.client, [future.key for future in futures])
        for future in futures:
            future.release()

    def has_failed_dependency(self, task: Task) -> bool:
        return any(self._futures[dependency].status == "error" for dependency in task.dependencies)

    def _submit(self, tasks: Sequence[Task]) -> "dict[Task, Future[Any]]":
        """Send tasks to the scheduler, with or after their dependencies. One sent before gets a new key."""
        from dask.base import annotate
        from dask.highlevelgraph import HighLevelGraph
        from dask.task_spec import Task as DaskTask
        from dask.task_spec import TaskRef
        from distributed import fire_and_forget

        # The scheduler sees our code only as bytes, so it needs no rcd_dist and cannot show a URL's secrets.
        entry = DaskTask(None, pickle.loads, pickle.dumps(partial(run_task, self.requirements)))
        functions = {id(task.function): task.function for task in tasks}
        pickles = {number: pickled(function) for number, function in functions.items()}
        graph: dict[Any, DaskTask] = {}
        self._submissions.update(task.name for task in tasks)
        for task in tasks:
            needs = task.name, task.threads, task.memory, pickles[id(task.function)]
            results = (TaskRef(self._key(dependency)) for dependency in task.dependencies)
            key = self._key(task)
            graph[key] = internals.queued_task(key, operator.call, entry, *needs, *task.arguments, *results)
        annotations: dict[str, Any] = {"priority": {self._key(task): task.priority for task in tasks}.get}
        if any(task.workers for task in tasks):
            workers = {self._key(task): list(task.workers) for task in tasks}
            annotations |= {"workers": workers.get, "allow_other_workers": True}
        with annotate(rcd_dist=True, **annotations), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            layered = HighLevelGraph({"tasks": graph}, {"tasks": set()})  # Dask would hash a plain dict.
            futures: list[Future[Any]] = self.client.get(layered, list(graph), sync=False)
        if self._outlives_client:
            fire_and_forget(futures)
        self._futures |= (submitted := dict(zip(tasks, futures, strict=True)))
        logger.debug("Submitted %d tasks.", len(tasks))
        return submitted

    def _key(self, task: Task) -> tuple[str, str]:
        return task.group, f"{self._token}-{task.name}-{self._submissions[task.name]}"

    def compute(self, task: Task) -> Any:
        """Return the result of one task, or raise its error."""
        while True:
            for _, error in self.as_completed([task]):
                if error:
                    raise error
            with self.health.scheduler_errors(), suppress(TimeoutError):  # Its worker has just died.
                result = self._futures[task].result(timeout=10)
                self.release([task])
                return result

    def as_completed(
        self, tasks: Sequence[Task], tick: Callable[[], None] = lambda: None
    ) -> Iterator[tuple[Task, Exception | None]]:
        """Submit tasks, and yield each with its error, if any, as it ends. Call `tick` meanwhile."""
        unfinished, sent = set(tasks), dict[Task, "Future[Any]"]()
        refused: dict[Task, float] = {}  # Since when no worker has suited the task.
        to_send, next_review = list(tasks), 0.0
        while unfinished:
            with self.health.scheduler_errors():
                if to_send:
                    sent |= self._submit(to_send)
                # Polling costs far less than Dask's `as_completed`, which runs a coroutine for each future.
                time.sleep(_SECONDS_BETWEEN_POLLS + _SECONDS_PER_POLLED_FUTURE * len(sent))
                ended = [task for task, future in sent.items() if future.done()]
                to_send, batch = [], [(task, _error_of(sent.pop(task))) for task in ended]
            self._read_events()
            for task, error in batch:
                self.events.pop(task.name, None)
                self.compiling.discard(task.name)
                if isinstance(error, OutageError):
                    raise error
                if self._is_worth_resubmitting(task, error):
                    logger.debug("%s is to be submitted again after %r.", task.name, error)
                    refused[task] = time.monotonic()
                elif task in unfinished:
                    unfinished.remove(task)
                    yield task, error
            self._poll()
            if unfinished and time.monotonic() > next_review:
                self.health.review()
                to_send, too_large = self._reassign(refused) if refused else ([], {})
                for task, error in too_large.items():
                    unfinished.remove(task)
                    yield task, error
                next_review = time.monotonic() + _SECONDS_BETWEEN_REVIEWS
            tick()

    def _read_events(self) -> None:
        for _ in range(self._inbox.qsize()):
            name = (event := self._inbox.get())["name"].removeprefix(f"{self._token}-")
            if "warning" in event:
                self._display.warn(event["warning"])
            elif "is_compiling" in event:
                (self.compiling.add if event["is_compiling"] else self.compiling.discard)(name)
            else:
                self.events[name] = event

    def _is_worth_resubmitting(self, task: Task, error: Exception | None) -> bool:
        """Return whether the fault lies with the cluster, such as a worker that lacks rcd_dist."""
        if error is None or isinstance(error, InputError | WorkerError):
            return isinstance(error, UnsuitableWorkerError)
        return bool(self.health.unsuitable) or self._submissions[task.name] <= _MOST_RESUBMISSIONS

    def _reassign(self, refused: dict[Task, float]) -> tuple[list[Task], dict[Task, Exception]]:
        """Take from `refused` the tasks that some worker suits now, and those that are too large for all."""
        self.health.require_same_scheduler()
        self.workers = self.health.check_workers(self.requirements)
        if not self.workers:
            return [], {}
        to_send, too_large = [], dict[Task, Exception]()
        needed = {dependency for task in self._futures for dependency in task.dependencies}
        for task, future in self._futures.items():
            # A restart of the cluster also cancels the finished tasks that others depend on.
            if task not in refused and not (task in needed and future.cancelled()):
                continue
            suited = [
                address for address, memory in self.workers.items() if task.memory <= max(memory.room, 0)
            ]
            waited = time.monotonic() - refused.get(task, 0)
            if suited:
                task.workers = suited if len(suited) < len(self.health.threads) else ()
                to_send.append(task)
            elif task.memory > self.largest.room or waited > _SECONDS_FOR_A_LARGE_WORKER_TO_RETURN:
                largest = max(self.workers.values(), key=lambda memory: memory.room)
                too_large[task] = WorkerError(largest.shortfall(task.memory))
        for task in (*to_send, *too_large):
            refused.pop(task, None)
        return to_send, too_large


def _error_of(future: "Future[Any]") -> Exception | None:
    if future.cancelled():
        return RuntimeError("its task was cancelled from outside")
    error: Exception | None = future.exception(timeout=10) if future.status == "error" else None
    return error


def _do_nothing(_: object) -> None:
    """Do nothing. The worker is checked before any task, and that is all that this one is for."""
