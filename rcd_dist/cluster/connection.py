"""A Dask client, with what is known of the cluster behind it."""

import hashlib
import inspect
import logging
import platform
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from rcd_dist.cluster import tls_errors
from rcd_dist.cluster.compatibility import check_dask
from rcd_dist.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

LOOPBACK = "127.0.0.1"
DASHBOARD_ADDRESS = f"{LOOPBACK}:8787"
_CLOSING_SECONDS = 2


@dataclass(frozen=True)
class Connection:
    client: "Client"
    maintain: Callable[[], object] = lambda: None  # Replaces lost workers. It is called every second.
    is_local: bool = False
    is_scaled: bool = False  # Whether the sweep itself has asked the cluster for workers.

    @property
    def has_requested_workers(self) -> bool:
        """Whether workers have been requested from a batch queue or a cloud, and so may still arrive."""
        return not self.is_local and (self.is_scaled or bool(getattr(self.client.cluster, "plan", None)))


def register_plugin(client: "Client") -> str:
    """Give the scheduler our plug-in, unless it has it already, and return the plug-in's name."""
    import cloudpickle

    from rcd_dist.cluster import scheduler_plugin

    # Python's bytecode changes with each minor version, and another version's could crash the scheduler.
    theirs, ours = client.run_on_scheduler(platform.python_version), platform.python_version()
    if theirs.split(".")[:2] != ours.split(".")[:2]:
        raise InputError(
            f"the scheduler has Python {theirs}, and this client has {ours}. Use the same for both."
        )
    if getattr(client.scheduler, "address", "").startswith("tls://"):
        tls_errors.isolate_tls_errors()  # The client may be the user's own.
        cloudpickle.register_pickle_by_value(tls_errors)
        client.run_on_scheduler(tls_errors.isolate_tls_errors)
    check_dask(client)
    name = f"rcd_dist-{hashlib.sha256(inspect.getsource(scheduler_plugin).encode()).hexdigest()[:8]}"
    cloudpickle.register_pickle_by_value(scheduler_plugin)
    client.register_plugin(scheduler_plugin.SweepPlugin(name))
    return name


@contextmanager
def any_dashboard_port() -> Iterator[None]:
    """Silence Dask's warning that the dashboard moved to a free port. Its address is printed anyway."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Port \d+ is already in use")
        yield


@contextmanager
def own_client(target: Any, **options: Any) -> Iterator["Client"]:
    """Yield a new client that closes promptly even if its scheduler is gone.

    Dask's own log messages about the connection are silenced, because the sweep reports a loss itself.
    """
    from distributed import Client

    tls_errors.isolate_tls_errors()
    with _silenced(
        "asyncio", "distributed.client", "distributed.batched", "distributed.core", "tornado.application"
    ):
        client = Client(target, set_as_default=False, **options)
        try:
            yield client
        finally:
            with suppress(OSError, RuntimeError):
                client.close(timeout=_CLOSING_SECONDS)


@contextmanager
def _silenced(*names: str) -> Iterator[None]:
    def refuse(_: logging.LogRecord) -> bool:
        return False

    for name in names:
        logging.getLogger(name).addFilter(refuse)
    try:
        yield
    finally:
        for name in names:
            logging.getLogger(name).removeFilter(refuse)
