"""What a sweep holds while it runs: its lease, its cluster, and a process for importing files."""

import uuid
from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from functools import cached_property, partial
from typing import Any, Self

from rcd_dist.base.cleanup import removed_if_killed
from rcd_dist.base.memory import memory_limited
from rcd_dist.base.progress import Display
from rcd_dist.cluster.child import Child
from rcd_dist.cluster.choice import ClusterChoice, LocalSize
from rcd_dist.cluster.executor import Executor
from rcd_dist.cluster.internals import is_closing
from rcd_dist.cluster.task import CancelledTask, Task, TaskContext
from rcd_dist.errors import InputError, WorkerError, file_errors
from rcd_dist.matrices.sources import FileImport
from rcd_dist.matrices.store import Manifest
from rcd_dist.results.lease import Lease
from rcd_dist.storage.checksums import fingerprint
from rcd_dist.storage.location import Location

_NEARLY_LARGEST = 0.9  # A worker with this share of the largest one's room may import files too.


class Session:
    """The cluster and the process start when they are first needed.

    `worker` is the Dask worker that supervises a detached sweep.
    `on_connect` is called once the cluster exists.
    """

    def __init__(
        self,
        cluster: ClusterChoice,
        lease: Lease,
        matrices: Location,
        display: Display,
        worker: Any = None,
        on_connect: Callable[[], None] = lambda: None,
    ) -> None:
        self.cluster, self.lease, self.display, self._matrices = cluster, lease, display, matrices
        self._worker, self._on_connect, self._resources = worker, on_connect, ExitStack()
        self._executor: Executor | None = None
        self._size: LocalSize | None = None
        self._connected = self._resources.enter_context(ExitStack())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        # Whatever goes wrong on a worker that is closing, the sweep goes on elsewhere.
        if isinstance(error, Exception) and self._worker and is_closing(self._worker):
            self._resources.__exit__(CancelledTask, CancelledTask(), None)
            raise CancelledTask
        self._resources.__exit__(kind, error, traceback)

    def suits(self, size: LocalSize) -> bool:
        """Return whether the present local cluster will do for work that was sized like this."""
        if self._size is None or max(size.threads, self._size.threads) > 1:
            return size == self._size
        return self._size.workers >= size.workers  # Later rounds of tuning have ever fewer runs.

    def executor(self, size: LocalSize | None = None) -> Executor:
        """Return the executor. It connects on the first call, and again if a local cluster does not suit."""
        if self._executor is None or (size and not self.suits(size)):
            self._connected.close()
            self._size, connection = (
                size,
                self._connected.enter_context(self.cluster.connect(self.display, size)),
            )
            self._on_connect()
            out, is_detached = self.lease.out, self._worker is not None
            folders = [out] if self._matrices.parent == out else [out, self._matrices]
            token = self.lease.token if is_detached else uuid.uuid4().hex
            executor = Executor(
                connection,
                folders,
                self.cluster.wait,
                self.display,
                token,
                self._raise_if_stopped,
                is_detached,
            )
            self._executor = self._connected.enter_context(executor)
        return self._executor

    def _raise_if_stopped(self) -> None:
        if self._worker and is_closing(self._worker):
            raise CancelledTask
        if self.lease.is_cancelled:
            raise KeyboardInterrupt

    def import_file(self, job: FileImport) -> Manifest:
        """Import a file into a store, in another process so that the client never holds a matrix."""
        self.display.say(f"Importing {job.file}.")
        try:
            # A local cluster cannot be sized before the matrices are known.
            manifest = self._child.call(job.perform) if self.cluster.is_local else self._import_on_worker(job)
        except WorkerError as error:
            raise InputError(f"cannot import {job.file}: {error}.") from None
        if manifest is None:
            raise InputError(f"{job.file} has changed since the sweep began. Run the same command again.")
        return manifest

    def end_imports(self) -> None:
        """End the child process that imported files, to free its memory."""
        if child := vars(self).pop("_child", None):
            child.__exit__()

    @cached_property
    def _child(self) -> Child:
        return self._resources.enter_context(Child())

    def _import_on_worker(self, job: FileImport) -> Manifest | None:
        if manifest := self._on_largest_worker(job.perform):
            return manifest
        upload = self._matrices / "uploads" / f"file-{fingerprint(job.identity)}"
        self.display.say(f"Uploading {job.file}, which the workers do not have.")
        with removed_if_killed(upload.address) if upload.is_local else nullcontext():
            with file_errors(f"write {upload}"):
                job.file.copy_to(upload)
            try:
                return self._on_largest_worker(partial(job.perform, upload))
            finally:
                upload.remove()

    def _on_largest_worker(self, work: Callable[[], Manifest | None]) -> Manifest | None:
        executor = self.executor()
        most_room = max(memory.room for memory in executor.workers.values())
        large = [
            address
            for address, memory in executor.workers.items()
            if memory.room > _NEARLY_LARGEST * most_room
        ]
        task = Task("import_matrix", uuid.uuid4().hex, partial(_with_all_memory, work), workers=large)
        manifest: Manifest | None = executor.compute(task)
        return manifest


def _with_all_memory(work: Callable[[], Manifest | None], context: TaskContext) -> Manifest | None:
    with context.reserve(context.memory.room), memory_limited(context.memory.limit, "the largest worker"):
        return work()
