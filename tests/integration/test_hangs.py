"""Solvers that hang inside an iteration."""

import time
from pathlib import Path

import numpy as np
import pytest
from cases import write_workflow

import rcd_dist

PLUGIN = """
import time
from numba import njit
from rcd_dist.plugin import Solver

def spin(x):
    while x[0] >= 0:
        x[0] = (x[0] + 1) % 7

class Hang(Solver):
    name = "hang"
    count = 0
    def advance(self):
        self.count += 1
        if self.count == 3:
            {statement}
"""
SHORT_GRACE = ["--preload", "import rcd_dist.sweep.worker.watchdog as watchdog; watchdog.GRACE_SECONDS = 2"]


def sweep(cluster, statement, top=""):
    Path("hang.py").write_text(PLUGIN.format(statement=statement))
    solvers = (
        'name = "hang"\nstop = { tol = 0, timeout = 0.5, max_iter = 1e9 }\n[[solver]]\nname = ["2cd", "dc"]'
    )
    with cluster.connect(workers=1) as client:
        dataset = rcd_dist.run(
            write_workflow(solver=solvers, top=f'plugins = ["hang.py"]\n{top}'), "out", client
        )
    assert list(dataset.status.values) == ["timeout", "converged", "converged"]
    assert dataset.message.values[0] == "an iteration had not ended 2 s after timeout = 0.5 s"
    assert np.isnan(dataset.objective[0])
    return dataset


@pytest.mark.parametrize("statement", ["time.sleep(1e6)", "spin([0])"])
def test_one_worker_with_no_nanny_goes_on(cluster, rcd, statement):
    worker = cluster.add_worker(*SHORT_GRACE)
    dataset = sweep(cluster, statement, "save_solution = true\nexclusive = true")
    assert (dataset.iterations[0], list(dataset.trace_iteration[0, :3])) == (2, [0, 1, 2])
    assert worker.cpu_percent(0.5) < 50
    assert "0 to do" in rcd("run", "sweep.toml", "--out", "out").err
    assert rcd("report", "out").status == 0


@pytest.mark.parametrize("nogil", [True, False])
def test_a_nanny_replaces_a_worker_that_hangs_in_compiled_code(cluster, rcd, nogil):
    nanny = cluster.add_worker(*SHORT_GRACE, nanny=True)
    sweep(cluster, f"njit(nogil={nogil})(spin)(self.x.copy())")
    assert "Restarting worker" in nanny.output
    assert rcd("report", "out").status == 0


def test_a_worker_with_no_nanny_outlives_a_call_that_blocks_it(cluster):
    worker = cluster.add_worker(*SHORT_GRACE)
    Path("hang.py").write_text(PLUGIN.format(statement="__import__('ctypes').PyDLL(None).sleep(4)"))
    solver = 'name = "hang"\nstop = { tol = 0, timeout = 0.5, max_iter = 1e9 }'
    with cluster.connect(workers=1) as client:
        workflow = write_workflow(solver=solver, top='plugins = ["hang.py"]')
        assert rcd_dist.run(workflow, "out", client).status.item() == "timeout"
    assert worker.poll() is None


def test_slow_iterations_and_compiling_are_no_hang(cluster):
    cluster.add_worker(*SHORT_GRACE)
    Path("slow.py").write_text(
        "import time\nfrom numba.core.compiler_lock import global_compiler_lock\n"
        "from rcd_dist.plugin import Solver\n"
        "class Slow(Solver):\n    name = 'slow'\n    def advance(self):\n"
        "        with global_compiler_lock:\n            time.sleep(3)\n        time.sleep(1)\n"
    )
    workflow = write_workflow(solver='name = "slow"\nstop.timeout = 0.1', top='plugins = ["slow.py"]')
    with cluster.connect(workers=1) as client:
        dataset = rcd_dist.run(workflow, "out", client)
    assert (dataset.message.item()[:15], dataset.iterations.item()) == ("reached timeout", 1)


WRAPPED = """
import subprocess, sys, time
from rcd_dist.plugin import CallbackSolver, RestartSolver

class Silent(CallbackSolver):
    name = "silent"
    def run(self, callback):
        callback(self.x)
        while True:
            time.sleep(0.01)

class Stuck(RestartSolver):
    name = "stuck"
    def run(self, iterations):
        if iterations > 2:
            subprocess.run([sys.executable, "-c", "import time; time.sleep(100)"], check=True)
        return self.x

class Slow(RestartSolver):
    name = "slow"
    def run(self, iterations):
        time.sleep(2.5 * iterations)
        return self.x

class Endless(CallbackSolver):
    name = "endless"
    def run(self, callback):
        open(STARTED, "w").close()
        while True:
            try:
                callback(self.x)
            except Exception:
                pass
"""


def wrapped_workflow(solver, top=""):
    Path("wrapped.py").write_text(f"STARTED = {str(Path('started').absolute())!r}\n{WRAPPED}")
    return write_workflow(solver=solver, top=f'plugins = ["wrapped.py"]\n{top}')


def test_wrapped_libraries_that_hang_end_with_their_programs(cluster):
    worker = cluster.add_worker(*SHORT_GRACE)
    workflow = wrapped_workflow('name = ["silent", "stuck"]\nstop.timeout = 0.5')
    with cluster.connect(workers=1) as client:
        dataset = rcd_dist.run(workflow, "out", client)
        assert [
            child for child in worker.children(recursive=True) if "sleep(100)" in str(child.cmdline())
        ] == []
    assert (list(dataset.status.values), list(dataset.iterations.values)) == (["timeout"] * 2, [1, 2])
    assert all(message.startswith("an iteration had not ended") for message in dataset.message.values)
    assert np.isnan(dataset.trace_products).all()


def test_each_restart_has_the_whole_timeout_and_no_checkpoint(cluster, rcd):
    cluster.add_worker(*SHORT_GRACE)
    workflow = wrapped_workflow('name = "slow"\nstop.timeout = 4', "checkpoint_seconds = 0.01")
    with cluster.connect(workers=1) as client:
        ended = rcd("run", workflow, "--out", "out", "--scheduler", client.scheduler.address)
    dataset = rcd_dist.load_results("out")
    assert (dataset.message.item()[:15], dataset.iterations.item()) == ("reached timeout", 2)
    assert "checkpoint" not in ended.err


def test_a_cancelled_library_frees_its_worker_and_leaves_no_checkpoint(cluster, rcd):
    cluster.add_worker()
    workflow = wrapped_workflow('name = "endless"\nstop.max_iter = 1e15', "checkpoint_seconds = 0.01")
    with cluster.connect(workers=1) as client:
        assert (
            rcd("run", workflow, "--out", "out", "--scheduler", client.scheduler.address, "--detach").status
            == 0
        )
        while not Path("started").exists():
            time.sleep(0.05)
        time.sleep(1.5)  # Long enough for a run to be worth saving.
        assert "has stopped" in rcd("cancel", "out").out
        assert client.submit(abs, -1).result() == 1
    assert list(Path("out").rglob("*.npz")) == []
