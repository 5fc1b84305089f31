"""How much memory this machine allows, and refusing work that needs more."""

from contextlib import suppress
from pathlib import Path

import psutil

from rcd_dist.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
USABLE_SHARE = 0.9


def machine_memory() -> int:
    """Bytes of memory, or the container's or process's limit where that is lower."""
    limits = [int(psutil.virtual_memory().total)]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    if hasattr(psutil, "RLIMIT_AS"):
        limits += [psutil.Process().rlimit(kind)[0] for kind in (psutil.RLIMIT_AS, psutil.RLIMIT_RSS)]
    return min(limit for limit in limits if limit > 0)


def require_memory(needed: int, what: str, limit: int | None = None, holder: str = "this machine") -> None:
    limit = machine_memory() if limit is None else limit
    if needed > USABLE_SHARE * limit:
        raise InputError(
            f"{what} needs about {format_bytes(needed)} of memory, and {holder} has {format_bytes(limit)}, "
            f"of which {USABLE_SHARE:.0%} can be used. Make the problem smaller, or use a larger machine."
        )


def format_bytes(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} TB"
