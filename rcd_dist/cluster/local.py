"""A cluster of processes on this machine, listening on loopback only and closed to other users."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from rcd_dist.base import streams
from rcd_dist.base.cleanup import after_exit, scratch_folder
from rcd_dist.base.memory import machine_memory
from rcd_dist.cluster import tls_errors
from rcd_dist.cluster.connection import (
    DASHBOARD_ADDRESS,
    LOOPBACK,
    Connection,
    any_dashboard_port,
    own_client,
)
from rcd_dist.cluster.spawning import interrupts_blocked, main_module_hidden

_SETTINGS = {
    # Workers hold no results that could be spilled, and a paused one would never resume.
    **{f"distributed.worker.memory.{action}": False for action in ("target", "spill", "pause")},
    # The profiler would interrupt every timed run a hundred times a second.
    "distributed.worker.profile.enabled": False,
}
_CLOSING_SECONDS = 1


@contextmanager
def start_local(workers: int, threads: int = 1) -> Iterator[Connection]:
    import dask.config
    from distributed import LocalCluster, Nanny

    class QuickClosingNanny(Nanny):
        """A nanny that closes quickly, as its worker has stored everything of value by then."""

        async def instantiate(self) -> Any:
            status = await super().instantiate()
            if self.pid:  # A worker that hangs in compiled code would not notice that the client has died.
                after_exit("kill", self.pid)
            return status

        async def close(self, timeout: float | None = None, reason: str = "nanny-close") -> Any:
            return await super().close(_CLOSING_SECONDS, reason)

        async def kill(self, timeout: float = 5, reason: str = "nanny-kill") -> None:
            with suppress(TimeoutError):  # The worker has been killed, but a busy machine is slow to end it.
                await super().kill(timeout=timeout, reason=reason)

    scratch = {"temporary-directory": dask.config.get("temporary-directory", None) or str(scratch_folder())}
    with dask.config.set(_SETTINGS | scratch), main_module_hidden(), ExitStack() as stack:
        with interrupts_blocked(), any_dashboard_port():
            cluster = stack.enter_context(
                LocalCluster(
                    n_workers=0,
                    threads_per_worker=threads,
                    memory_limit=machine_memory() // workers,
                    worker_class=QuickClosingNanny,
                    host=LOOPBACK,
                    security=True,  # Loopback is open to every user of the machine.
                    dashboard_address=DASHBOARD_ADDRESS,
                    silence_logs=logging.CRITICAL,
                    preload=[
                        streams.__name__,
                        tls_errors.__name__,
                        *dask.config.get("distributed.worker.preload"),
                    ],
                )
            )
            client = stack.enter_context(own_client(cluster))
        cluster.scale(workers)
        yield Connection(client, lambda: cluster.scale(workers), is_local=True)
