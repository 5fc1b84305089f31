"""Keeping the failure of one TLS connection from closing the others.

With recent versions of OpenSSL, a write to a closed connection leaves an error in the thread's queue.
Python does not empty that queue, so the thread's next read fails, on whichever connection it is (CPython's
bug 148594). Dask serves all the connections of a process in one thread.

A scheduler gets this module by value, so it imports nothing of ours.
"""

import functools
import ssl
from collections.abc import Callable
from contextlib import suppress
from typing import Any


def isolate_tls_errors() -> None:
    """Make every TLS socket of this process, also an open one, empty the queue after a failure."""
    for name in ("do_handshake", "read", "send"):  # The other methods that transfer data call these.
        method = getattr(ssl.SSLSocket, name)
        if not hasattr(method, "clears_errors"):
            setattr(ssl.SSLSocket, name, _clearing_errors(method))


def _clearing_errors(method: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def call(*arguments: Any, **options: Any) -> Any:
        try:
            return method(*arguments, **options)
        except ConnectionError:
            # Python has no function for ERR_clear_error, but calls it when it refuses a list of ciphers.
            with suppress(ssl.SSLError):
                ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).set_ciphers("no such cipher")
            raise

    call.clears_errors = True  # type: ignore[attr-defined]
    return call


def dask_setup(_server: object) -> None:
    """Dask calls this function in each worker or scheduler that preloads this module."""
    isolate_tls_errors()
