"""A Dask client, with what is known of the cluster behind it."""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from distributed import Client

LOOPBACK = "127.0.0.1"
DASHBOARD_ADDRESS = f"{LOOPBACK}:8787"
_CLOSING_SECONDS = 2


@dataclass(frozen=True)
class Connection:
    client: "Client"
    # Requests the full number of workers again. It takes the names of those that left since the last call.
    top_up: Callable[[set[str]], object] = lambda _: None
    is_local: bool = False

    @property
    def has_workers_on_order(self) -> bool:
        """Whether workers have been requested from a batch queue or a cloud, and so may still arrive."""
        cluster = self.client.cluster
        return not self.is_local and any(getattr(cluster, name, None) for name in ("plan", "_adaptive"))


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

    with _silenced("distributed.client", "distributed.batched", "distributed.core", "tornado.application"):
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
