"""Web servers. Only a plain GET is used, because many support neither HEAD nor ranges."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from http import HTTPStatus
from typing import IO

from aiohttp import ClientResponse, ClientTimeout
from fsspec.asyn import sync

from rcd_dist.storage.protocols.base import Store, Write

# aiohttp's default ends any download after 5 minutes. This only closes a connection that was abandoned.
_NO_TOTAL_LIMIT = ClientTimeout(total=None, sock_connect=300, sock_read=300)
_TRY_LATER = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)


class Web(Store):
    def disconnect(self) -> None:
        """aiohttp drops a broken connection by itself."""

    @asynccontextmanager
    async def _get(self, url: str) -> AsyncIterator[ClientResponse]:
        session, options = await self.filesystem.set_session(), self.filesystem.kwargs
        async with session.get(
            self.filesystem.encode_url(url), **{"timeout": _NO_TOTAL_LIMIT, **options}
        ) as response:
            self.timer.restart()
            yield response

    def type_of(self, path: str) -> str | None:
        async def ask_type() -> str | None:
            async with self._get(path) as response:
                # A signed URL, or a bucket that may not be listed, answers 403 for a missing file.
                if 400 <= response.status < 500 and response.status not in _TRY_LATER:
                    return None
                response.raise_for_status()
                return "directory" if response.content_type == "text/html" else "file"

        found: str | None = sync(self.filesystem.loop, ask_type)
        return found

    def glob(self, pattern: str) -> list[str]:
        # In a URL, ? starts the query and is no wildcard.
        return list(self.filesystem.glob(pattern)) if "?" in pattern else super().glob(pattern)

    def download(self, path: str, write: Write) -> None:
        async def stream() -> None:
            async with self._get(path) as response:
                if response.status == HTTPStatus.NOT_FOUND:
                    raise FileNotFoundError(path)
                response.raise_for_status()
                async for chunk in response.content.iter_any():
                    self.timer.restart()
                    write(chunk)

        sync(self.filesystem.loop, stream)

    def upload(self, source: IO[bytes], path: str) -> None:
        self.filesystem.pipe_file(path, source.read())
