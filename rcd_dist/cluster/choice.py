"""Choosing the cluster: the user's client, a running scheduler, the workflow's class, or local processes."""

import math
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING

from dask.system import CPU_COUNT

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

    def local_workers(self, tasks: int, worker_memory: int) -> int:
        """Return how many local workers to start.

        It is the number asked for, or else the smaller of the numbers of cores and tasks. It is limited to as
        many as fit in memory, but is at least 1.
        """
        fitting = int(USABLE_SHARE * machine_memory() // worker_memory)
        return max(min(self.workers or min(CPU_COUNT, tasks), fitting), 1)

    def connect(
        self, display: Display, tasks: int = 1, worker_memory: int = 1
    ) -> AbstractContextManager[Connection]:
        """Start or reach the cluster. The last two arguments size a local one."""
        if self.client is not None:
            return nullcontext(Connection(self.client))
        if self.to_be_made:
            display.say(f"Starting a {self.to_be_made.class_name}.")
            return self.to_be_made.start()
        if not self.is_local:
            return connect_to_scheduler(self.scheduler, self.scheduler_file, self.security)
        workers = self.local_workers(tasks, worker_memory)
        fewer = ", as no more fit the memory" if workers < (self.workers or 0) else ""
        display.say(f"Starting {counted(workers, 'local worker')}{fewer}.")
        return start_local(workers)
