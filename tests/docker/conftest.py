"""The project's own Dockerfile and docker-compose.yml, on a real Docker Engine.

Everything that these fixtures make has a random name, and only what has that name is removed.
"""

import os
import shutil
import subprocess
import uuid

import pytest
from cases import ROOT
from containers import Stack, compose_program, docker


@pytest.fixture(scope="session")
def images(tmp_path_factory):
    """The variables that name a base, and the image that Compose has built on it."""
    if not shutil.which("docker") or subprocess.run(["docker", "info"], capture_output=True).returncode:
        pytest.skip("no Docker Engine answers; see CONTRIBUTING.md")
    if not compose_program():
        pytest.skip("Docker Compose is not installed; see CONTRIBUTING.md")
    name = f"rcd-test-{uuid.uuid4().hex[:12]}"
    names = {"RCD_BASE": os.environ.get("RCD_BASE") or f"{name}-base", "RCD_IMAGE": name}
    if not (os.environ.get("RCD_BASE") or shutil.which("mmdebstrap")):
        pytest.skip("making a base image needs mmdebstrap; install it, or name an image in RCD_BASE")
    try:
        if not os.environ.get("RCD_BASE"):
            subprocess.run([ROOT / "docker/make-base", names["RCD_BASE"]], check=True)
        Stack(tmp_path_factory.mktemp("build"), names, None).compose("build", "scheduler")
        yield names
    finally:
        for image in (name, f"{name}-base"):
            docker("image", "rm", image, check=False)


@pytest.fixture
def stack(images, tmp_path, launcher):
    """A Compose project on a folder that belongs to an ordinary user. Nothing runs yet."""
    (folder := tmp_path / "my project").mkdir()
    made = Stack(folder, images, launcher)
    try:
        yield made
    finally:
        made.remove()
