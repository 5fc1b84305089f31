"""Telling machines and processes apart."""

import functools
import socket
from contextlib import suppress
from pathlib import Path

import psutil


@functools.cache
def machine_id() -> str:
    """The same in all containers of one machine, though each has a host name of its own."""
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return socket.gethostname()


@functools.cache
def process_table_id() -> str:
    """The same wherever a process id means the same process."""
    with suppress(OSError):
        return f"{machine_id()} {Path('/proc/self/ns/pid').readlink()}"
    return machine_id()


def is_running(pid: int) -> bool:
    try:
        return bool(psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return True
