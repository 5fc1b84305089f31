"""Secrets in URLs, workflows and the environment reach no message and no stored file."""

import functools
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from cases import EXAMPLES, stamps, write_workflow
from hypothesis import given
from hypothesis import strategies as st

import rcd_dist
from rcd_dist.redaction import redact


@pytest.fixture
def host():
    class Quiet(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            """Its lines would mix with the command's."""

    handler = functools.partial(Quiet, directory=EXAMPLES)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.parametrize("url", ["http://me:hunter2hunter2@{}/{}", "http://{}/{}?signature=hunter2hunter2"])
def test_a_url_with_a_secret(client, rcd, host, url):
    command = ["--out", "out", "--scheduler", client.scheduler.address]
    missing = rcd("run", write_workflow(f'A = "{url.format(host, "absent.mtx")}"'), *command)
    done = rcd("run", write_workflow(f'A = "{url.format(host, "path.mtx")}"'), *command)
    assert (missing.status, done.status, rcd_dist.load_results("out").matrix) == (2, 0, "path.mtx")
    assert "absent.mtx" in missing.err
    shown = (
        missing.err + done.out + done.err + str(client.get_worker_logs() | {0: client.get_scheduler_logs()})
    )
    assert not any(b"hunter2" in text for text in [shown.encode(), *(f.read_bytes() for f in stamps("out"))])


@given(
    st.text("QXZ0189+/_-", min_size=8, max_size=40).map("Q".__add__),
    st.sampled_from(
        [
            "sftp://me:{}@host/a.mtx",
            "https://host/a.mtx?X-Amz-Signature={}&b=1",
            'password = "{}"',
            "job_script_prologue = ['export AWS_SECRET_ACCESS_KEY={}']",
            'env = {{ API_TOKEN = "{}" }}',
            "{{'secret': '{}'}}",
        ]
    ),
)
def test_the_usual_spellings(secret, template):
    hidden = redact(template.format(secret))
    assert (secret in hidden, "***" in hidden) == (False, True)


@pytest.mark.parametrize(
    "text", ["tcp://10.0.0.1:8786", "s3://bucket/a@b.mtx", "http://h:80/a@b", "seeds = 5"]
)
def test_other_text_stays(text):
    assert redact(text) == text
