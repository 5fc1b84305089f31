"""The time limit applies to each request of an S3 listing. The store is moto's server, behind a proxy."""

import re
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import fsspec
import pytest
from processes import Launcher

from rcd_dist.errors import StoreTimeoutError
from rcd_dist.storage import remote
from rcd_dist.storage.location import Location

pytestmark = pytest.mark.slow

LIMIT, DELAY = 3.0, 0.75
NAMES = [f"{number}.json" for number in range(5)]


class SlowProxy(BaseHTTPRequestHandler):
    """Gives one key a page, each after a delay. The bucket `silent` never gives its second page."""

    def do_GET(self):
        if self.path.startswith("/silent") and "continuation-token" in self.path:
            self.server.ended.wait()
        time.sleep(self.server.delay)
        path = f"{self.path}&max-keys=1" if "list-type" in self.path else self.path
        with closing(HTTPConnection(self.server.moto)) as moto, suppress(ConnectionError):
            moto.request(self.command, path, headers=dict(self.headers))
            answer = moto.getresponse()
            self.send_response_only(answer.status)
            for header in answer.getheaders():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(answer.read())

    def do_HEAD(self):
        self.do_GET()


@pytest.fixture(scope="module")
def proxy(tmp_path_factory):
    with (
        pytest.MonkeyPatch.context() as patch,
        Launcher(tmp_path_factory.mktemp("moto")) as launcher,
        ThreadingHTTPServer(("127.0.0.1", 0), SlowProxy) as proxy,
    ):
        moto = launcher.start(sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", 0)
        proxy.moto = moto.wait_for(lambda: re.search(r"http://(127\.0\.0\.1:\d+)", moto.output))[1]
        proxy.delay, proxy.ended = 0, threading.Event()
        for name, value in {
            "ENDPOINT_URL": f"http://127.0.0.1:{proxy.server_port}",
            "ACCESS_KEY_ID": "not-a-real-key-id",
            "SECRET_ACCESS_KEY": "not-a-real-secret",
            "DEFAULT_REGION": "us-east-1",
            "EC2_METADATA_DISABLED": "true",
        }.items():
            patch.setenv(f"AWS_{name}", value)
        s3 = fsspec.filesystem("s3", endpoint_url=f"http://{proxy.moto}")
        for bucket in ("slow", "silent"):
            s3.mkdir(bucket)
            s3.pipe({f"{bucket}/runs/{name}": b"{}" for name in NAMES})
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        s3.clear_instance_cache()  # A cached file system keeps the endpoint that it first saw.
        try:
            assert Location("s3://slow/runs").exists()  # The first request is slow, as it sets up a client.
            patch.setattr(remote, "TIMEOUT_SECONDS", LIMIT)
            yield proxy
        finally:
            s3.clear_instance_cache()
            proxy.ended.set()
            proxy.shutdown()


@pytest.mark.parametrize(
    "listing",
    [Location.names, Location.files, lambda folder: [match.name for match in folder.matches("*.json")]],
    ids=["names", "files", "matches"],
)
def test_a_listing_may_take_longer_than_the_limit(proxy, listing):
    proxy.delay = DELAY
    assert listing(Location("s3://slow/runs")) == NAMES


def test_finding_a_folder_may_take_longer_than_the_limit(proxy):
    proxy.delay = 0.55 * LIMIT  # It takes two requests: one for a file of that name, and a listing.
    assert Location("s3://slow/runs").exists()


def test_a_store_that_falls_silent_times_out_while_another_answers(proxy):
    proxy.delay = 0
    with ThreadPoolExecutor() as background:
        silent = background.submit(Location("s3://silent/runs").names)
        deadline = time.monotonic() + 20 * LIMIT  # only to end a test that hangs
        while not silent.done():
            assert Location("s3://slow/runs").names() == NAMES
            assert time.monotonic() < deadline
    with pytest.raises(StoreTimeoutError, match="s3://silent/runs has not answered for 3 s"):
        silent.result()
