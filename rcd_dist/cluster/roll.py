"""Tracking a cluster's workers: checking those that join, and noticing when one or the scheduler is lost.

Requests to the cluster are made in background threads, so that one which gets no answer blocks nothing.
"""

import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from rcd_dist.base.progress import format_duration
from rcd_dist.base.tracebacks import describe
from rcd_dist.cluster.connection import Connection
from rcd_dist.cluster.fitness import Profile, examine
from rcd_dist.cluster.member import Member
from rcd_dist.errors import InputError, OutageError
from rcd_dist.storage.location import Location

_USUAL_WAIT = 60.0
_SCHEDULER_PATIENCE = 30.0
_EXAMINATION_PATIENCE = 120.0
_PAUSE_PATIENCE = 30.0
_SECONDS_BETWEEN_COUNTS = 1.0
_SECONDS_BETWEEN_TOP_UPS = 10.0
_SECONDS_TO_RESTART = 10.0  # A nanny restarts its worker within this time, so no message is needed.
_SECONDS_BETWEEN_REMINDERS = 300.0


class Roll:
    def __init__(
        self,
        connection: Connection,
        folders: Sequence[Location],
        wait: float | None,
        say: Callable[[str], None],
        post: Callable[[Callable[[], None]], None],
        on_loss: Callable[[Member, bool], None],
    ) -> None:
        self.members: dict[str, Member] = {}
        self._largest_gone: list[Member] = []
        self._connection, self._client = connection, connection.client
        self._folders, self._wait = folders, wait
        self._say, self._post, self._on_loss = say, post, on_loss
        self._scheduler = getattr(self._client.scheduler, "address", "its address")
        self._examined_since: dict[str, float] = {}
        self._paused_since: dict[str, float] = {}
        self._unfit: set[str] = set()
        self._missed: set[str] = set()
        self._departed: set[str] = set()
        self._is_strict, self._is_counted, self._most = True, False, 0
        self._closed, self._count_now = threading.Event(), threading.Event()
        self._topped_up = self._staffed = self._reviewed = time.monotonic()
        self._silence = 0.0
        self._next_reminder = self._staffed + (_SECONDS_TO_RESTART if connection.is_local else 0)

    @property
    def largest(self) -> Member:
        return max([*self.members.values(), *self._largest_gone], key=lambda member: member.room)

    @property
    def is_examining(self) -> bool:
        return bool(self._examined_since) or not self._is_counted

    @property
    def is_ready(self) -> bool:
        return bool(self.members) and not self.is_examining

    @property
    def has_scheduler(self) -> bool:
        return bool(self._client.status == "running") and self._silence < _SCHEDULER_PATIENCE

    def open(self) -> None:
        if self._client.status != "running" or self._client.asynchronous:
            raise InputError("the client is closed or asynchronous. Pass an ordinary Client that is running.")
        self._client.subscribe_topic("all", self._on_event)
        threading.Thread(target=self._count_heads, name="rcd_dist head count", daemon=True).start()

    def close(self) -> None:
        self._closed.set()
        self._count_now.set()
        with suppress(Exception):  # The scheduler may be gone.
            self._client.unsubscribe_topic("all")

    def tolerate_the_unfit(self) -> None:
        """From now on, leave out a worker that fails a check instead of stopping the sweep."""
        self._is_strict = False

    def review(self) -> None:
        """Replace lost workers, and raise if the scheduler is gone or the wait for workers is over."""
        now = time.monotonic()
        # Time in which this process was suspended, as when a laptop sleeps, does not count as an outage.
        absence = max(now - self._reviewed - _SECONDS_BETWEEN_COUNTS, 0)
        self._silence += now - self._reviewed - absence
        self._staffed, self._reviewed = self._staffed + absence, now
        if not self.has_scheduler:
            raise self._scheduler_lost()
        for address, since in list(self._examined_since.items()):
            if now - since > _EXAMINATION_PATIENCE:
                self._conclude(
                    address, since, InputError(f"the worker {address} does not answer. Restart it.")
                )
        if len(self.members) < max(self._most, 1) and now - self._topped_up > _SECONDS_BETWEEN_TOP_UPS:
            self._top_up()
        if self.members:
            self._staffed, self._next_reminder = now, now + _SECONDS_TO_RESTART
        elif not self.is_examining:
            self._bear_emptiness(now)

    def _top_up(self) -> None:
        departed, self._departed = self._departed, set()
        try:
            self._connection.top_up(departed)
        except Exception as error:  # Each cluster class has errors of its own.
            self._say(f"Warning: more workers could not be ordered ({describe(error)}). Trying on.")
        self._topped_up = time.monotonic()

    def _bear_emptiness(self, now: float) -> None:
        """Tell the user that the cluster has no workers, or raise once the allowed wait is over."""
        is_queued = self._connection.has_workers_on_order
        wait = self._wait if self._wait is not None else math.inf if is_queued else _USUAL_WAIT
        lack = f"cluster at {self._scheduler} has no {'usable ' if self._unfit else ''}workers"
        if is_queued:
            mend = "They have been asked for; if none comes, read the logs of their jobs."
        elif self._connection.is_local:
            mend, wait = "They are slow to start, or fail to.", max(wait, _USUAL_WAIT)
        else:
            mend = f"Start one with `dask worker {self._scheduler}`."
        if now - self._staffed >= wait:
            raise OutageError(f"the {lack}, after {format_duration(wait)}. {mend} --wait allows more time.")
        if now >= self._next_reminder:
            self._next_reminder = now + _SECONDS_BETWEEN_REMINDERS
            limit = "" if wait == math.inf else f" up to {format_duration(wait)}"
            self._say(f"The {lack}. {mend} Waiting{limit}; Ctrl-C stops.")

    @contextmanager
    def scheduler_faults(self) -> Iterator[None]:
        try:
            yield
        except Exception:
            if self.has_scheduler:
                raise
            raise self._scheduler_lost() from None

    def _scheduler_lost(self) -> OutageError:
        return OutageError(
            f"the scheduler at {self._scheduler} has gone, or has stopped answering. Start it and its "
            "workers again."
        )

    def strike_off(self, address: str, has_died: bool) -> None:
        """Forget a worker, and report its loss if it was in use."""
        self._unfit.discard(address)
        self._examined_since.pop(address, None)
        if address in self.members:
            self._largest_gone, member = [self.largest], self.members.pop(address)
            self._departed.add(member.profile.name)
            self._share_memory(member.profile.machine)
            self._on_loss(member, has_died)

    def _on_event(self, event: tuple[float, Any]) -> None:
        message = event[1]
        if self._closed.is_set() or not isinstance(message, dict):
            return
        if message.get("action") == "add-worker":
            self._count_now.set()
        elif message.get("action") == "remove-worker":
            self._post(partial(self.strike_off, message["worker"], has_died=not message.get("expected")))

    def _count_heads(self) -> None:
        """Poll the scheduler for its workers until this object is closed."""
        client: Any = self._client
        while not self._closed.is_set():
            self._count_now.clear()
            with suppress(Exception):  # `review` notices the silence.
                present = set(client.nthreads())
                running = set(client.sync(client.scheduler.ncores_running))
                self._post(partial(self._take_count, present))
                self._post(partial(self._note_pauses, present - running))
            self._count_now.wait(_SECONDS_BETWEEN_COUNTS)

    def _take_count(self, present: set[str]) -> None:
        self._silence, self._is_counted = 0.0, True
        if self._closed.is_set():
            return
        # A worker counts as dead only when two polls in a row miss it. After the first, its removal event
        # may still arrive, and that event says whether it retired or died.
        missed = {*self.members, *self._unfit} - present
        for address in missed & self._missed:
            self.strike_off(address, has_died=True)
        self._missed = missed
        for address in present - {*self.members, *self._unfit, *self._examined_since}:
            self._examined_since[address] = since = time.monotonic()
            threading.Thread(target=self._examine, args=(address, since), daemon=True).start()

    def _note_pauses(self, paused: set[str]) -> None:
        """Take the tasks off workers that stay paused. They start nothing until they free their memory."""
        now, known = time.monotonic(), self._paused_since
        self._paused_since = {address: known.get(address, now) for address in paused & self.members.keys()}
        for address, since in self._paused_since.items():
            if now - since > _PAUSE_PATIENCE:
                worker = self.members[address].profile.label
                self._say(f"Warning: Dask has paused the worker {worker}. Its work is dealt out anew.")
                self.strike_off(address, has_died=False)

    def note_life(self, address: str) -> None:
        self._paused_since.pop(address, None)

    def _examine(self, address: str, since: float) -> None:
        verdict: Profile | InputError | None
        try:
            verdict = examine(self._client, address, self._folders)
        except InputError as error:
            verdict = error
        except Exception as error:
            verdict = InputError(f"the worker {address} cannot be examined ({describe(error)}). Restart it.")
        self._post(partial(self._conclude, address, since, verdict))

    def _conclude(self, address: str, since: float, verdict: Profile | InputError | None) -> None:
        if self._examined_since.get(address) != since or self._closed.is_set() or not self.has_scheduler:
            return
        del self._examined_since[address]
        if isinstance(verdict, InputError):
            if self._is_strict or isinstance(verdict, OutageError):
                raise verdict
            self._unfit.add(address)
            self._say(f"Warning: {verdict} The sweep goes on without it.")
        elif verdict:
            self.members[address] = Member(address, verdict, verdict.memory_limit)
            self._share_memory(verdict.machine)
            self._most = max(self._most, len(self.members))

    def _share_memory(self, machine: str) -> None:
        """Scale down the limits of a machine's workers so that together they fit its memory.

        This is needed because each worker that is started separately takes the whole machine as its limit.
        """
        neighbours = [member for member in self.members.values() if member.profile.machine == machine]
        promised = sum(member.profile.memory_limit for member in neighbours)
        for member in neighbours:
            share = min(member.profile.machine_memory / promised, 1)
            member.memory_limit = int(share * member.profile.memory_limit)
