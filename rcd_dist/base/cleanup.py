"""Leaving no temporary files or programs behind, even if this process is killed."""

import functools
import hashlib
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal

import psutil

from rcd_dist.base import guardian
from rcd_dist.base.host import detached_options, is_running, process_table_id

_lock = threading.RLock()


def start_guardian() -> None:
    with _lock:
        _guardian()


def after_exit(order: Literal["kill", "kill_marked", "remove", "keep"], subject: int | str) -> None:
    """Tell the guardian what to clean up: a process id, a mark or a path. "keep" withdraws "remove"."""
    with _lock, suppress(OSError):
        if (process := _guardian()) and process.stdin:
            process.stdin.write(f"{json.dumps([order, subject])}\n".encode())


@contextmanager
def removed_if_killed(path: str) -> Iterator[None]:
    """Have the guardian remove this absolute path if the process ends inside `with`."""
    after_exit("remove", path)
    try:
        yield
    finally:
        after_exit("keep", path)


@functools.cache
def _guardian() -> "subprocess.Popen[bytes] | None":
    try:
        process = subprocess.Popen(
            [sys.executable, "-P", "-S", guardian.__file__],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ
            | {"PYTHONPATH": str(Path(psutil.__file__).parents[1]), guardian.MARK_VARIABLE: ""},
            **detached_options(),
        )
    except OSError:  # The work can go on without it.
        return None
    if sys.platform != "win32" and process.stdin:
        process.wait()  # The guardian forks at once, so this waits only for its parent.
        os.register_at_fork(after_in_child=functools.partial(_leave_guardian, process))
    return process


def _leave_guardian(process: "subprocess.Popen[bytes]") -> None:
    """Close a forked process's copy of the pipe, which would keep the guardian waiting."""
    global _lock  # Another thread may have held it at the fork.
    _lock = threading.RLock()
    if process.stdin:
        process.stdin.close()
    _guardian.cache_clear()


def scratch_folder() -> Path:
    """Return this process's private temporary folder, which is removed when the process ends."""
    with _lock:
        return Path(_scratch_folder().name)


@functools.cache
def _scratch_folder() -> "tempfile.TemporaryDirectory[str]":
    # The name says whose the folder is, in case the guardian is killed too. Other machines and containers
    # may share the temporary folder, and their process ids mean nothing here.
    prefix = f"rcd_dist-{hashlib.sha256(process_table_id().encode()).hexdigest()[:12]}-"
    for other in Path(tempfile.gettempdir()).glob(f"{prefix}*"):
        owner = re.fullmatch(rf"{prefix}([0-9]{{1,9}})-\w+", other.name)
        with suppress(OSError):
            is_ours = sys.platform == "win32" or other.lstat().st_uid == os.getuid()
            if owner and is_ours and not is_running(int(owner[1])):
                shutil.rmtree(other)  # This refuses a symbolic link.
    folder = tempfile.TemporaryDirectory(prefix=f"{prefix}{os.getpid()}-", ignore_cleanup_errors=True)
    after_exit("remove", folder.name)
    return folder
