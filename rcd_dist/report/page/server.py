"""The server of `rcd watch`. It listens on loopback unless asked, and serves only the live page."""

import re
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any

from rcd_dist.errors import InputError
from rcd_dist.report.page.live import LivePage

DEFAULT_PORT = 8790
_ADDRESS = "127.0.0.1"
# Checking the Host header stops DNS rebinding: a foreign site can point its own name at loopback, but cannot
# send one of these names. Any port is accepted, because a tunnel changes it.
_LOOPBACK_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?", re.IGNORECASE)
_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; "
    "img-src data:; connect-src 'self'; frame-ancestors 'none'",
}


class PageServer(ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = True  # A page that is still open then finds a server that was started again.

    def __init__(self, page: LivePage, host: str, port: int) -> None:
        super().__init__((host, port), _Handler)
        self.page, self.url = page, f"http://{_ADDRESS}:{self.server_address[1]}/"


def open_server(page: LivePage, port: int | None, host: str | None = None) -> PageServer:
    """Listen on `port`. If that is None, use the default port, or any free one if the default is taken."""
    if port is None:
        with suppress(OSError):
            return PageServer(page, host or _ADDRESS, DEFAULT_PORT)
    try:
        return PageServer(page, host or _ADDRESS, port or 0)
    except (OSError, OverflowError) as error:
        cause = getattr(error, "strerror", "ports go from 0 to 65535")
        place, flags = (
            (f"{host}, port {port or 0}", "--host and --port") if host else (f"port {port}", "--port")
        )
        raise InputError(f"cannot listen on {place}: {cause}. Choose another, or omit {flags}.") from None


class _Handler(BaseHTTPRequestHandler):
    server: PageServer
    timeout = 60

    def handle(self) -> None:
        with suppress(ConnectionError):  # The reader may close the page at any moment.
            super().handle()

    def do_GET(self) -> None:
        if not _LOOPBACK_HOST.fullmatch(", ".join(self.headers.get_all("Host", []))):
            self.send_error(HTTPStatus.FORBIDDEN, explain=f"Open {self.server.url}")
        elif self.path.partition("?")[0] != "/":
            self.send_error(HTTPStatus.NOT_FOUND)
        else:
            self._send_page()

    def do_HEAD(self) -> None:
        self.do_GET()

    def _send_page(self) -> None:
        version, content = self.server.page.current()
        headers = _HEADERS | {"ETag": f'"{version}"'}
        if is_new := self.headers["If-None-Match"] != headers["ETag"]:
            headers |= {"Content-Type": "text/html; charset=utf-8", "Content-Length": str(len(content))}
        self.send_response(HTTPStatus.OK if is_new else HTTPStatus.NOT_MODIFIED)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        if is_new and self.command == "GET":
            self.wfile.write(content)

    def log_message(self, *_: Any) -> None:
        """Print nothing, since the page asks every few seconds."""
