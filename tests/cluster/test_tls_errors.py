"""A connection that fails must not take a healthy one with it."""

import select
import socket
import ssl
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import pytest
from distributed import Security

from rcd_dist.cluster.tls_errors import isolate_tls_errors


@contextmanager
def connected():
    security = Security.temporary()
    server = security.get_listen_args("scheduler")["ssl_context"]
    client = security.get_connection_args("client")["ssl_context"]
    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(1) as pool:
        accepted = pool.submit(lambda: server.wrap_socket(listener.accept()[0], server_side=True))
        ours = client.wrap_socket(socket.create_connection(listener.getsockname()))
        with ours, accepted.result() as theirs:
            theirs.send(b"x")
            assert ours.recv(1) == b"x"
            yield ours, theirs


@pytest.mark.parametrize(
    "action", [lambda end: end.send(b"x"), lambda end: end.recv(1)], ids=["send", "recv"]
)
def test_a_broken_pipe_leaves_other_connections_open(action):
    isolate_tls_errors()
    with connected() as (broken, peer), connected() as (healthy, _):
        peer.close()
        broken.send(b"x")
        reset = select.poll()
        reset.register(broken, select.POLLHUP)
        reset.poll()
        with suppress(OSError):  # The versions of OpenSSL differ in what they raise.
            action(broken)
        healthy.setblocking(False)
        with pytest.raises(ssl.SSLWantReadError):
            healthy.recv(1)


def test_a_second_call_wraps_nothing_again():
    isolate_tls_errors()
    read = ssl.SSLSocket.read
    isolate_tls_errors()
    assert ssl.SSLSocket.read is read
