import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from distributed import Client
from hypothesis import HealthCheck, settings

from rcd_dist.cli.app import main

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def public_data():
    if not os.environ.get("RCD_TEST_DATA"):
        pytest.skip("RCD_TEST_DATA does not name a folder of public matrices; see docs/development.md")
    return Path(os.environ["RCD_TEST_DATA"])


@pytest.fixture
def rcd(capsys):
    """The command line, in this process."""

    def call(*words):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ended:
            main([str(word) for word in words])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=ended.value.code or 0, out=out, err=err)

    return call


@pytest.fixture
def no_cluster(monkeypatch):
    def refuse(*_):
        pytest.fail("a cluster was started")

    monkeypatch.setattr("rcd_dist.cluster.choice.ClusterChoice.connect", refuse)


@pytest.fixture(scope="session")
def client(tmp_path_factory):
    """Plain `dask scheduler` and `dask worker` processes, in a folder of their own: threads 1 and 2."""
    folder = tmp_path_factory.mktemp("cluster")
    common = [
        "--host",
        "127.0.0.1",
        "--scheduler-file",
        "scheduler.json",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    worker = ["worker", *common, "--no-nanny", "--no-dashboard", "--memory-limit", "3GB", "--nthreads"]
    commands = [["scheduler", *common, "--port", "0"], [*worker, "1"], [*worker, "2"]]
    with (folder / "log").open("w") as log:
        processes = [
            subprocess.Popen([sys.executable, "-m", "dask", *words], cwd=folder, stdout=log, stderr=log)
            for words in commands
        ]
    try:
        with Client(scheduler_file=folder / "scheduler.json", set_as_default=False, timeout=60) as connected:
            connected.wait_for_workers(2, timeout=120)
            yield connected
    finally:
        for process in processes:
            process.kill()
            process.wait()
