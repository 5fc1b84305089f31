"""Solvers that hang inside an iteration."""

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
