"""A lock on a results folder, so that only one client at a time writes its plan and dataset.

Object stores have no locks, and their create-if-absent is not free of races. So each client writes a lease
file of its own and then lists the folder. If two do so at once, at least one sees the other and backs off.

The holder rewrites its file every few seconds as a heartbeat. A file that stops changing belongs to a dead
client, and detecting this needs no shared clock. An empty file beside it asks the holder to stop.
"""

import json
import os
import random
import re
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from rcd_dist.base.host import is_running, process_table_id
from rcd_dist.errors import InputError, OutageError, StoreTimeoutError, file_errors
from rcd_dist.storage.checksums import parse_json, verified_content, with_checksum
from rcd_dist.storage.location import Location

_FORMAT_VERSION = 1
_HEARTBEAT_SECONDS = 2.0
_POLLS_PER_HEARTBEAT = 8
_STALE_SECONDS = 15.0  # A lease that is not renewed for this long has a dead holder.
_LEASE_NAME = re.compile(r"[0-9a-f]{32}\.json")
_LEASE_PREFIX = b'{"format_version": 1, "host": '
_UNKNOWN_HOLDER = {"pid": 0, "processes": "unknown"}


class Holder:
    """The holder of a lease, as another process sees it."""

    def __init__(self, file: Location, content: dict[str, Any]) -> None:
        self.file, self.cancellation, self._content = file, _cancel_file(file), content
        self.pid: int = content["pid"]
        self.detached: str | None = content.get("detached")  # The identity of a detached sweep's workflow.
        # A worker names no process table, because another worker takes its place if its process ends.
        self.is_on_worker = content.get("processes") is None
        self._is_on_this_host = content.get("processes") == process_table_id()

    def __str__(self) -> str:
        if self._content is _UNKNOWN_HOLDER:
            return "a process whose lease is half written"
        process = f"process {self.pid} on {self._content['host']}"
        return f"a worker, {process}" if self.is_on_worker else process

    @property
    def has_exited(self) -> bool:
        return self._is_on_this_host and not is_running(self.pid)

    def watch(self) -> Iterator[bool]:
        """Poll the lease until it is released or stale, and yield each time whether it has been renewed."""
        before, deadline = self._read(), time.monotonic() + _STALE_SECONDS
        while before is not None and not self.has_exited:
            time.sleep(_HEARTBEAT_SECONDS / _POLLS_PER_HEARTBEAT)
            content = self._read()
            if is_renewed := content not in (None, before):
                deadline = time.monotonic() + _STALE_SECONDS
            elif time.monotonic() > deadline:
                return
            before = content
            yield is_renewed

    def _read(self) -> bytes | None:
        if (text := self.file.read()) is None and not self.file.is_local:
            # On a server that cannot rename over a file, the lease is missing for a moment in each renewal.
            time.sleep(_HEARTBEAT_SECONDS / _POLLS_PER_HEARTBEAT)
            return self.file.read()
        return text

    def is_alive(self) -> bool:
        return not self.has_exited if self._is_on_this_host else any(self.watch())


def holders(out: Location) -> list[Holder]:
    """Return the holders of the leases in `out`. Any other file there is the user's."""
    found = []
    with file_errors(f"read {out}"), suppress(NotADirectoryError):
        for file in (out / "leases" / name for name in (out / "leases").names() if name.endswith(".json")):
            with suppress(IsADirectoryError):
                if content := _lease_content(file):
                    found.append(Holder(file, content))
    return found


def _lease_content(file: Location) -> dict[str, Any] | None:
    """Return what a lease says, or None if this file is no lease.

    A store that cannot rename shows a lease while it is being written. Its holder must not be overlooked.
    """
    if (text := file.read()) is None:
        return None
    if (document := parse_json(text)) is None:
        starts_like_a_lease = _LEASE_PREFIX.startswith(text[: len(_LEASE_PREFIX)])
        return _UNKNOWN_HOLDER if starts_like_a_lease and _LEASE_NAME.fullmatch(file.name) else None
    content = verified_content(document, _FORMAT_VERSION, file)
    return content if content and "beat" in content else None


def _cancel_file(lease: Location) -> Location:
    return lease.parent / f"{lease.name.removesuffix('.json')}.cancel"


