"""How much memory this machine allows, and refusing work that needs more."""

import ctypes
import platform
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

import psutil

from rcd_dist.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
USABLE_SHARE = 0.9
ALWAYS_FITS = 10**8  # bytes, which are not worth asking the system about
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_MOST_BYTES_HOARDED = 2**21
_limit: ContextVar[tuple[int, str] | None] = ContextVar("limit", default=None)


def machine_memory() -> int:
    """Bytes of memory, or the container's or process's limit where that is lower."""
    limits = [int(psutil.virtual_memory().total)]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    if hasattr(psutil, "RLIMIT_AS"):
        limits += [psutil.Process().rlimit(kind)[0] for kind in (psutil.RLIMIT_AS, psutil.RLIMIT_RSS)]
    return min(limit for limit in limits if limit > 0)


def stop_hoarding() -> None:
    """glibc would keep freed vectors of up to 32 MB for each thread, and Dask counts them as in use."""
    if platform.libc_ver()[0] == "glibc":
        for option in (_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD):
            ctypes.CDLL(None).mallopt(option, _MOST_BYTES_HOARDED)


@contextmanager
def memory_limited(limit: int, holder: str) -> Iterator[None]:
    """Make `require_memory` in this thread go by `limit`, not by the machine."""
    token = _limit.set((limit, holder))
    try:
        yield
    finally:
        _limit.reset(token)


def require_memory(needed: int, what: str) -> None:
    limit, holder = _limit.get() or (machine_memory(), "this machine")
    if needed > USABLE_SHARE * limit:
        raise InputError(shortfall(what, needed, holder, limit))


def has_room_for(extra: int) -> bool:
    """Whether this process could take so many bytes more just now."""
    limit = (_limit.get() or (machine_memory(),))[0]
    held = psutil.Process().memory_info().rss
    return bool(extra <= min(USABLE_SHARE * limit - held, USABLE_SHARE * psutil.virtual_memory().available))


def has_room_beside(extra: int, working: int) -> bool:
    """Whether a run that needs `working` bytes more can also take `extra` ones that it could do without."""
    return extra <= ALWAYS_FITS or has_room_for(extra + working)


def shortfall(what: str, needed: int, holder: str, limit: int, usable_share: float = USABLE_SHARE) -> str:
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
