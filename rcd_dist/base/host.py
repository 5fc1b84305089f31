"""Telling machines and processes apart, and starting a process apart from its terminal."""

import functools
import socket
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

_CREATE_NEW_PROCESS_GROUP, _CREATE_NO_WINDOW = 0x200, 0x8000000  # `subprocess` has these only on Windows.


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


def detached_options() -> dict[str, Any]:
    """Return the arguments of `Popen` for a process that neither Ctrl-C nor a closed terminal reaches."""
    if sys.platform == "win32":
        # It gets a hidden console of its own. With none at all, each of its children would open a window.
        return {"creationflags": _CREATE_NEW_PROCESS_GROUP | _CREATE_NO_WINDOW}
    return {"start_new_session": True}
