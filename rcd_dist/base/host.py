"""Telling machines and processes apart."""

import functools
import socket
from contextlib import suppress
from pathlib import Path

import psutil


@functools.cache
def machine_id() -> str:
    """Return an id of this machine. Unlike the host name, it is the same in all the machine's containers."""
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return socket.gethostname()


@functools.cache
def process_table_id() -> str:
    """Return an id of this PID namespace. Processes that have the same id can compare process ids."""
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
