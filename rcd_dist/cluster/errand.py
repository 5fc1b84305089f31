"""The worker's side of an errand: a function that the client sent to this very process.

What becomes of it goes back as an event, not as the task's result. So the client never waits for a
transfer from a worker that may be dead, and Dask has no error of ours to log.
"""

import pickle
import uuid
from contextvars import ContextVar
from typing import Any, Literal

from rcd_dist.base.tracebacks import portable

# `died` and `left` both mean undone. Only `died` may be the errand's own fault.
Kind = Literal["progress", "warning", "done", "raised", "died", "left"]

# A worker that is restarted may get its old address, but not its old token.
PROCESS_TOKEN = uuid.uuid4().hex
# What errands keep in this process for later ones. A pool empties it when it begins and ends.
held: dict[Any, Any] = {}


class CalledOff(BaseException):
    """Ends an errand that nobody waits for."""


class Channel:
    """An errand's line to its client."""

    def __init__(self, topic: str, number: int) -> None:
        from distributed import get_worker

        self._topic, self._number, self._worker = topic, number, get_worker()
        self._task = self._worker.state.tasks.get(self._worker.get_current_task())
        self.worker_name = str(self._worker.name)

    @property
    def is_called_off(self) -> bool:
        """Dask cannot stop a task. It only marks one that its client has released, or that has lost it."""
        is_cancelled = self._task is None or self._task.state == "cancelled"
        return is_cancelled or self._worker.status.name not in ("running", "paused")

    def tell(self, kind: Kind, value: object) -> None:
        self._worker.log_event(self._topic, [self._number, kind, pickle.dumps(value)])


current_channel: ContextVar[Channel] = ContextVar("channel")


def perform(topic: str, number: int, token: str, work: bytes) -> None:
    """The work is unpacked only here, as a plug-in that comes with it may fail to load."""
    channel = Channel(topic, number)
    current_channel.set(channel)
    try:
        if token != PROCESS_TOKEN:
            raise CalledOff
        channel.tell("done", pickle.loads(work)())
    except CalledOff:
        channel.tell("left", None)
    except BaseException as error:  # SystemExit too, with which Dask would close the worker.
        channel.tell("raised", portable(error))
    if channel.is_called_off:  # Its client may be dead, and then cannot ask for this.
        let_go()


def let_go() -> None:
    held.clear()
