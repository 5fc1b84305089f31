"""Choosing the cluster: the user's client, a running scheduler, the workflow's class, or local processes."""

import math
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from rcd_dist.base.memory import USABLE_SHARE, machine_memory
from rcd_dist.base.progress import Display
from rcd_dist.base.terminal import counted
from rcd_dist.cluster.connection import Connection
from rcd_dist.cluster.existing import TlsFiles, connect_to_scheduler
from rcd_dist.cluster.local import start_local
from rcd_dist.cluster.named import NamedCluster
from rcd_dist.errors import InputError
from rcd_dist.storage.location import PathOrUrl

if TYPE_CHECKING:
    from distributed import Client, Security


# The threads of one process take turns at Python's part of their iterations, so it should not have too many.
_USUAL_MOST_THREADS = 8


class LocalSize(NamedTuple):
    workers: int
    threads: int = 1  # of each worker

    def __str__(self) -> str:
        threads = f" with {self.threads} threads{' each' if self.workers > 1 else ''}"
        return counted(self.workers, "local worker") + (threads if self.threads > 1 else "")


@dataclass(frozen=True)
class ClusterChoice:
    client: "Client | None" = None
    scheduler: str | None = None
    workers: int | None = None
    scheduler_file: PathOrUrl | None = None
    security: "Security | TlsFiles | None" = None
    wait: float | None = None  # How many seconds the cluster may be without a worker.
    named: NamedCluster | None = None  # The workflow's [cluster]. Any of the first four fields overrides it.

    def __post_init__(self) -> None:
        if len(self._given) > 1:
            raise InputError(
                f"{' and '.join(self._given)} exclude each other: workers sizes a local cluster, and the "
                "others name one that exists. Give one."
            )
        if self.workers is not None and (type(self.workers) is not int or self.workers < 1):
            raise InputError(f"workers = {self.workers!r}: it should be a whole number of at least 1.")
        if self.wait is not None and not (isinstance(self.wait, int | float) and 0 <= self.wait <= math.inf):
            raise InputError(f"wait = {self.wait!r}: it should be a number of seconds, or inf.")
        if self.security is not None and self.scheduler is None and self.scheduler_file is None:
            raise InputError(
                "TLS settings are for a scheduler that is running. Give its address or its file."
            )

    @property
    def _given(self) -> list[str]:
        names = ("client", "scheduler", "scheduler_file", "workers")
        return [name for name in names if getattr(self, name) is not None]

    @property
    def is_local(self) -> bool:
        return self.workers is not None or not (self._given or self.named)

    @property
    def is_running(self) -> bool:
        """Whether the cluster exists without the sweep."""
        return bool(self._given) and self.workers is None

    @property
    def to_be_made(self) -> NamedCluster | None:
        """The workflow's cluster if it is the one to use, and otherwise None."""
        return None if self._given else self.named

    def runs_at_once(self, tasks: int) -> int:
        """Return how many tasks a local cluster should do at once, if the memory allows."""
        from dask.system import CPU_COUNT

        return self.workers or min(CPU_COUNT, tasks)

    def local_size(self, tasks: int, worker_memory: int, thread_memory: int | None = None) -> LocalSize:
        """Return the size of a local cluster: as much of `runs_at_once` as fits in memory, but at least 1.

        `thread_memory` is what a further thread of a worker needs. None means that tasks need processes.
        """
        wanted, usable = self.runs_at_once(tasks), int(USABLE_SHARE * machine_memory())
        workers = max(min(wanted, usable // worker_memory), 1)
        if thread_memory is None or workers == self.workers:
            return LocalSize(workers)

        def with_threads(count: int) -> LocalSize:
            fitting = 1 + max(usable // count - worker_memory, 0) // max(thread_memory, 1)
            return LocalSize(count, min(wanted // count, fitting))

        sizes = map(with_threads, range(1, min(workers, -(-wanted // _USUAL_MOST_THREADS)) + 1))
        return max(sizes, key=lambda size: (size.workers * size.threads, size.workers))

    def connect(self, display: Display, size: LocalSize | None = None) -> AbstractContextManager[Connection]:
        """Start or reach the cluster. `size` is that of a local one."""
        if self.client is not None:
            return nullcontext(Connection(self.client))
        if self.to_be_made:
            display.say(f"Starting a {self.to_be_made.class_name}.")
            return self.to_be_made.start()
        if not self.is_local:
            return connect_to_scheduler(self.scheduler, self.scheduler_file, self.security)
        size = size or self.local_size(1, 1)
        fewer = ", as no more fit the memory" if size.workers < (self.workers or 0) else ""
        display.say(f"Starting {size}{fewer}.")
        return start_local(*size)
