"""Checking that a cluster's scheduler answers, that it has workers, and that they are suitable."""

import asyncio
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from rcd_dist.base.progress import Display, format_duration
from rcd_dist.base.tracebacks import describe
from rcd_dist.cluster.checks import Requirements, UnsuitableWorkerError, WorkerMemory, report_memory
from rcd_dist.cluster.connection import Connection
from rcd_dist.errors import InputError, OutageError
from rcd_dist.version import __version__

_DEFAULT_WAIT_SECONDS = 60.0  # for a worker, if none has been requested from a queue
_MOST_SCHEDULER_PINGS = 30  # Each waits for a second. A scheduler that answers none counts as dead.
_SECONDS_TO_AWAIT_CHECK = 5.0  # A slower worker checks itself when it gets its first task.
_SECONDS_TO_START = 10.0  # A nanny starts its worker within this time, so no message is needed.
_SECONDS_BETWEEN_REMINDERS = 300.0


class Health:
    def __init__(self, connection: Connection, wait: float | None, display: Display) -> None:
        self._connection, self._client, self._wait, self._display = (
            connection,
            connection.client,
            wait,
            display,
        )
        self._scheduler = getattr(self._client.scheduler, "address", "its address")
        self._scheduler_id = ""
        self.threads: dict[str, int] = {}  # by worker
        self.unsuitable: set[str] = set()
        # The largest worker seen so far. It counts even if it has died, since it may well come back.
        self.largest: WorkerMemory | None = None
        self._waited, self._reviewed_at = 0.0, time.monotonic()
        self._remind_after = _SECONDS_TO_START if connection.is_local else 1.0

    def require_scheduler(self) -> None:
        # Many short waits, so that the time in which this process was suspended counts only once.
        for _ in range(_MOST_SCHEDULER_PINGS):
            if self._client.status != "running":
                break
            with suppress(OSError, AttributeError):  # A client that is closing has no scheduler.
                self.threads = self._client.nthreads(callback_timeout=1)
                return
            time.sleep(0.05)
        self.threads = {}
        raise OutageError(
            f"the scheduler at {self._scheduler} has gone, or has stopped answering. Start it and its "
            "workers again."
        )

    def require_same_scheduler(self) -> None:
        """Raise if a new scheduler has the old one's address. Dask reconnects to it without a word."""
        scheduler: Any = self._client.scheduler
        with self.scheduler_errors():
            found = self._client.sync(scheduler.identity, callback_timeout=_MOST_SCHEDULER_PINGS)["id"]
        self._scheduler_id = self._scheduler_id or found
        if found != self._scheduler_id:
            self.threads = {}
            raise OutageError(
                f"the scheduler at {self._scheduler} was restarted, and has lost the sweep's tasks."
            )

    @contextmanager
    def scheduler_errors(self) -> Iterator[None]:
        """Explain an error by the loss of the scheduler, if it is lost. Dask then raises many sorts."""
        try:
            yield
        except InputError:
            raise
        except Exception:
            self.require_scheduler()
            raise

    def review(self) -> None:
        """Replace lost workers, and raise if the scheduler is gone or the wait for workers is over."""
        self.require_scheduler()
        self.unsuitable &= self.threads.keys()
        try:
            self._connection.maintain()
        except OutageError:
            raise
        except Exception as error:  # Each cluster class has errors of its own.
            self._display.say(f"Warning: more workers could not be requested ({describe(error)}). Trying on.")
        elapsed, self._reviewed_at = time.monotonic() - self._reviewed_at, time.monotonic()
        if self.threads.keys() - self.unsuitable:
            self._waited, self._remind_after = 0.0, _SECONDS_TO_START
        else:
            # A long gap means that this process was suspended, which must not use up the wait.
            self._waited += min(elapsed, _SECONDS_TO_START)
            self._report_no_workers()

    def _report_no_workers(self) -> None:
        is_queued = self._connection.has_requested_workers
        if (wait := self._wait) is None:
            wait = math.inf if is_queued else _DEFAULT_WAIT_SECONDS
        lack = f"cluster at {self._scheduler} has no {'usable ' if self.unsuitable else ''}workers"
        if is_queued:
            advice = "They have been asked for; if none comes, read the logs of their jobs."
        elif self._connection.is_local:
            advice, wait = "They are slow to start, or fail to.", max(wait, _DEFAULT_WAIT_SECONDS)
        else:
            advice = f"Start one with `dask worker {self._scheduler}`."
        if self._waited >= wait:
            raise OutageError(f"the {lack}, after {format_duration(wait)}. {advice} --wait allows more time.")
        if self._waited >= self._remind_after:
            self._remind_after += _SECONDS_BETWEEN_REMINDERS
            limit = "" if wait == math.inf else f" up to {format_duration(wait)}"
            self._display.say(f"The {lack}. {advice} Waiting{limit}; Ctrl-C stops.")

    def check_workers(self, requirements: Requirements) -> dict[str, WorkerMemory]:
        """Return the memory of each worker that passes its checks.

        One that fails is an error until a suitable worker has been seen, and after that a warning.
        """
        self.require_scheduler()
        answers = self.run(report_memory, requirements, seconds=_SECONDS_TO_AWAIT_CHECK)
        for address, error in answers.items():
            if isinstance(error, WorkerMemory | OSError) or address in self.unsuitable:
                continue
            message = str(error)
            if not isinstance(error, UnsuitableWorkerError):
                message = (
                    f"the worker {address} lacks rcd_dist {__version__} or a package that it needs "
                    f"({describe(error)}). Install this client's rcd_dist there, and restart it."
                )
            if self.largest is None:
                raise InputError(message)
            self.unsuitable.add(address)
            self._display.say(f"Warning: {message} The sweep goes on without it.")
        suitable = {
            address: memory for address, memory in answers.items() if isinstance(memory, WorkerMemory)
        }
        self.largest = max(filter(None, [self.largest, *suitable.values()]), key=_room, default=None)
        return suitable

    def run(self, function: Callable[..., Any], *arguments: Any, seconds: float) -> dict[str, Any]:
        """Call `function` on every worker, and return the answers and errors that come within `seconds`."""
        answers: dict[str, Any] = {}

        async def ask(address: str) -> None:
            with suppress(OSError, KeyError):  # The worker has gone, or is too slow.
                asked = self._client.run(function, *arguments, workers=[address], on_error="return")
                answers.update(await asyncio.wait_for(asked, seconds))

        async def ask_all() -> None:
            await asyncio.gather(*map(ask, self.threads))

        with self.scheduler_errors():
            self._client.sync(ask_all)
        return answers


def _room(memory: WorkerMemory) -> int:
    return memory.room
