"""Checking that a worker has the client's code, compatible packages and access to the same storage."""

import asyncio
import functools
import gc
import hashlib
import platform
import socket
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dask.config
import psutil

from rcd_dist.base.host import machine_id
from rcd_dist.base.memory import USABLE_SHARE, format_bytes, limit_malloc_caching, machine_memory
from rcd_dist.base.tracebacks import describe
from rcd_dist.cluster import errand
from rcd_dist.errors import InputError, OutageError
from rcd_dist.storage.location import Location
from rcd_dist.version import __version__

if TYPE_CHECKING:
    from distributed import Client

# How many leading parts of a version must agree. Each minor release of numba brings another compiler.
_SIGNIFICANT_PARTS = {"Python": 2, "numba": 2, "numpy": 1, "zarr": 1}
# The bytes that a worker needs for Python, numba, Dask, zarr, compiled kernels and read buffers.
PROCESS_MEMORY = 350_000_000
_STILL_TO_LOAD = 150_000_000


@dataclass(frozen=True)
class Profile:
    label: str  # for messages
    name: str
    token: str
    threads: int
    machine: str
    machine_memory: int
    memory_limit: int
    usable_share: float  # The fraction of the limit that it can use before Dask pauses or kills it.
    own_memory: int


def examine(client: "Client", address: str, folders: Sequence[Location]) -> Profile | None:
    """Check a worker and return its profile, or None if it has gone. Raise InputError if a check fails."""
    with ExitStack() as stack:
        probes = {folder.address: stack.enter_context(_probe(folder)) for folder in folders}
        answer = client.run(_answer, probes, workers=[address], on_error="return").get(address)
    if answer is None or isinstance(answer, OSError):
        return None
    if isinstance(answer, BaseException):
        raise InputError(
            f"the worker {address} lacks rcd_dist {__version__} or a package that it needs "
            f"({describe(answer)}). Install this client's rcd_dist there, and start the worker again."
        )
    worker = f"the worker {answer['label']}"
    for package, ours in versions().items():
        theirs, parts = answer["versions"].get(package, "none"), _SIGNIFICANT_PARTS.get(package)
        if theirs.split(".")[:parts] != ours.split(".")[:parts]:
            raise InputError(
                f"{worker} has {package} {theirs}, and this client has {ours}. Install the same on both, and "
                "start the worker again."
            )
    if answer["storage_fault"]:
        raise InputError(f"{worker} {answer['storage_fault']}")
    profile = Profile(answer["label"], **answer["profile"])
    if profile.own_memory > profile.usable_share * profile.memory_limit:
        raise InputError(
            f"{worker} needs {format_bytes(profile.own_memory)} before any work, which leaves no room in its "
            f"limit of {format_bytes(profile.memory_limit)}. Start it again, with more memory."
        )
    return profile if answer["is_running"] else None


@functools.cache
def versions() -> dict[str, str]:
    """Return the versions that this process uses. They are cached, so a later upgrade does not show."""
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix):
        digest.update(source.read_bytes().replace(b"\r\n", b"\n"))
    ours = {
        "rcd_dist": f"{__version__} (source {digest.hexdigest()[:8]})",
        "Python": platform.python_version(),
    }
    return ours | {name: import_module(name).__version__ for name in ("numba", "numpy", "zarr")}


@contextmanager
def _probe(folder: Location) -> Iterator[str | None]:
    """Yield the name of a temporary file in `folder`, for a worker to read and write as a test.

    Yield None if the folder is read-only for this client. The worker then only has to list it.
    """
    name = f".{uuid.uuid4().hex}.partial"
    try:
        (folder / name).write(b"probe", durable=False)
    except (OSError, OutageError):
        if not folder.names():
            raise
        yield None
        return
    try:
        yield name
    finally:
        with suppress(OSError, OutageError):
            (folder / name).remove()


async def _answer(probes: dict[str, str | None], dask_worker: Any) -> dict[str, Any]:
    """Describe this worker in plain values, which a client of any version can unpickle.

    The work is done in a thread, so that the event loop keeps sending the worker's heartbeats.
    """
    return await asyncio.to_thread(_look_around, probes, dask_worker)


def _look_around(probes: dict[str, str | None], worker: Any) -> dict[str, Any]:
    limit_malloc_caching()
    errand.let_go()
    gc.collect()
    imported = versions()
    faults = (_storage_fault(Location(address), name) for address, name in probes.items())
    stops = (dask.config.get(f"distributed.worker.memory.{action}") for action in ("pause", "terminate"))
    name = "" if worker.name == worker.address else f"{worker.name} at "
    return {
        "label": f"{name}{worker.address} on {socket.gethostname()}",
        "versions": imported,
        "storage_fault": next(filter(None, faults), None),
        "is_running": worker.status.name in ("running", "paused"),
        "profile": {
            "name": str(worker.name),
            "token": errand.PROCESS_TOKEN,
            "threads": worker.state.nthreads,
            "machine": machine_id(),
            "machine_memory": psutil.virtual_memory().total,
            "memory_limit": min(worker.memory_manager.memory_limit or machine_memory(), machine_memory()),
            "usable_share": min([USABLE_SHARE, *filter(None, stops)]),
            "own_memory": max(psutil.Process().memory_info().rss + _STILL_TO_LOAD, PROCESS_MEMORY),
        },
    }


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
