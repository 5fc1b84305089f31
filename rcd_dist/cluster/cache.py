"""A worker process's memory: the values that tasks share, and the wait until a task fits beside them."""

import gc
import threading
import time
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

Value = TypeVar("Value")
# The keys of the values that one task uses, each with its bytes.
Sizes = frozenset[tuple[Hashable, int]]

_IDLE_SECONDS = 3.0  # A worker that gets no task for this long frees everything.
# Values that no task is using may take this share of the room. Those of the last task are kept in addition.
_UNUSED_SHARE = 0.1
_MOST_UNUSED_SETS = 16
_BYTES_WORTH_COLLECTING = 1_000_000  # A full garbage collection takes longer than a small sweep.


class Cache:
    def __init__(self) -> None:
        self.values: dict[Hashable, Any] = {}
        self.baseline = 0  # The bytes of the process when it last held nothing.
        # How many running tasks use each set of values. The set that was reserved last comes last.
        self._users: Counter[Sizes] = Counter()
        self.tokens: list[str] = []  # The sweep of each task that is running or waiting here.
        self._working = 0
        self._changed, self._loading = threading.Condition(), threading.RLock()
        self._last_task_ended_at, self._cleaner = 0.0, threading.Thread()

    @contextmanager
    def in_use(self, token: str) -> Iterator[None]:
        """Keep the values while a task is here, even if it only waits."""
        with self._changed:
            self.tokens.append(token)
            if not self._cleaner.is_alive():
                self._cleaner = threading.Thread(target=self._clean, name="rcd_dist cache", daemon=True)
                self._cleaner.start()
        try:
            yield
        finally:
            with self._changed:
                self.tokens.remove(token)
                self._last_task_ended_at = time.monotonic()

    @contextmanager
    def reserve(self, room: int, working: int, sizes: Sizes, tick: Callable[[], None]) -> Iterator[None]:
        """Wait until a task's values and its `working` bytes fit into `room`, or no other task is running."""
        with self._changed:
            while self._must_wait(room, working, sizes):
                tick()
                self._changed.wait(0.1)
            self._users[sizes] = self._users.pop(sizes, 0) + 1
            self._working += working
            self._evict(room)
        try:
            yield
        finally:
            with self._changed:
                self._users[sizes] -= 1
                self._working -= working
                self._changed.notify_all()

    def get(self, key: Hashable, load: Callable[[], Value]) -> Value:
        """Return a value that the caller has reserved, loading it if no other task has."""
        if key not in self.values:
            with self._loading:
                if key not in self.values:
                    self.values[key] = load()
        value: Value = self.values[key]
        return value

    def _must_wait(self, room: int, working: int, sizes: Sizes) -> bool:
        in_use = [others for others, count in self._users.items() if count > 0]
        return bool(in_use) and _bytes([sizes, *in_use]) + self._working + working > room

    def _evict(self, room: int) -> None:
        idle = [sizes for sizes, count in self._users.items() if sizes and not count]
        while idle and (
            _bytes(self._users) + self._working > room
            or _bytes(idle[:-1]) > _UNUSED_SHARE * room
            or len(idle) > _MOST_UNUSED_SETS
        ):
            del self._users[oldest := idle.pop(0)]
            for key in dict(oldest).keys() - {key for sizes in self._users for key, _ in sizes}:
                self.values.pop(key, None)

    def clear_if_idle(self) -> bool:
        """Free everything unless a task is here, and return whether that was done."""
        with self._changed:
            if (is_idle := not self.tokens) and self._users:
                freed = _bytes(self._users)
                self._users.clear()
                self.values.clear()
                if freed > _BYTES_WORTH_COLLECTING:
                    gc.collect()
            return is_idle

    def _clean(self) -> None:
        while True:
            time.sleep(_IDLE_SECONDS / 3)
            if time.monotonic() - self._last_task_ended_at > _IDLE_SECONDS:
                self.clear_if_idle()


def _bytes(uses: Iterable[Sizes]) -> int:
    """Return the size of all these values. One that several tasks use counts once."""
    return sum(size for _, size in frozenset[tuple[Hashable, int]]().union(*uses))


CACHE = Cache()
