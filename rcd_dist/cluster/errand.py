"""The worker's side of a task (`Errand`): running a function that the client sent to this very process.

The outcome goes back as a Dask event, not as the task's result. So the client never waits for a transfer from
a worker that may be dead, and Dask does not log the function's exceptions.
"""

import pickle
import uuid
from contextvars import ContextVar
from typing import Any, Literal

from rcd_dist.base.tracebacks import picklable_error

# Both `died` and `left` mean that the task was not done. Only with `died` may the task be the cause.
Kind = Literal["progress", "warning", "done", "raised", "died", "left"]

# This identifies the process, because a restarted worker may get its old address again.
PROCESS_TOKEN = uuid.uuid4().hex
# A cache in which tasks leave loaded problems for later tasks. A pool empties it when it opens and closes.
held: dict[Any, Any] = {}


class CalledOff(BaseException):
    """Raised to end a task whose outcome the client no longer wants."""


class Channel:
    """The means by which a running task sends events to its client and learns that it is cancelled."""

    def __init__(self, topic: str, number: int) -> None:
        from distributed import get_worker

        self._topic, self._number, self._worker = topic, number, get_worker()
        self._task = self._worker.state.tasks.get(self._worker.get_current_task())
        self.worker_name = str(self._worker.name)

    @property
    def is_called_off(self) -> bool:
        """Whether the task should end, because it was cancelled or its worker is closing.

        Dask cannot stop a running task. It only marks it as cancelled when its client releases it or
        disconnects.
        """
        is_cancelled = self._task is None or self._task.state == "cancelled"
        return is_cancelled or self._worker.status.name not in ("running", "paused")

    def tell(self, kind: Kind, value: object) -> None:
        self._worker.log_event(self._topic, [self._number, kind, pickle.dumps(value)])


current_channel: ContextVar[Channel] = ContextVar("channel")


def perform(topic: str, number: int, token: str, work: bytes) -> None:
    """Run the pickled function `work`, and send its outcome to the client.

    It is unpickled only here, so that a plug-in which fails to load is reported like any other error.
    """
    channel = Channel(topic, number)
    current_channel.set(channel)
    try:
        if token != PROCESS_TOKEN:
            raise CalledOff
        channel.tell("done", pickle.loads(work)())
    except CalledOff:
        channel.tell("left", None)
    except BaseException as error:  # This includes SystemExit, on which Dask would close the worker.
        channel.tell("raised", picklable_error(error))
    if channel.is_called_off:  # The client may be dead, and then cannot ask for the cache to be emptied.
        let_go()


def let_go() -> None:
    held.clear()
