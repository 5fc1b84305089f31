"""Object stores, which have no folders and publish an upload only when it is complete."""

import io
from contextvars import ContextVar
from typing import IO, Any

from fsspec.asyn import sync

from rcd_dist.errors import InputError
from rcd_dist.storage.progress import AbandonedError, ProgressTimer
from rcd_dist.storage.protocols.base import Store, Write

_CHUNK_BYTES = 2**20
# fsspec runs all threads' requests on one event loop, but each in the context of the thread that made it.
_timer: ContextVar[ProgressTimer] = ContextVar("timer")


class ObjectStore(Store):
    retries_by_itself = True
    upload_block_bytes = 2**23

    def files(self, path: str) -> list[str]:
        # This is one listing, however many folders there are. A key that ends in a slash marks a folder.
        return [name for name in self.filesystem.find(path) if name != path and not name.endswith("/")]

    def upload(self, source: IO[bytes], path: str) -> None:
        self._write(source, path)

    def _create(self, path: str) -> Any:
        # Make no folder, as that would create a bucket whose name was mistyped.
        return self._open(path, "wb", self.upload_block_bytes)

    def remove_temporary_files(self, folder: str, older_than: float) -> None:
        """Do nothing, as an upload to an object store makes no temporary file."""


class S3(ObjectStore):
    """Counts as progress every answer, such as a page of a listing, and every piece of a body."""

    def connect(self, path: str) -> None:
        _timer.set(self.timer)
        sync(self.filesystem.loop, self._count_traffic_as_progress, path)

    async def _count_traffic_as_progress(self, path: str) -> None:
        await self.filesystem.set_session()
        events = (await self.filesystem.get_s3(self.filesystem.split_path(path)[0] or None)).meta.events
        events.register("after-call.s3", _note_answer, unique_id=f"{__name__} answer")
        events.register("provide-client-params.s3", _watch_body, unique_id=f"{__name__} body")

    def type_of(self, path: str) -> str | None:
        """Treat an empty folder that was made in the console as absent, like any other empty folder on S3."""
        found, (bucket, key, _) = super().type_of(path), self.filesystem.split_path(path)
        if found != "directory" or not key:
            return found
        page = self.filesystem.call_s3(
            "list_objects_v2", Bucket=bucket, Prefix=f"{key}/", MaxKeys=2, **self.filesystem.req_kw
        )
        is_empty = [item["Key"] for item in page.get("Contents", [])] == [f"{key}/"]
        return None if is_empty and not page.get("IsTruncated") else found

    def download(self, path: str, write: Write) -> None:
        sync(self.filesystem.loop, self._download, path, write)

    async def _download(self, path: str, write: Write) -> None:
        """Stream the object. If the connection breaks after some progress, ask for the rest."""
        bucket, key, version = self.filesystem.split_path(path)
        request = {"Bucket": bucket, "Key": key, **self.filesystem.req_kw}
        if version:
            request["VersionId"] = version
        received = 0
        while True:
            answer, start = await self.filesystem._call_s3("get_object", **request), received
            try:
                while chunk := await answer["Body"].read(_CHUNK_BYTES):
                    self.timer.restart()
                    write(chunk)
                    received += len(chunk)
                return
            except Exception as error:  # These differ between the versions of the client.
                if received == start or isinstance(error, AbandonedError | InputError):
                    raise
                request |= {"Range": f"bytes={received}-", "IfMatch": answer["ETag"]}
            finally:
                answer["Body"].close()


def _note_answer(**_: object) -> None:
    if timer := _timer.get(None):  # The user's own code may share this client.
        timer.restart()


def _watch_body(params: dict[str, Any], **_: object) -> None:
    if (timer := _timer.get(None)) and isinstance(params.get("Body"), bytes):
        params["Body"] = _WatchedBody(params["Body"], timer)


class _WatchedBody(io.BytesIO):
    """The body of an upload. The client reads it piece by piece, as fast as the network takes it."""

    def __init__(self, content: bytes, timer: ProgressTimer) -> None:
        super().__init__(content)
        self._timer = timer

    def read(self, size: int | None = -1, /) -> bytes:
        self._timer.restart()
        return super().read(size)