class Lease:
    """A context manager that holds the lease on the folder `out`. `say` shows a message to the user.

    A worker passes the `token` and the workflow's `identity` to go on with a lease that was handed over.
    """

    def __init__(
        self, out: Location, say: Callable[[str], None], token: str | None = None, identity: str | None = None
    ) -> None:
        self.out, self.token, self.is_cancelled = out, token or uuid.uuid4().hex, False
        self._say, self._identity, self._is_on_worker, self._is_kept = say, identity, token is not None, False
        self._file = out / "leases" / f"{self.token}.json"
        self._released, self._writing = threading.Event(), threading.Lock()

    def __enter__(self) -> Self:
        with file_errors(f"write to {self.out}"):
            self._is_new_folder = self.out.is_local and not self.out.exists()
        try:
            if self._is_on_worker:
                self._renew()
            else:
                self.confirm()
        except BaseException as error:
            self.__exit__(type(error), error)
            raise
        threading.Thread(target=self._heartbeat, name="rcd_dist lease", daemon=True).start()
        return self

    def __exit__(self, _: object, error: BaseException | None, *__: object) -> None:
        self._released.set()
        if self._is_kept or isinstance(error, StoreTimeoutError):
            return
        with self._writing, suppress(OSError, OutageError):
            _cancel_file(self._file).remove()
            self._file.remove()
            if self.out.is_local:
                Path(self._file.parent.address).rmdir()
                if self._is_new_folder:
                    Path(self.out.address).rmdir()

    def mark_detached(self, identity: str) -> None:
        """Let other clients attach to this sweep, if their workflow has the same identity."""
        self._identity = identity
        self._renew()

    def keep(self) -> None:
        """Leave the lease in place at the end, for the worker that goes on with it."""
        self._is_kept = True

    @contextmanager
    def handed_over(self, identity: str) -> Iterator[None]:
        """Pass the lease to a worker that is started inside `with`, and wait briefly for its heartbeat."""
        self._released.set()
        self._is_on_worker = True
        self.mark_detached(identity)
        ours = self._file.read()
        yield
        self.keep()
        deadline = time.monotonic() + _STALE_SECONDS
        while self._file.read() == ours and time.monotonic() < deadline:
            time.sleep(0.05)

    def confirm(self) -> None:
        """Take the lease, or check that it is still held: a client that was suspended may have lost it."""
        with file_errors(f"write to {self.out}"):
            with self._writing:
                is_lost = self._identity and not self._file.exists()
            if is_lost:
                raise InputError(
                    f"this detached sweep has lost {self.out} to `rcd cancel` or to another sweep."
                )
            while True:
                with self._writing:
                    with suppress(FileNotFoundError):  # An exiting client may just have removed the folder.
                        self._write_lease()
                    found = holders(self.out)
                    if [holder.file for holder in found] == [self._file] or self._identity:
                        return
                    self._file.remove()
                if not found:
                    self._write_lease()  # This time, raise if the folder cannot be written at all.
                for holder in found:
                    if holder.file != self._file:
                        self._wait_until_free(holder)
                time.sleep(random.uniform(0, 0.2))  # Two clients that backed off must not collide again.

    def _write_lease(self) -> None:
        """Write this client's lease file, with different content each time."""
        processes = None if self._is_on_worker else process_table_id()
        holder = {"host": socket.gethostname(), "pid": os.getpid(), "processes": processes}
        content = with_checksum(
            holder | {"detached": self._identity, "beat": uuid.uuid4().hex}, _FORMAT_VERSION
        )
        self._file.write(json.dumps(content).encode(), durable=False)

    def _renew(self) -> None:
        with self._writing:
            if is_held := self._file.exists():
                self._write_lease()
            # `rcd cancel` also removes the lease of a detached sweep that gives no sign of life.
            if _cancel_file(self._file).exists() or (self._identity and not is_held):
                self.is_cancelled = True

    def _heartbeat(self) -> None:
        while not self._released.wait(_HEARTBEAT_SECONDS):
            with suppress(OSError, OutageError):
                self._renew()

    def _wait_until_free(self, holder: Holder) -> None:
        """Remove another client's lease once it is released or stale. Raise InputError if it is renewed."""
        if not holder.has_exited:
            self._say(
                f"{self.out} was last used by {holder}. Waiting up to {_STALE_SECONDS:g} s for a sign of it."
            )
        if any(holder.watch()):
            raise InputError(
                f"another sweep is writing to {self.out}: {holder}. Wait for it, or choose another folder. "
                "`rcd status` shows how far it is, and `rcd cancel` stops it."
            )
        holder.file.remove()
        holder.cancellation.remove()
