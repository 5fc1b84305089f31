"""Real file servers on loopback, and a link to them that can be slow or break."""

import asyncio
import socket
import threading
from contextlib import contextmanager, suppress

import fsspec
import pytest


class Link:
    """A TCP proxy that calls `delay` with the size of each piece that it carries.

    It breaks after `cut_after` bytes: for good if `stays_down`.
    """

    def __init__(self, port):
        self._target, self._sockets = ("127.0.0.1", port), []
        self.mend()
        self._listener = socket.socket()
        # Loopback's own packets and buffers would swallow megabytes at once.
        self._listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, 1400)
        self._listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**15)
        self._listener.bind(("127.0.0.1", 0))
        self._listener.listen()
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def mend(self):
        self.delay = lambda size: None
        self.cut_after, self.stays_down, self.cuts = float("inf"), False, 0

    def cut(self):
        self.cuts += 1
        self.cut_after = 0 if self.stays_down else float("inf")
        ends, self._sockets = self._sockets, []
        for end in ends:
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.cut()

    def _accept(self):
        with suppress(OSError):
            while True:
                ends = self._listener.accept()[0], socket.create_connection(self._target)
                self._sockets += ends
                for pair in (ends, ends[::-1]):
                    pair[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._carry, args=pair, daemon=True).start()

    def _carry(self, source, target):
        with suppress(OSError):
            while data := source.recv(2**16):
                self.cut_after -= len(data)
                if self.cut_after < 0:
                    self.cut()
                    break
                self.delay(len(data))
                target.sendall(data)
        with suppress(OSError):
            target.shutdown(socket.SHUT_WR)


@contextmanager
def s3_server(_):
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    link = Link(server.get_host_and_port()[1])
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {
            "ENDPOINT_URL": f"http://127.0.0.1:{link.port}",
            "ACCESS_KEY_ID": "not-a-real-key-id",
            "SECRET_ACCESS_KEY": "not-a-real-secret",
            "DEFAULT_REGION": "us-east-1",
            "EC2_METADATA_DISABLED": "true",
            "MAX_ATTEMPTS": "1",
        }.items():
            patch.setenv(f"AWS_{name}", value)
        s3 = fsspec.get_filesystem_class("s3")
        patch.setattr(s3, "retries", 2)
        s3.clear_instance_cache()  # A cached file system keeps the endpoint that it first saw.
        s3().mkdir("bucket")
        yield "s3://bucket", link
        s3.clear_instance_cache()
    link.close()
    server.stop()


@contextmanager
def sftp_server(folder, can_replace=True):
    asyncssh, _ = pytest.importorskip("asyncssh"), pytest.importorskip("paramiko")

    class Login(asyncssh.SSHServer):
        def password_auth_supported(self):
            return True

        def validate_password(self, *_):
            return True

    class Files(asyncssh.SFTPServer):
        def posix_rename(self, old, new):
            if not can_replace:
                raise asyncssh.SFTPOpUnsupported("Operation unsupported")
            super().posix_rename(old, new)

    async def listen():
        return await asyncssh.listen(
            "127.0.0.1",
            0,
            server_factory=Login,
            server_host_keys=[asyncssh.generate_private_key("ssh-ed25519")],
            sftp_factory=lambda channel: Files(channel, chroot=bytes(folder)),
        )

    loop = asyncio.new_event_loop()
    server = loop.run_until_complete(listen())
    threading.Thread(target=loop.run_forever, daemon=True).start()
    link = Link(server.get_port())
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(fsspec.config.conf, "sftp", {"allow_agent": False, "look_for_keys": False})
        yield f"sftp://me:not-a-secret@127.0.0.1:{link.port}", link
    link.close()
    loop.call_soon_threadsafe(server.close)


@contextmanager
def ftp_server(folder):
    """The link carries only the commands, as FTP sends data on other connections."""
    pytest.importorskip("pyftpdlib")
    from pyftpdlib.authorizers import DummyAuthorizer
    from pyftpdlib.handlers import FTPHandler
    from pyftpdlib.ioloop import IOLoop
    from pyftpdlib.servers import FTPServer

    class Handler(FTPHandler):
        authorizer = DummyAuthorizer()

    def serve():
        while not ended.is_set():
            server.ioloop.loop(timeout=0.05, blocking=False)
        server.close_all()

    Handler.authorizer.add_user("me", "not-a-secret", str(folder), perm="elradfmw")
    server, ended = FTPServer(("127.0.0.1", 0), Handler, IOLoop()), threading.Event()
    threading.Thread(target=serve, daemon=True).start()
    link = Link(server.address[1])
    yield f"ftp://me:not-a-secret@127.0.0.1:{link.port}", link
    link.close()
    ended.set()
