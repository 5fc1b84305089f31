"""The cluster that work runs on: the user's own, one at an address, or one started here."""

import logging
import socket
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib.machinery import ModuleSpec

import dask.config
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster

from rcd_dist.errors import InputError
from rcd_dist.memory import USABLE_SHARE, machine_memory
from rcd_dist.sweep.progress import Display
from rcd_dist.terminal import counted

_LOOPBACK = "127.0.0.1"
_USUAL_DASHBOARD_PORT = 8787
_CONNECT_SECONDS = 10
# Workers hold no results that could be spilled, and a paused one would never resume.
_LOCAL_SETTINGS = {f"distributed.worker.memory.{action}": False for action in ("target", "spill", "pause")}


@dataclass(frozen=True)
class ClusterChoice:
    client: Client | None = None
    scheduler: str | None = None
    workers: int | None = None

    def __post_init__(self) -> None:
        given = [name for name, value in vars(self).items() if value is not None]
        if len(given) > 1:
            raise InputError(
                f"{' and '.join(given)} exclude each other: workers sizes a local cluster, and scheduler "
                "and client name one that exists. Give one."
            )
        if self.workers is not None and (type(self.workers) is not int or self.workers < 1):
            raise InputError(f"workers = {self.workers!r}: it should be a whole number of at least 1.")

    @property
    def is_local(self) -> bool:
        return self.client is None and self.scheduler is None

    def local_workers(self, tasks: int, worker_memory: int) -> int:
        """As many as were asked for, or as there are cores and tasks; never more than fit the memory."""
        fitting = int(USABLE_SHARE * machine_memory() // worker_memory)
        return max(min(self.workers or min(CPU_COUNT, tasks), fitting), 1)

    @contextmanager
    def connect(self, tasks: int, worker_memory: int, display: Display) -> Iterator[Client]:
        with ExitStack() as stack:
            if self.client is not None:
                client = self.client
            elif self.scheduler is not None:
                client = stack.enter_context(_dial(self.scheduler))
            else:
                workers = self.local_workers(tasks, worker_memory)
                fewer = ", as no more fit the memory" if workers < (self.workers or 0) else ""
                display.say(f"Starting {counted(workers, 'local worker')}{fewer}.")
                client = stack.enter_context(_local_client(workers))
            display.say(f"Dashboard: {client.dashboard_link}")
            if not client.nthreads():
                display.say("The cluster has no workers yet. Waiting for one; Ctrl-C stops.")
            yield client


def _dial(address: str) -> Client:
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address!r} ({error}). Check that it runs, and that the "
            "address has the form tcp://HOST:PORT."
        ) from None


@contextmanager
def _local_client(workers: int) -> Iterator[Client]:
    with (
        dask.config.set(_LOCAL_SETTINGS),
        _main_module_hidden(),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=machine_memory() // workers,
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:{_dashboard_port()}",
            silence_logs=logging.ERROR,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def _dashboard_port() -> int:
    """The usual one, or 0 for any if that is taken."""
    try:
        socket.create_server((_LOOPBACK, _USUAL_DASHBOARD_PORT)).close()
    except OSError:
        return 0
    return _USUAL_DASHBOARD_PORT


@contextmanager
def _main_module_hidden() -> Iterator[None]:
    """Keep spawned workers from running the user's script again, so that it needs no `__main__` guard.

    multiprocessing leaves a main module alone if it is called `__main__`, and no task needs that module.
    """
    main = sys.modules["__main__"]
    original, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = original
