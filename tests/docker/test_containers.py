"""The manual's Docker commands, and faults between containers. Each sweep must end as a local one does."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from cases import ROOT, regular
from containers import GATE, OWNER, docker
from processes import wait_until
from scipy.io import mmwrite

import rcd_dist
from rcd_dist.report.analysis.differences import differences

# The first test builds the image.
pytestmark = [pytest.mark.slow, pytest.mark.docker, pytest.mark.timeout(1500)]

RUN = ["rcd", "run", "mine/sweep.toml"]
WORKFLOW = """
seeds = 6
plugins = ["gate.py"]
metrics = ["gate"]
problem.A = "../data/A.mtx"
solver.name = "dc"
"""


@pytest.fixture
def sweep(stack):
    """A user's own workflow, matrix and plug-in."""
    for name in ("mine", "data", "held"):
        (stack.folder / name).mkdir()
    (stack.folder / "mine/sweep.toml").write_text(WORKFLOW)
    (stack.folder / "mine/gate.py").write_text(GATE)
    mmwrite(stack.folder / "data/A.mtx", regular(300))
    return stack


def assert_as_undisturbed(stack):
    local = rcd_dist.run(stack.folder / "mine/sweep.toml", "local", workers=1, progress=False)
    found = rcd_dist.load_results(stack.folder / "results/sweep/results.zarr")
    assert found["status"].values.tolist() == ["converged"] * 6
    assert differences(local, found).are_none
    assert np.array_equal(local["run_id"], found["run_id"])
    assert {(path.stat().st_uid, path.stat().st_gid) for path in stack.folder.glob("results/**/*")} == {OWNER}
    return found


def start_and_hold(stack, *flags):
    """Returns three workers, each in the middle of a run, and the command."""
    workers, command = stack.up(3), stack.start(*RUN, *flags)
    if flags:
        command.finish()
    (wait_until if flags else command.wait_for)(
        lambda: {host for _, host in stack.marks("held")} == {*workers}
    )
    return workers, command


@pytest.mark.parametrize("is_done_twice", [True, False], ids=["done_twice", "default_timeouts"])
def test_a_worker_is_cut_off_and_comes_back(sweep, is_done_twice):
    if is_done_twice:  # By default the worker gives up as soon as the scheduler does, and leaves its run.
        for service, timeout in (("scheduler", "11s"), ("worker", "10m")):
            sweep.override(service, DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP=timeout)
    (cut, *others), command = start_and_hold(sweep)
    [run] = (run for run, host in sweep.marks("held") if host == cut)
    docker("network", "disconnect", f"{sweep.name}_default", cut)

    def hosts(kind):
        return {host for own, host in sweep.marks(kind) if own == run}

    def is_held_twice():
        for other in {own for own, _ in sweep.marks("held")} - {run}:
            sweep.open(other)
        return len(hosts("held")) == 2

    command.wait_for(is_held_twice)
    assert sweep.worker_count() == 2
    if is_done_twice:
        sweep.open(cut)
        command.wait_for(lambda: hosts("ended") == {cut})
    docker("network", "connect", f"{sweep.name}_default", cut)
    command.wait_for(lambda: sweep.worker_count() == 3)
    sweep.open()
    command.finish()
    assert hosts("ended") & {*others}
    assert_as_undisturbed(sweep)


def test_the_manuals_commands(stack):
    for name in ("workflows", "data"):
        shutil.copytree(ROOT / name, stack.folder / name, ignore=shutil.ignore_patterns("public"))
    stack.up(2)
    assert "<html" in stack.page("scheduler", 8787, "status")
    output = stack.start().finish()
    assert "converged" in output
    assert "Dashboard: http://127.0.0.1:" in output
    assert len(stack.containers("worker")) == 2
    stack.variables["WORKFLOW"] = "learning.toml"
    stack.start().finish()
    stack.start("rcd", "report", "results/quickstart").finish()
    assert (stack.folder / "results/quickstart/report/index.html").stat().st_uid == OWNER[0]
    stack.compose("up", "--detach", "watch")
    wait_until(lambda: "explorer-data" in stack.page("watch", 8790))
    published = [
        docker("port", own) for name in ("scheduler", "worker", "watch") for own in stack.containers(name)
    ]
    assert [line.rpartition(":")[0] for line in published if line] == [
        f"{port}/tcp -> 127.0.0.1" for port in (8787, 8790)
    ]


def test_an_edit_to_the_source_keeps_the_dependencies(images):
    for name in ("rcd_dist", "docker"):
        shutil.copytree(ROOT / name, name)
    for name in ("Dockerfile", ".dockerignore", "pyproject.toml", "constraints.txt", "LICENSE", "README.md"):
        shutil.copy(ROOT / name, name)
    Path("rcd_dist/edited.py").write_text('print("edited")\n')
    edited, arguments = (
        f"{images['RCD_IMAGE']}-edited",
        [f"--build-arg=BASE={images['RCD_BASE']}", "--build-arg=PACKAGES="],
    )
    try:
        docker("build", "--tag", edited, *arguments, ".")
        code = "import os, rcd_dist.edited; print(os.getuid())"
        assert docker("run", "--rm", "--network=none", edited, "python", "-c", code).split() == [
            "edited",
            "1000",
        ]
        before, after = (
            docker("history", "--no-trunc", "--format", "{{.CreatedAt}} {{.CreatedBy}}", image).splitlines()
            for image in (images["RCD_IMAGE"], edited)
        )
        [installing] = (line for line in after if "--requirement" in line)
        assert installing in before
        assert not any(line in before for line in after if "--no-deps" in line)
    finally:
        docker("image", "rm", edited, check=False)


def test_a_worker_is_killed_and_another_is_added(sweep):
    (killed, *others), command = start_and_hold(sweep)
    docker("kill", killed)
    docker("rm", killed)
    [added] = {*sweep.up(3)} - {*others}
    command.wait_for(lambda: added in {host for _, host in sweep.marks("held")})
    sweep.open()
    command.finish()
    assert added in assert_as_undisturbed(sweep)["host"]


@pytest.mark.parametrize("flags", [(), ("--detach",)], ids=["attached", "detached"])
def test_the_scheduler_is_restarted(sweep, flags):
    _, command = start_and_hold(sweep, *flags)
    docker("restart", *sweep.containers("scheduler"))
    if not flags:
        assert "the same command does the rest" in command.finish(2)
    sweep.open()
    sweep.start(*RUN).finish()
    assert_as_undisturbed(sweep)


def test_a_matrix_is_too_large_for_the_containers(sweep):
    sweep.open()
    large = 'problem = [{ A = "../data/A.mtx" }, { A = { generator = "random_regular", n = 5_000_000 } }]'
    (sweep.folder / "mine/large.toml").write_text(WORKFLOW.replace('problem.A = "../data/A.mtx"', large))
    sweep.variables["RCD_WORKER_MEMORY"] = "800000000"
    sweep.up(3)
    sweep.start("rcd", "run", "mine/large.toml", "--out", "results/sweep").finish(1)
    runs = rcd_dist.load_runs(sweep.folder / "results/sweep")
    failed = runs[runs["n"] > 300]
    assert failed["status"].tolist() == ["failed"] * 6
    assert failed["message"].str.contains("has 800 MB").all()
    assert "6 done, 0 to do" in sweep.start(*RUN).finish()
    assert_as_undisturbed(sweep)
