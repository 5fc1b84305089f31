"""A Compose project of a test's own, and a gate at which its runs wait in mid-run."""

import functools
import json
import os
import shutil
import subprocess
import uuid
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

from cases import ROOT
from processes import wait_until

OWNER = (4321, 4322) if os.geteuid() == 0 else (os.geteuid(), os.getegid())
# The metric is the test's handle on a run. A folder's name says which run has got where, on which host.
GATE = """
import os
import socket
import time
import zlib

from rcd_dist.plugin import metric

RESIDUALS, RUN = [], []


@metric
def gate(x, problem):
    RESIDUALS.append(residual := problem.at(x).residual())
    if residual < 0.01 <= RESIDUALS[-2:][0] and os.path.isdir("held"):
        RUN[:] = [zlib.crc32(x), socket.gethostname()]
        os.makedirs("held/{}-{}".format(*RUN), exist_ok=True)
        while not any(os.path.isdir(f"open/{own}") for own in (*RUN, "all")):
            time.sleep(0.05)
    if residual <= 1e-6 and RUN:
        os.makedirs("ended/{}-{}".format(*RUN), exist_ok=True)
    return residual
"""


def docker(*words, check=True):
    ended = subprocess.run(["docker", *map(str, words)], capture_output=True, text=True, timeout=900)
    assert not (check and ended.returncode), ended.stdout + ended.stderr
    return ended.stdout.strip()


@functools.cache
def compose_program():
    if shutil.which("docker") and docker("compose", "version", "--short", check=False)[:1].isdigit():
        return ["docker", "compose"]
    return ["docker-compose"] if shutil.which("docker-compose") else None


class Stack:
    def __init__(self, folder, variables, launcher):
        self.folder, self._launcher, self.name = folder, launcher, f"rcd-test-{uuid.uuid4().hex[:12]}"
        ports = {"RCD_DASHBOARD_PORT": "0", "RCD_WATCH_PORT": "0"}  # The engine picks free ones.
        self.variables = variables | ports | {"RCD_FOLDER": str(folder), "COMPOSE_PROJECT_NAME": self.name}
        self._words = [*compose_program(), "--file", str(ROOT / "docker-compose.yml")]

    def override(self, service, **environment):
        file = self.folder.parent / f"{service}.json"
        file.write_text(json.dumps({"services": {service: {"environment": environment}}}))
        self._words += ["--file", str(file)]

    def compose(self, *words):
        options = {"capture_output": True, "text": True, "timeout": 1200}
        ended = subprocess.run([*self._words, *words], env=os.environ | self.variables, **options)
        assert not ended.returncode, ended.stdout + ended.stderr
        return ended.stdout

    def up(self, workers):
        """Returns the workers' containers by their host names, once all have joined the scheduler."""
        for path in (self.folder, *self.folder.rglob("*")):
            os.chown(path, *OWNER)
        self.compose("up", "--detach", "--scale", f"worker={workers}")
        wait_until(lambda: self.worker_count() == workers)
        return [container[:12] for container in self.containers("worker")]

    def containers(self, service):
        labels = (f"label=com.docker.compose.{own}" for own in (f"project={self.name}", f"service={service}"))
        return docker("ps", "--quiet", *(word for label in labels for word in ("--filter", label))).split()

    def page(self, service, port, path=""):
        """Returns what the published port serves, or "" if nothing answers there."""
        try:
            [address] = docker("port", *self.containers(service), port, check=False).split()
            assert address.startswith("127.0.0.1:")
            with build_opener(ProxyHandler({})).open(f"http://{address}/{path}", timeout=30) as response:
                return response.read().decode()
        except (OSError, ValueError):
            return ""

    def worker_count(self):
        return json.loads(self.page("scheduler", 8787, "json/counts.json") or "{}").get("workers")

    def start(self, *words):
        """Starts `docker compose run --rm sweep` with these words, and returns its process."""
        command = [*self._words, "run", "--rm", "-T", "sweep", *words]
        return self._launcher.start(*command, env=self.variables, stdin=subprocess.DEVNULL)

    def marks(self, kind):
        """The pairs of a run and a host that are `held` at the gate, or have `ended`."""
        return {tuple(path.name.split("-")) for path in self.folder.glob(f"{kind}/*")}

    def open(self, name="all"):
        """Lets a run, or the runs of a host, pass the gate."""
        Path(self.folder, "open", name).mkdir(parents=True, exist_ok=True)

    def remove(self):
        label = f"label=com.docker.compose.project={self.name}"
        # `down` would leave the containers of `run`.
        if containers := docker("ps", "--all", "--quiet", "--filter", label).split():
            docker("rm", "--force", "--volumes", *containers, check=False)
        self.compose("down", "--volumes")
        kinds = (["ps", "--all"], ["network", "ls"], ["volume", "ls"])
        assert not any(docker(*kind, "--quiet", "--filter", label) for kind in kinds)
