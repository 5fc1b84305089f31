"""The usable workers of a cluster, as they join and leave, and the tasks that they are running.

The caller picks the worker, and sends only tasks that can start at once. Dask's own placement is not used,
because it knows nothing of the matrices that a worker holds, and it blames a worker's death on every task
that the worker was given.
"""

import itertools
import math
import operator
import pickle
import queue
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, Self

from dask.task_spec import Task

from rcd_dist.base.plugin_loading import pickled
from rcd_dist.cluster.connection import Connection
from rcd_dist.cluster.errand import Kind, let_go, perform
from rcd_dist.cluster.member import Errand, Member, News
from rcd_dist.cluster.roll import Roll
from rcd_dist.cluster.tally import Tally
from rcd_dist.errors import InputWarning, OutageError
from rcd_dist.storage.location import Location

if TYPE_CHECKING:
    from distributed import Future

_LONGEST_SLEEP = 0.2
_SECONDS_BETWEEN_ROUNDS = 1.0
_WIND_DOWN_SECONDS = 3.0


class Pool:
    def __init__(
        self,
        connection: Connection,
        folders: Sequence[Location],
        wait: float | None,
        say: Callable[[str], None],
    ) -> None:
        self.client = connection.client
        self._topic, self._numbers = f"rcd_dist-{uuid.uuid4().hex}", itertools.count()
        # Other threads only queue calls here, so only the thread that calls `news` changes any state.
        self._inbox: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._roll = Roll(connection, folders, wait, say, self._inbox.put, self._lose)
        self._tally = Tally(self.client)
        self._under_way: dict[int, tuple[Errand, Future[Any]]] = {}
        self._news: list[News] = []
        self._next_round = -math.inf

    @property
    def members(self) -> list[Member]:
        return list(self._roll.members.values())

    @property
    def errands(self) -> list[Errand]:
        return [errand for errand, _ in self._under_way.values()]

    @property
    def largest(self) -> Member:
        """The worker with the most memory so far, even if it has died, since it may well come back."""
        return self._roll.largest

    def __enter__(self) -> Self:
        try:
            self._roll.open()
            self.client.subscribe_topic(
                self._topic, lambda event: self._inbox.put(partial(self._hear, *event[1]))
            )
            while not self._roll.is_ready:
                self.news(lambda: {} if self._roll.is_examining else {"wait_for_workers": 1})
        except BaseException:
            self.__exit__()
            raise
        self._roll.tolerate_the_unfit()
        self._tally.update({})
        return self

    def __exit__(self, *_: object) -> None:
        """Cancel the running tasks, and give them a moment to save their state."""
        self._roll.close()
        for _errand, future in self._under_way.values():
            future.release()
        self._tally.clear()
        deadline = time.monotonic() + _WIND_DOWN_SECONDS
        while self._under_way and self._roll.has_scheduler and time.monotonic() < deadline:
            self._read_inbox()
        if self._roll.has_scheduler:
            farewell = threading.Thread(target=self._take_leave, args=[[*self._roll.members]], daemon=True)
            farewell.start()
            farewell.join(_SECONDS_BETWEEN_ROUNDS)

    def _take_leave(self, addresses: list[str]) -> None:
        with suppress(Exception):
            self.client.unsubscribe_topic(self._topic)
            self.client.run(let_go, workers=addresses, on_error="ignore")

    def send(self, errand: Errand, work: Callable[[], object]) -> None:
        member, number = errand.member, next(self._numbers)
        # The scheduler sees only bytes, so it needs no rcd_dist and cannot show a URL's credentials.
        payload = pickle.dumps(partial(perform, self._topic, number, member.profile.token, pickled(work)))
        with self._roll.scheduler_faults():
            future = self.client.submit(
                operator.call,
                Task(None, pickle.loads, payload),
                key=(errand.group, uuid.uuid4().hex),  # A reused key would get the old result from Dask.
                workers=[member.address],
            )
        self._under_way[number] = errand, future
        member.errands.append(errand)
        for neighbour in member.errands:
            neighbour.had_company |= len(member.errands) > 1

    def news(self, to_come: Callable[[], Mapping[str, float]]) -> list[News]:
        """Return the events since the last call, waiting briefly if there are none.

        `to_come` returns the number of tasks still to be sent in each group, for the dashboard.
        """
        self._read_inbox()
        self._roll.review()
        if time.monotonic() > self._next_round:
            self._next_round = time.monotonic() + _SECONDS_BETWEEN_ROUNDS
            with self._roll.scheduler_faults():
                self._tally.update(to_come())
            for number, (_, future) in list(self._under_way.items()):
                if future.status in ("cancelled", "error"):  # For example, after a restart of the cluster.
                    self._end(number, "left" if future.status == "cancelled" else "died")
        news, self._news = self._news, []
        for errand, _, value in news:
            if isinstance(value, OutageError):
                raise type(value)(f"the worker {errand.member.profile.label} reports: {value}")
        return news

    def _read_inbox(self) -> None:
        with suppress(queue.Empty):
            self._inbox.get(timeout=_LONGEST_SLEEP)()
        for _ in range(self._inbox.qsize()):
            self._inbox.get()()

    def _hear(self, number: int, kind: Kind, pickled: bytes) -> None:
        if number not in self._under_way:
            return
        errand = self._under_way[number][0]
        self._roll.note_life(errand.member.address)
        if kind == "warning":
            warnings.warn(pickle.loads(pickled), InputWarning, stacklevel=1)
            return
        if kind == "progress":
            self._news.append(News(errand, kind, pickle.loads(pickled)))
            return
        self._end(number, kind, pickle.loads(pickled))
        # The worker is closing or was restarted. If it is still there later, it is checked again.
        if kind == "left":
            self._roll.strike_off(errand.member.address, has_died=False)

    def _end(self, number: int, kind: Kind, value: object = None) -> None:
        errand, future = self._under_way.pop(number)
        errand.member.errands.remove(errand)
        self._news.append(News(errand, kind, value))
        if kind == "done":
            self._tally.keep(errand.group, future)
        else:
            future.release()

    def _lose(self, member: Member, has_died: bool) -> None:
        for number, (errand, _) in list(self._under_way.items()):
            if errand.member is member:
                self._end(number, "died" if has_died else "left")
