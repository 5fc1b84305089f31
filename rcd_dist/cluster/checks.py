"""Checking that a worker has the client's code, compatible packages and access to the same storage."""

import asyncio
import functools
import os
import platform
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

import psutil

from rcd_dist.base.host import machine_id, process_table_id
from rcd_dist.base.installation import source_digest
from rcd_dist.base.memory import (
    USABLE_SHARE,
    format_bytes,
    limit_malloc_caching,
    machine_memory,
    shared_limits,
    shortfall,
)
from rcd_dist.cluster import internals
from rcd_dist.cluster.cache import CACHE
from rcd_dist.cluster.compatibility import worker_fault
from rcd_dist.cluster.tls_errors import isolate_tls_errors
from rcd_dist.errors import InputError, OutageError
from rcd_dist.storage.location import Location
from rcd_dist.version import __version__

# How many leading parts of a version must agree. Each minor release of numba brings another compiler.
_SIGNIFICANT_PARTS = {"Python": 2, "numba": 2, "numpy": 1, "zarr": 1}
# The bytes that a worker needs for Python, numba, Dask, zarr, compiled kernels and read buffers.
PROCESS_MEMORY = 350_000_000
_BYTES_LOADED_LATER = 150_000_000  # What a worker imports and compiles after its check.


class UnsuitableWorkerError(InputError):
    """A worker fails a check, or has too little memory for a task. Another worker may do."""


@dataclass(frozen=True)
class Requirements:
    """What a client asks of every worker. `token` tells its tasks from those of other sweeps."""

    token: str
    plugin: str  # The name of the scheduler's plug-in.
    versions: tuple[tuple[str, str], ...]
    probes: tuple[tuple[Location, str | None], ...]  # Folders, each with the name that `probe_file` gave.


@dataclass(frozen=True)
class WorkerMemory:
    limit: int
    usable_share: float  # The fraction of the limit that it can use before Dask pauses or kills it.
    own: int  # The bytes that the process needs apart from any task.

    @property
    def room(self) -> int:
        """The bytes that the worker has for matrices and tasks."""
        return int(self.limit * self.usable_share) - self.own

    def scaled(self, share: float) -> "WorkerMemory":
        return replace(self, limit=int(share * self.limit))

    def shortfall(self, needed: int) -> str:
        """Return the message that `needed` bytes do not fit. It calls this worker the largest."""
        return shortfall("it", needed + self.own, "the largest worker", self.limit, self.usable_share)


@functools.cache
def versions() -> dict[str, str]:
    """Return the versions that this process uses. They are cached, so a later upgrade does not show."""
    ours = {
        "rcd_dist": f"{__version__} (source {source_digest()[:8]})",
        "Python": platform.python_version(),
    }
    return ours | {name: import_module(name).__version__ for name in ("numba", "numpy", "zarr")}


@contextmanager
def probe_file(folder: Location, token: str) -> Iterator[str | None]:
    """Yield the name of a temporary file in `folder`, for workers to read and write as a test.

    Yield None if the folder is read-only for this client. A worker then only has to list it.
    """
    file = folder / f".{token}.partial"
    try:
        file.write(b"probe", durable=False)
    except (OSError, OutageError):
        if not folder.names():
            raise
        yield None
        return
    yield file.name
    with suppress(OSError, OutageError):
        file.remove()


async def report_memory(requirements: Requirements, dask_worker: Any) -> WorkerMemory:
    """Check this worker for `Client.run`. A thread does it, so that the heartbeats go on."""
    memory = await asyncio.to_thread(check_worker, requirements, dask_worker)
    return memory.scaled(await asyncio.to_thread(_register_host, requirements, dask_worker, memory))


@functools.lru_cache(maxsize=256)
def check_worker(requirements: Requirements, worker: Any) -> WorkerMemory:
    """Return the memory of the worker that this process runs, or raise if it fails a check."""
    import dask.config

    if worker.address.startswith("tls://"):
        isolate_tls_errors()
    name = "" if worker.name == worker.address else f"{worker.name} at "
    label = f"the worker {name}{worker.address} on {socket.gethostname()}"
    for package, wanted in requirements.versions:
        found, parts = versions().get(package, "none"), _SIGNIFICANT_PARTS.get(package)
        if found.split(".")[:parts] != wanted.split(".")[:parts]:
            raise UnsuitableWorkerError(
                f"{label} has {package} {found}, and this client has {wanted}. Install the same on both, and "
                "start the worker again."
            )
    storage_faults = (_storage_fault(*probe) for probe in requirements.probes)
    if fault := worker_fault(worker) or next(filter(None, storage_faults), None):
        raise UnsuitableWorkerError(f"{label} {fault}")
    dask_thresholds = (
        dask.config.get(f"distributed.worker.memory.{action}") for action in ("pause", "terminate")
    )
    limit = min(internals.memory_limit(worker) or machine_memory(), machine_memory())
    memory = WorkerMemory(limit, min([USABLE_SHARE, *filter(None, dask_thresholds)]), _own_memory())
    if memory.room < 0:
        raise UnsuitableWorkerError(
            f"{label} needs {format_bytes(memory.own)} before any work, which leaves no room in its limit of "
            f"{format_bytes(limit)}. Start it again, with more memory."
        )
    _register_host(requirements, worker, memory)
    return memory


def _own_memory() -> int:
    """Return the memory of this process apart from our tasks. While one runs, use the last reading."""
    if CACHE.clear_if_idle():
        limit_malloc_caching()
        CACHE.baseline = psutil.Process().memory_info().rss + _BYTES_LOADED_LATER
    return max(CACHE.baseline, PROCESS_MEMORY)


def _register_host(requirements: Requirements, worker: Any, memory: WorkerMemory) -> float:
    """Tell the scheduler which machine this is, and return the share of its limit that the worker may use."""
    host = {
        "machine": machine_id(),
        "process": f"{process_table_id()} {os.getpid()}",
        "limit": memory.limit,
        "shared_limits": shared_limits(),
    }
    return float(
        internals.ask_scheduler(worker, f"{requirements.plugin}-join", worker=worker.address, **host)
    )


def _storage_fault(folder: Location, probe: str | None) -> str | None:
    try:
        if not (folder.names() if probe is None else (folder / probe).read()):
            return (
                f"cannot see {folder}. Choose a folder that has the same path on every worker, or a URL "
                "such as s3://BUCKET/NAME."
            )
        if probe is not None:
            (folder / probe).write(b"seen", durable=False)
    except InputError as error:
        return f"cannot use {folder}: {error}"
    except OSError as error:
        return f"cannot use {folder}: {error.strerror or error}. Let the worker's user read and write there."
    return None
