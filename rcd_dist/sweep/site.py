"""A sweep's worker pool and its child process for importing files. Each starts when it is first needed."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property, partial
from typing import Self

from rcd_dist.base.memory import memory_limited
from rcd_dist.base.progress import Display
from rcd_dist.cluster.child import Child
from rcd_dist.cluster.choice import ClusterChoice
from rcd_dist.cluster.chores import Chore, do_chores
from rcd_dist.cluster.pool import Pool
from rcd_dist.errors import InputError, WorkerError, file_errors
from rcd_dist.matrices.sources import FileImport
from rcd_dist.matrices.store import Manifest
from rcd_dist.storage.checksums import fingerprint
from rcd_dist.storage.location import Location


class Site:
    def __init__(self, cluster: ClusterChoice, out: Location, matrices: Location, display: Display) -> None:
        self.cluster, self.display, self._matrices = cluster, display, matrices
        self._folders = [out] if matrices.parent == out else [out, matrices]
        self._started = ExitStack()
        self._pool: Pool | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._started.close()

    def pool(self, tasks: int = 1, worker_memory: int = 1) -> Pool:
        """Return the pool, connecting on the first call. The arguments size a local cluster."""
        if self._pool is None:
            connection = self.cluster.connect(self._folders, self.display, tasks, worker_memory)
            self._pool = self._started.enter_context(connection)
        return self._pool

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
        return self._started.enter_context(Child())

    def _import_on_worker(self, job: FileImport) -> Manifest | None:
        if manifest := self._on_largest_worker(job.perform):
            return manifest
        upload = self._matrices / "uploads" / f"file-{fingerprint(job.identity)}"
        self.display.say(f"Uploading {job.file}, which the workers do not have.")
        with file_errors(f"write {upload}"):
            job.file.copy_to(upload)
        try:
            return self._on_largest_worker(partial(job.perform, upload))
        finally:
            upload.remove()

    def _on_largest_worker(self, work: Callable[[], Manifest | None]) -> Manifest | None:
        largest = self.pool().largest
        chore = Chore("import_matrix", partial(_within, largest.memory_limit, work), largest.room, alone=True)
        do_chores(self.pool(), [chore])
        if chore.error:
            raise chore.error
        manifest: Manifest | None = chore.result
        return manifest


def _within(memory_limit: int, work: Callable[[], Manifest | None]) -> Manifest | None:
    with memory_limited(memory_limit, "the largest worker"):
        return work()
