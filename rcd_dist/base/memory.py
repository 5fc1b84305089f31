"""How much memory this machine allows, and refusing work that needs more."""

import ctypes
import functools
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

import psutil

from rcd_dist.errors import InputError

_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_MOUNT = Path("/sys/fs/cgroup")
USABLE_SHARE = 0.9
ALWAYS_FITS = 10**8  # This many bytes are assumed to fit, without asking the system.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # options of glibc's mallopt
_MALLOC_THRESHOLD_BYTES = 2**21
_limit: ContextVar[tuple[int, str] | None] = ContextVar("limit", default=None)


def machine_memory() -> int:
    """Return the machine's memory in bytes, or the limit of the container, job or process if lower."""
    limits = list(shared_limits().values())
    if hasattr(psutil, "RLIMIT_AS"):
        limits += [psutil.Process().rlimit(kind)[0] for kind in (psutil.RLIMIT_AS, psutil.RLIMIT_RSS)]
    return min(limit for limit in limits if limit > 0)


def shared_limits() -> dict[str, int]:
    """Return the limits that this process may share with others: the machine's memory, and its cgroups'.

    A cgroup is named by the inode of its file, which is the same in every container.
    """
    limits = {"machine": int(psutil.virtual_memory().total)}
    for path in _cgroup_limit_files():
        with suppress(OSError, ValueError):  # A group with no limit says "max".
            if limit := int(path.read_bytes()):
                limits[str(path.stat().st_ino)] = limit
    return limits


@functools.cache
def _cgroup_limit_files() -> list[Path]:
    """Return the files with the memory limits of this process's cgroup and its ancestors, in v2 and v1.

    A container may have its own group mounted as the root, in which case only the root's file exists.
    """
    groups: dict[str, str] = {}
    with suppress(OSError, ValueError):
        for line in os.fsdecode(_OWN_CGROUPS.read_bytes()).splitlines():
            _, controllers, path = line.split(":", 2)
            groups.update(dict.fromkeys(controllers.split(","), path.lstrip("/")))
    files = []
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):  # v2 names none.
        group = Path(groups.get(controller, ""))
        files += [_CGROUP_MOUNT / controller / folder / name for folder in (group, *group.parents)]
    return list(filter(os.path.exists, files))


def limit_malloc_caching() -> None:
    """Make glibc return freed memory to the system promptly.

    By default it keeps freed arrays of up to 32 MB for each thread, and Dask counts them as in use.
    """
    if platform.libc_ver()[0] == "glibc":
        for option in (_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD):
            ctypes.CDLL(None).mallopt(option, _MALLOC_THRESHOLD_BYTES)


@contextmanager
def memory_limited(limit: int, holder: str) -> Iterator[None]:
    """Make this thread's memory checks use `limit` bytes. `holder` names what has that limit, in errors."""
    token = _limit.set((limit, holder))
    try:
        yield
    finally:
        _limit.reset(token)


def require_memory(needed: int, what: str) -> None:
    """Raise InputError if `needed` bytes exceed the usable memory. `what` names the work in the message."""
    limit, holder = _limit.get() or (machine_memory(), "this machine")
    if needed > USABLE_SHARE * limit:
        raise InputError(shortfall(what, needed, holder, limit))


def has_room_for(extra: int) -> bool:
    """Return whether this process could allocate `extra` more bytes right now."""
    limit = (_limit.get() or (machine_memory(),))[0]
    resident = psutil.Process().memory_info().rss
    return bool(
        extra <= min(USABLE_SHARE * limit - resident, USABLE_SHARE * psutil.virtual_memory().available)
    )


def has_room_for_optional(extra: int, working: int) -> bool:
    """Return whether `extra` optional bytes fit, on top of the `working` bytes that a run still needs."""
    return extra <= ALWAYS_FITS or has_room_for(extra + working)


def shortfall(what: str, needed: int, holder: str, limit: int, usable_share: float = USABLE_SHARE) -> str:
    """Return the message that `what` needs more memory than `holder` has."""
    return (
        f"{what} needs about {format_bytes(needed)} of memory, and {holder} has {format_bytes(limit)}, "
        f"of which {usable_share:.0%} can be used. Make the problem smaller, or give it more memory."
    )


def format_bytes(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} TB"
