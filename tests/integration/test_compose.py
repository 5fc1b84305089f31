"""What Compose reads in docker-compose.yml. This needs no engine; tests/docker runs the file."""

import logging
import os
import shlex
import shutil
import subprocess

import pytest
import yaml
from cases import ROOT
from containers import compose_program
from distributed.cli.dask_worker import main as dask_worker
from distributed.system import MEMORY_LIMIT
from distributed.worker_memory import parse_memory_limit


@pytest.fixture
def services():
    if not compose_program():
        pytest.skip("Docker Compose is not installed; see CONTRIBUTING.md")
    for name in ("docker-compose.yml", "Dockerfile"):
        shutil.copy(ROOT / name, name)
    command = [*compose_program(), "--profile", "sweep", "--profile", "watch", "config"]
    resolved = subprocess.check_output(command, env=os.environ | {"WORKFLOW": "sweep.toml"})
    return yaml.safe_load(resolved)["services"]


def fields(entry, *names):
    """Compose 1 resolves ports and volumes to text, and Compose 2 to tables."""
    return entry.split(":")[: len(names)] if isinstance(entry, str) else [entry[name] for name in names]


def test_only_two_pages_are_published_and_only_on_loopback(services):
    ports = [port for service in services.values() for port in service.get("ports", [])]
    published = sorted(fields(port, "host_ip", "published") for port in ports)
    assert published == [["127.0.0.1", "8787"], ["127.0.0.1", "8790"]]
    assert not {"ports", "container_name"} & services["worker"].keys()  # Either would forbid --scale.


def command_of(service):
    command = service["command"]
    return shlex.split(command) if isinstance(command, str) else command


def test_running_a_sweep_leaves_the_number_of_workers_alone(services):
    """`docker compose run` brings all that a service depends on back to the file's scale."""
    assert list(services["sweep"]["depends_on"]) == ["scheduler"]
    assert "depends_on" not in services["scheduler"]


def test_a_worker_may_use_all_of_its_containers_memory(services):
    options = dask_worker.make_context("worker", command_of(services["worker"])[2:]).params
    limit, threads = options["memory_limit"], options["nthreads"]
    assert parse_memory_limit(limit, threads, total_cores=64, logger=logging.getLogger()) == MEMORY_LIMIT


def test_a_workflow_can_be_named_by_a_variable(services):
    assert command_of(services["sweep"]) == ["rcd", "run", "workflows/sweep.toml"]
