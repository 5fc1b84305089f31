"""Finding a scheduler, or making one from a workflow's [cluster]; and saying why not."""

import re
import socket
import ssl
from contextlib import suppress
from pathlib import Path
from typing import ClassVar

import pytest
from cases import assert_as_solved, write_workflow
from distributed import Client, Security
from processes import Cluster, wait_until

import rcd_dist
from rcd_dist.cluster.local import start_local


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("rcd_dist.cluster.existing._CONNECT_SECONDS", 1)


@pytest.mark.parametrize("scheme", ["tcp", "nonsense"])
def test_an_unreachable_scheduler(rcd, impatient, scheme):
    with socket.socket() as ours_but_deaf:
        ours_but_deaf.bind(("127.0.0.1", 0))
        address = f"{scheme}://127.0.0.1:{ours_but_deaf.getsockname()[1]}"
        result = rcd("run", write_workflow(), "--scheduler", address)
    assert (result.status, "cannot reach a Dask scheduler" in result.err) == (2, True)


def test_a_scheduler_file_that_never_comes(rcd, impatient):
    result = rcd("run", write_workflow(), "--scheduler-file", "absent.json")
    assert (result.status, "absent.json does not exist" in result.err) == (2, True)


def write_certificates(name):
    """One self-signed certificate serves as the authority and as each side's own."""
    made = Security.temporary()
    Path(f"{name}.pem").write_text(made.tls_ca_file)
    Path(f"{name}.key").write_text(made.tls_client_key)
    pem, key = Path(f"{name}.pem").absolute(), Path(f"{name}.key").absolute()
    return ["--tls-ca-file", pem, "--tls-cert", pem, "--tls-key", key]


def test_mutual_tls(rcd, request):
    ours, strangers = write_certificates("ours"), write_certificates("strangers")
    with Cluster("cluster", options=["--protocol", "tls", *ours]) as cluster:
        cluster.add_worker()
        assert cluster.address.startswith("tls://")
        command = ["run", write_workflow(), "--scheduler-file", cluster.file]
        assert rcd(*command, "--out", "out", *ours).status == 0
        assert rcd(*command, "--out", "detached", "--detach", *ours).status == 0
        wait_until(lambda: not Path("detached/leases").exists())
        assert_as_solved(rcd_dist.load_results("detached"), 1)
        request.getfixturevalue("impatient")
        for options, advice in [([], "give --tls-ca-file"), (ours[:2] + strangers[2:], "one CA signed both")]:
            refused = rcd(*command, *options)
            assert (refused.status, advice in refused.err) == (2, True), refused.err
    assert_as_solved(rcd_dist.load_results("out"), 1)


def test_a_named_cluster_class(launcher):
    table = (
        '[cluster]\nclass = "distributed.LocalCluster"\nadapt = { maximum = 1 }\nn_workers = 0\n'
        'threads_per_worker = 2\nhost = "127.0.0.1"\nworker_dashboard_address = "127.0.0.1:0"'
    )
    output = launcher.rcd("run", write_workflow(top=f"seeds = 2\n{table}"), "--out", "out").finish()
    assert "Starting a distributed.LocalCluster.\nDashboard: http://127.0.0.1:" in output
    assert_as_solved(rcd_dist.load_results("out"), 2)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("scale = 2", "needs a class with its module"),
        ('class = "nowhere.Cluster"', "cannot find nowhere.Cluster"),
        ('class = "pathlib.Path"', "is no Dask cluster"),
        ('class = "distributed.SpecCluster"\ncoars = 2', "cannot start .*coars"),
        ('class = "distributed.LocalCluster"\nscale = "many"', "should be a count of workers"),
        ('class = "distributed.LocalCluster"\nscale = 1\nadapt = {}', "exclude each other"),
    ],
)
def test_a_bad_cluster_table(rcd, table, message):
    result = rcd("run", write_workflow(top=f"[cluster]\n{table}"))
    assert result.status == 2
    assert re.search(message, result.err), result.err


def test_the_command_line_overrides_the_workflows_cluster(client):
    workflow = write_workflow(top='[cluster]\nclass = "nowhere.Cluster"')
    assert rcd_dist.run(workflow, "out", client).status == "converged"


class Gateway:
    """Like `GatewayCluster` and `KubeCluster`, this is no `SpecCluster`."""

    calls: ClassVar = []

    def __init__(self, address):
        self._address = address

    def scale(self, count):
        self.calls.append(count)

    def adapt(self, **limits):
        self.calls.append(limits)

    def get_client(self):
        return Client(self._address, set_as_default=False)

    def close(self):
        self.calls.append("close")


@pytest.mark.parametrize(("size", "call"), [("scale = 2", 2), ("adapt = { maximum = 3 }", {"maximum": 3})])
def test_a_class_that_is_no_spec_cluster(client, size, call):
    Gateway.calls.clear()
    table = f'[cluster]\nclass = "{__name__}.Gateway"\naddress = "{client.scheduler.address}"\n{size}'
    assert_as_solved(rcd_dist.run(write_workflow(top=table), "out"), 1)
    assert Gateway.calls == [call, "close"]


def test_a_local_cluster_refuses_a_client_without_its_certificate():
    with start_local(1) as connection:
        connection.client.wait_for_workers(1)
        (worker,) = connection.client.scheduler_info()["workers"].items()
        scheduler = connection.client.scheduler.address
        assert {address[:6] for address in (scheduler, worker[0], worker[1]["nanny"])} == {"tls://"}
        # This trusts any server, so only the scheduler's own check can refuse it.
        trusting = ssl.create_default_context()
        trusting.check_hostname, trusting.verify_mode = False, ssl.CERT_NONE
        with socket.create_connection(("127.0.0.1", int(scheduler.rpartition(":")[2])), 10) as link:
            answer = b""
            with suppress(ssl.SSLError, ConnectionError), trusting.wrap_socket(link) as secured:
                answer = secured.recv(1)
        assert answer == b""
