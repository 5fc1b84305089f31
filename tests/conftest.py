import gc
import os
import re
import shutil
import signal
import subprocess
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings
from processes import LESS_MONITORING, Cluster, Launcher, Tripwire, patched_on_workers

from rcd_dist.cli.app import main

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
gc.set_threshold(50_000)  # Imports and numba's compiler make millions of objects, and few are garbage.

SLOW_FIXTURES = {"client", "cluster", "launcher", "namespaces", "public_data"}


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    for item in items:
        is_slow = item.path.parent.name in ("cluster", "integration") or SLOW_FIXTURES & {*item.fixturenames}
        if is_slow and not item.get_closest_marker("quick"):
            item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    gc.freeze()  # The package collects garbage after imports, and need not visit all the libraries again.


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _usual_ctrl_c():
    """Some test files import dask_jobqueue, which replaces this handler."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def _small_files_reach_the_kernels(monkeypatch):
    """Most test files are small, and would otherwise test only the shortcut for small files."""
    monkeypatch.setattr("rcd_dist.matrices.formats.text.number_table.SMALL_BLOCK", 0)
    monkeypatch.setattr("rcd_dist.matrices.formats.csr_assembly.FEW_ENTRIES", 0)


@pytest.fixture
def released_auto(monkeypatch):
    """Give `auto` the revision under which the stored sweeps ran, so that only another change of id shows."""
    monkeypatch.setattr("rcd_dist.solvers.eicp.lanczos.Lanczos.revision", 1)


@pytest.fixture
def public_data():
    if not os.environ.get("RCD_TEST_DATA"):
        pytest.skip("RCD_TEST_DATA does not name a folder of public matrices; see CONTRIBUTING.md")
    return Path(os.environ["RCD_TEST_DATA"])


@pytest.fixture(scope="session")
def namespaces():
    if not shutil.which("unshare") or subprocess.run(["unshare", "--mount", "--net", "true"]).returncode:
        pytest.skip("making Linux namespaces needs root; see CONTRIBUTING.md")


@pytest.fixture
def rcd(capsys):
    """The command line, in this process."""

    def call(*words):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ended:
            main([str(word) for word in words])
        out, err = capsys.readouterr()
        err = re.sub("Now compiling.*\n", "", err)  # That depends on the tests that ran before.
        return SimpleNamespace(status=ended.value.code or 0, out=out, err=err)

    return call


@pytest.fixture
def no_cluster(monkeypatch):
    def refuse(*_):
        pytest.fail("a cluster was started")

    monkeypatch.setattr("rcd_dist.cluster.choice.ClusterChoice.connect", refuse)


@pytest.fixture(scope="session")
def _tripwire(tmp_path_factory):
    return Tripwire(tmp_path_factory.mktemp("tripwire"))


@pytest.fixture
def tripwire(_tripwire):
    yield _tripwire
    _tripwire.disarm()


@pytest.fixture
def launcher(tmp_path, tripwire):
    with Launcher(tmp_path, tripwire.env) as launching:
        yield launching


@pytest.fixture
def cluster(tmp_path, tripwire):
    """A scheduler for this test alone, with no workers so far."""
    with Cluster(tmp_path / "cluster", tripwire.env | LESS_MONITORING) as started:
        yield started


@pytest.fixture(scope="session")
def client(tmp_path_factory, _tripwire):
    """Of a cluster for the tests that do it no harm. Its two workers have 1 and 2 threads, and 3 GB each."""
    with Cluster(tmp_path_factory.mktemp("cluster"), _tripwire.env | LESS_MONITORING) as shared:
        for threads in (1, 2):
            shared.add_worker(threads=threads)
        with shared.connect(workers=2) as connected:
            connected.run(exec, "import gc, rcd_dist.sweep.worker.tasks; gc.freeze()")
            yield connected


@pytest.fixture
def lasting_cache(client):
    """Keep the workers of `client` from freeing their matrices, however long they wait for the next task."""
    stopped = SimpleNamespace(monotonic=lambda: 0.0, sleep=time.sleep)
    with patched_on_workers(client, "rcd_dist.cluster.cache.time", stopped):
        yield
