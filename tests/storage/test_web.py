"""Files from web servers that offer nothing but a plain GET."""

import gzip
import io
import threading
import zipfile
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp

import rcd_dist
from rcd_dist.storage.location import Location

SMALL = b"%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 3\n"


class Plain(SimpleHTTPRequestHandler):
    """Ignores Range, as its base class does. The server's attributes switch on further faults."""

    def do_HEAD(self):
        self.send_error(405)

    def do_GET(self):
        if status := self.server.status(self.path):
            self.send_error(status)
        else:
            super().do_GET()

    def send_header(self, name, value):
        if name != "Content-Length" or self.server.tells_length:
            super().send_header(name, value)

    def copyfile(self, source, target):
        self.server.send(source.read(), target)

    def log_message(self, *_):
        """Its lines would hide those of a failure."""


@pytest.fixture
def web():
    with ThreadingHTTPServer(("127.0.0.1", 0), Plain) as server:
        server.url, server.tells_length = f"http://127.0.0.1:{server.server_port}", True
        server.status, server.send = lambda path: None, lambda content, target: target.write(content)
        server.handle_error = lambda *_: None  # A client that only looks hangs up early.
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def npy(X):
    np.save(file := io.BytesIO(), X)
    return file.getvalue()


def write_zip(name, X):
    with zipfile.ZipFile(name, "w") as archive:
        archive.writestr("X.npy", npy(X))


WRITERS = {
    "X.npz": lambda name, X: sp.save_npz(name, sp.csr_array(X), compressed=False),
    "X.mat": lambda name, X: scipy.io.savemat(name, {"X": X}),
    "X.zip": write_zip,
    "X.npy.gz": lambda name, X: Path(name).write_bytes(gzip.compress(npy(X), 0)),
    "X.parquet": lambda name, X: pd.DataFrame(X).rename(columns="x{}".format).to_parquet(name),
}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "tells_length"), [*((name, True) for name in WRITERS), ("X.npz", False)])
def test_a_large_file_needs_no_ranges_no_head_and_no_length(web, name, tells_length):
    X = np.random.default_rng(0).random((20_000, 100))
    WRITERS[name](name, X)
    assert Path(name).stat().st_size > 15e6
    options = {"format": "dense"} if name == "X.parquet" else {}
    web.tells_length = tells_length
    assert np.array_equal(rcd_dist.load_matrix(f"{web.url}/{name}", **options).toarray(), X)


def test_a_steady_download_may_take_longer_than_the_limit(web, store_clock):
    def trickle(content, target):
        for byte in content:
            store_clock.spend(0.1)
            target.write(bytes([byte]))

    Path("a").write_bytes(content := bytes(range(15)))
    file = Location(f"{web.url}/a")
    assert file.exists()
    web.send = trickle
    assert file.read() == content
    assert store_clock.limits_passed > 1


def test_a_download_that_is_cut_short_is_an_error(web):
    Path("a.csv").write_text("1,2\n2,3\n3,4\n")
    web.send = lambda content, target: target.write(content[:8])
    with pytest.raises(rcd_dist.StorageError, match=r"a\.csv failed"):
        rcd_dist.load_matrix(f"{web.url}/a.csv")


@pytest.mark.parametrize("status", [429, 503])
def test_a_busy_server_is_not_taken_for_a_missing_file(web, status):
    web.status = lambda path: status
    for request in (Location(f"{web.url}/a").exists, lambda: rcd_dist.load_matrix(f"{web.url}/a")):
        with pytest.raises(rcd_dist.StorageError, match=str(status)):
            request()


@pytest.mark.parametrize("status", [403, 500])
def test_a_server_may_refuse_the_paths_below_a_file(web, status):
    Path("a.mtx").write_bytes(SMALL)
    web.status = lambda path: None if path == "/a.mtx" else status
    assert rcd_dist.load_matrix(f"{web.url}/a.mtx").toarray().tolist() == [[0, 3], [0, 0]]


def test_a_pattern_is_matched_in_the_servers_index(web):
    for name in ("a.mtx", "b.txt", "more/c.mtx"):
        Location.of(f"set/{name}").write(SMALL)
    found = Location(web.url).matches("set/**/*.mtx")
    assert [file.address for file in found] == [f"{web.url}/set/a.mtx", f"{web.url}/set/more/c.mtx"]
