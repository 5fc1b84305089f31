"""The time limit applies to each request of an S3 listing. The store is moto's server, behind a proxy."""

import re
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import fsspec
import pytest
from processes import Launcher, wait_until

from rcd_dist.errors import StoreTimeoutError
from rcd_dist.storage.location import Location

pytestmark = pytest.mark.slow

NAMES = [f"{number}.json" for number in range(5)]


class SlowProxy(BaseHTTPRequestHandler):
    """Gives one key a page, each after a delay. The bucket `silent` never gives its second page."""

    def do_GET(self):
        if self.path.startswith("/silent") and "continuation-token" in self.path:
            self.server.is_silent.set()
            self.server.ended.wait()
        self.server.delay()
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
        proxy.is_silent, proxy.ended = threading.Event(), threading.Event()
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
def test_a_listing_may_take_longer_than_the_limit(proxy, store_clock, listing):
    proxy.delay = lambda: store_clock.spend(0.25)
    assert listing(Location("s3://slow/runs")) == NAMES
    assert store_clock.limits_passed > 1


def test_finding_a_folder_may_take_longer_than_the_limit(proxy, store_clock):
    proxy.delay = lambda: store_clock.spend(0.55)
    assert Location("s3://slow/runs").exists()
    assert store_clock.limits_passed > 1  # It takes two requests: one for a file of that name, and a listing.


def test_a_store_that_falls_silent_times_out_while_another_answers(proxy, store_clock):
    proxy.delay = lambda: None
    with ThreadPoolExecutor() as background:
        silent = background.submit(Location("s3://silent/runs").names)
        try:
            wait_until(proxy.is_silent.is_set)
            proxy.delay = lambda: store_clock.spend(0.25)
            assert Location("s3://slow/runs").names() == NAMES
            wait_until(silent.done)
        finally:
            proxy.ended.set()
    message = f"s3://silent/runs has not answered for {store_clock.LIMIT} s"
    with pytest.raises(StoreTimeoutError, match=message):
        silent.result()
