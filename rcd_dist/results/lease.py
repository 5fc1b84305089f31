"""A lock on a results folder, so that only one client at a time writes its plan and dataset.

Object stores have no locks, and their create-if-absent is not free of races. So each client writes a lease
file of its own and then lists the folder. If two do so at once, at least one sees the other and backs off.

The holder rewrites its file every few seconds as a heartbeat. A file that stops changing belongs to a dead
client, and detecting this needs no shared clock.
"""

import json
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from rcd_dist.base.host import is_running, process_table_id
from rcd_dist.errors import InputError, OutageError, StoreTimeoutError, file_errors
from rcd_dist.storage.checksums import parse_json, verified_content, with_checksum
from rcd_dist.storage.location import Location

_FORMAT_VERSION = 1
_HEARTBEAT_SECONDS = 2.0
_STALE_SECONDS = 15.0


class Lease:
    """A context manager that holds the lease on the folder `out`. `say` shows a message to the user."""

    def __init__(self, out: Location, say: Callable[[str], None]) -> None:
        self._out, self._folder, self._say = out, out / "leases", say
        self._file = self._folder / f"{uuid.uuid4().hex}.json"
        self._released, self._writing = threading.Event(), threading.Lock()

    def __enter__(self) -> Self:
        self._is_new_folder = self._out.is_local and not self._out.exists()
        try:
            self.confirm()
        except BaseException as error:
            self.__exit__(type(error), error)
            raise
        threading.Thread(target=self._heartbeat, name="rcd_dist lease", daemon=True).start()
        return self

    def __exit__(self, _: object, error: BaseException | None, *__: object) -> None:
        self._released.set()
        if isinstance(error, StoreTimeoutError):
            return
        with self._writing, suppress(OSError, OutageError):
            self._file.remove()
            if self._out.is_local:
                Path(self._folder.address).rmdir()
                if self._is_new_folder:
                    Path(self._out.address).rmdir()

    def confirm(self) -> None:
        """Take the lease, or check that it is still held: a client that was suspended may have lost it."""
        with file_errors(f"write to {self._out}"):
            while True:
                with self._writing:
                    with suppress(FileNotFoundError):  # An exiting client may just have removed the folder.
                        self._write_lease()
                    names = {name for name in self._folder.names() if self._is_lease(name)}
                    if names == {self._file.name}:
                        return
                    self._file.remove()
                if not names:
                    self._write_lease()  # This time, raise if the folder cannot be written at all.
                for name in names - {self._file.name}:
                    self._wait_until_free(self._folder / name)
                time.sleep(random.uniform(0, 0.2))

    def _is_lease(self, name: str) -> bool:
        """Return whether the file with this name is a lease, and not a file of the user's.

        Leases are written atomically, so every lease has a valid checksum.
        """
        file = self._folder / name
        if file == self._file or not name.endswith(".json"):
            return file == self._file
        with suppress(IsADirectoryError):
            return "beat" in (verified_content(parse_json(file.read()), _FORMAT_VERSION, file) or {})
        return False

    def _write_lease(self) -> None:
        """Write this client's lease file, with different content each time."""
        holder = {"host": socket.gethostname(), "pid": os.getpid(), "processes": process_table_id()}
        content = with_checksum(holder | {"beat": uuid.uuid4().hex}, _FORMAT_VERSION)
        self._file.write(json.dumps(content).encode(), durable=False)

    def _heartbeat(self) -> None:
        while not self._released.wait(_HEARTBEAT_SECONDS):
            with self._writing, suppress(OSError, OutageError):
                if not self._released.is_set() and self._file.exists():
                    self._write_lease()

    def _wait_until_free(self, other: Location) -> None:
        """Remove another client's lease once it is released or stale. Raise InputError if it is renewed.

        There is no wait if its holder was a process on this machine that has ended.
        """
        first = other.read()
        holder: dict[str, Any] = verified_content(parse_json(first), _FORMAT_VERSION, other) or {}
        who = f"process {holder.get('pid', '?')} on {holder.get('host', '?')}"
        if first is not None and (holder.get("processes") != process_table_id() or is_running(holder["pid"])):
            self._say(
                f"{self._out} was last used by {who}. Waiting up to {_STALE_SECONDS:g} s for a sign of it."
            )
            deadline = time.monotonic() + _STALE_SECONDS
            while time.monotonic() < deadline and (now := other.read()) is not None:
                if now != first:
                    raise InputError(
                        f"another sweep is writing to {self._out}: {who}. Wait for it, or choose another "
                        "folder. `rcd status` shows how far it is."
                    )
                time.sleep(_HEARTBEAT_SECONDS / 8)
        other.remove()
