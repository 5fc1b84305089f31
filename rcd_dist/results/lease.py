"""The right to write a sweep's plan and dataset, held by one client at a time.

Object stores have no locks, and their create-if-absent races. So a client writes a file of its own and then
lists the folder: of two that do so at once, at least one sees the other and steps back. The holder rewrites
its file all the time. One that stays the same is a dead client's, which takes no shared clock to tell.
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
_BEAT_SECONDS = 2.0
_STALE_SECONDS = 15.0


class Lease:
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
        threading.Thread(target=self._beat, name="rcd_dist lease", daemon=True).start()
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
        """Take the lease, or make sure of it: a client that was suspended may have lost it."""
        with file_errors(f"write to {self._out}"):
            while True:
                with self._writing:
                    with suppress(FileNotFoundError):  # A client that ends removes the empty folder.
                        self._sign()
                    names = {name for name in self._folder.names() if self._is_lease(name)}
                    if names == {self._file.name}:
                        return
                    self._file.remove()
                if not names:
                    self._sign()  # raises, if the folder cannot be written at all
                for name in names - {self._file.name}:
                    self._outwait(self._folder / name)
                time.sleep(random.uniform(0, 0.2))

    def _is_lease(self, name: str) -> bool:
        """The folder may hold the user's files too. A lease is written whole, so it has its checksum."""
        file = self._folder / name
        if file == self._file or not name.endswith(".json"):
            return file == self._file
        with suppress(IsADirectoryError):
            return "beat" in (verified_content(parse_json(file.read()), _FORMAT_VERSION, file) or {})
        return False

    def _sign(self) -> None:
        holder = {"host": socket.gethostname(), "pid": os.getpid(), "processes": process_table_id()}
        content = with_checksum(holder | {"beat": uuid.uuid4().hex}, _FORMAT_VERSION)
        self._file.write(json.dumps(content).encode(), durable=False)

    def _beat(self) -> None:
        while not self._released.wait(_BEAT_SECONDS):
            with self._writing, suppress(OSError, OutageError):
                if not self._released.is_set() and self._file.exists():
                    self._sign()

    def _outwait(self, other: Location) -> None:
        """Return once `other` is gone, and raise if its holder shows life."""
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
                time.sleep(_BEAT_SECONDS / 8)
        other.remove()
