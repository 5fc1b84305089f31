"""docker-compose.yml, with no Docker engine: Compose reads it, and namespaces stand in for containers."""

import logging
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from cases import ROOT, assert_as_solved, write_workflow
from distributed.cli.dask_worker import main as dask_worker
from distributed.system import MEMORY_LIMIT
from distributed.worker_memory import parse_memory_limit
from processes import wait_until

import rcd_dist

# To reach an interpreter that is in root's home. It allows no writing.
MAY_READ_ALL = ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]


@pytest.fixture
def services():
    if not shutil.which("docker-compose"):
        pytest.skip("docker-compose is not on the path; see CONTRIBUTING.md")
    for name in ("docker-compose.yml", "Dockerfile"):
        shutil.copy(ROOT / name, name)
    command = ["docker-compose", "--profile", "sweep", "config"]
    resolved = subprocess.check_output(command, env=os.environ | {"WORKFLOW": "sweep.toml"})
    return yaml.safe_load(resolved)["services"]


def fields(entry, *names):
    """Compose 1 resolves ports and volumes to text, and Compose 2 to tables."""
    return entry.split(":")[: len(names)] if isinstance(entry, str) else [entry[name] for name in names]


def test_nothing_is_exposed_or_runs_as_root(services):
    ports = [port for service in services.values() for port in service.get("ports", [])]
    assert [fields(port, "host_ip", "published") for port in ports] == [["127.0.0.1", "8787"]]
    user = re.search(r"^USER (.*)", Path("Dockerfile").read_text(), re.MULTILINE)[1]
    assert {service["user"] for service in services.values()} == {user} == {"1000:1000"}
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


class Network:
    """A bridge in a namespace of its own, which leads nowhere."""

    def __init__(self, launcher):
        self._launcher, self._size = launcher, 1
        self._hub = self._namespaces()
        self._script(self._hub, "ip link add hub up type bridge; ip address add 10.77.0.1/24 dev hub")
        Path("hosts").write_text("127.0.0.1 localhost\n10.77.0.2 scheduler\n")

    def _namespaces(self):
        holder = self._launcher.start("unshare", "--net", "--mount", "sh", "-c", "echo made; sleep 600")
        holder.wait_to_say("made")
        return holder.pid

    def _script(self, pid, script):
        enter = ["nsenter", f"--target={pid}", "--net", "--mount", f"--wd=/proc/{pid}/cwd"]
        subprocess.run([*enter, "sh", "-ec", script], check=True)

    def container(self, service):
        """Returns the words that run a command in it. The first is known as `scheduler`."""
        pid, self._size = self._namespaces(), self._size + 1
        self._script(self._hub, f"ip link add v{pid} up master hub type veth peer name eth0 netns {pid}")
        steps = [
            "ip link set lo up; ip link set eth0 up",
            f"ip address add 10.77.0.{self._size}/24 dev eth0; ip route add default via 10.77.0.1",
            "mount --bind hosts /etc/hosts; mount -t tmpfs -o mode=755 none /srv",
        ]
        for source, target in (fields(volume, "source", "target") for volume in service["volumes"]):
            steps.append(f"mkdir -p {target}; mount --bind {shlex.quote(source)} {target}")
        steps.append("mkdir /srv/home; mount --bind home /srv/home")
        self._script(pid, "\n".join(steps))
        user, group = service["user"].split(":")
        return [
            *("nsenter", f"--target={pid}", "--net", "--mount"),
            *("setpriv", f"--reuid={user}", f"--regid={group}", "--clear-groups", *MAY_READ_ALL),
            *("env", "-i", f"--chdir={service['working_dir']}", "HOME=/srv/home", "TMPDIR=/srv/home"),
            f"PATH={Path(sys.executable).parent}:/usr/bin:/bin",
        ]


def test_the_files_own_commands_run_a_sweep(services, launcher, namespaces):
    for folder in ("results", "home", "workflows"):
        Path(folder).mkdir()
        os.chown(folder, 1000, 1000)
    shutil.move(write_workflow(top="seeds = 8"), "workflows")
    network = Network(launcher)

    def start(name):
        container = network.container(services[name])
        probe = [*container, *services[name].get("healthcheck", {"test": []})["test"][1:]]

        def is_healthy():
            return subprocess.run(probe, stderr=subprocess.DEVNULL).returncode == 0

        return launcher.start(*container, *command_of(services[name])), is_healthy

    scheduler, is_healthy = start("scheduler")
    scheduler.wait_for(is_healthy)
    sweep, _ = start("sweep")  # It depends only on the scheduler, so it may start before any worker.
    workers = [start("worker") for _ in range(2)]
    for worker, is_healthy in workers:
        worker.wait_for(is_healthy)
    sweep.finish()

    dataset = rcd_dist.load_results("results/sweep")
    assert_as_solved(dataset, 8)
    assert all(re.match(r"tcp://10\.77\.0\.[45]:", name) for name in dataset.worker.values)
    assert {path.stat().st_uid for path in Path("results").rglob("*")} == {1000}
    worker.destroy()
    wait_until(lambda: not is_healthy())
