"""Solvers that hang inside an iteration. Most of them move the clocks themselves, through `fake_clock`."""

import os
from pathlib import Path

import numpy as np
import pytest
from cases import write_workflow
from processes import LESS_MONITORING, Cluster, patched_on_workers, wait_until

import rcd_dist

SET_UP = "import fake_clock; fake_clock.watchdog.GRACE_SECONDS = 2; fake_clock.start()"
# The client loads a plug-in too, and only the workers can import `fake_clock`.
HEADER = """
import ctypes, subprocess, sys, time
from pathlib import Path
import numpy as np
from numba import njit
from numba.core.compiler_lock import global_compiler_lock
from rcd_dist.plugin import CallbackSolver, RestartSolver, Solver

def clock():
    return sys.modules["fake_clock"]
"""
HANGING = """
def spin(x):
    x[1] = 1
    while x[0] >= 0:
        x[0] = (x[0] + 1) % 7

class Hang(Solver):
    name = "hang"
    count = 0
    def advance(self):
        self.count += 1
        if self.count == 3:
            x = np.zeros(2)
            try:
                {statement}
            finally:
                Path(FOLDER, "unwound").touch()
"""
HANG = 'name = "hang"\nstop = { tol = 0, timeout = 0.5, max_iter = 1e9 }'


@pytest.fixture(scope="module")
def _shared(tmp_path_factory, _tripwire):
    with Cluster(tmp_path_factory.mktemp("hangs"), _tripwire.env | LESS_MONITORING) as cluster:
        worker = cluster.add_worker("--preload", SET_UP)
        with cluster.connect(workers=1) as client:
            yield client, worker


@pytest.fixture
def client(_shared):
    """Of a cluster whose only worker has one thread, a fake clock and no nanny."""
    return _shared[0]


@pytest.fixture
def worker(_shared):
    return _shared[1]


@pytest.fixture
def _real_clock(client):
    client.run(exec, "import fake_clock; fake_clock.stop()", {})
    yield
    client.run(exec, "import fake_clock; fake_clock.start()", {})


def workflow_with(code, solver, top=""):
    Path("mine.py").write_text(f"{HEADER}\nFOLDER = {str(Path.cwd())!r}\n{code}")
    return write_workflow(solver=solver, top=f'plugins = ["mine.py"]\n{top}')


def sweep(client, statement, top=""):
    code = HANGING.format(statement=statement)
    workflow = workflow_with(code, f'{HANG}\n[[solver]]\nname = ["2cd", "dc"]', top)
    dataset = rcd_dist.run(workflow, "out", client)
    assert list(dataset.status.values) == ["timeout", "converged", "converged"]
    assert dataset.message.values[0] == "an iteration had not ended 2 s after timeout = 0.5 s"
    assert np.isnan(dataset.objective[0])
    return dataset


def start_hanging_in(call):
    """`call` sets x[1] once it has begun."""
    return f"clock().hang(lambda: x[1]); {call}"


# It hangs before the first test of `timeout`, so the result is the same on a machine of any speed.
NEVER_READY = """
class Hang(Solver):
    name = "hang"
    def __init__(self, *_):
        time.sleep(1e6)
    def advance(self):
        pass
"""


@pytest.mark.usefixtures("_real_clock")
def test_a_hang_ends_by_the_real_clock(client):
    dataset = rcd_dist.run(workflow_with(NEVER_READY, HANG), "out", client)
    assert (dataset.status.item(), dataset.iterations.item()) == ("timeout", 0)
    assert dataset.message.item() == "an iteration had not ended 2 s after timeout = 0.5 s"


@pytest.mark.parametrize("call", ["x[1] = 1; time.sleep(1e6)", "spin(x)"], ids=["sleep", "spin"])
def test_one_worker_with_no_nanny_goes_on(client, rcd, call):
    dataset = sweep(client, start_hanging_in(call), top="save_solution = true\nexclusive = true")
    assert (dataset.iterations[0], list(dataset.trace_iteration[0, :3])) == (2, [0, 1, 2])
    if "spin" in call:  # It must not go on taking a core.
        wait_until(Path("unwound").exists)
    assert "0 to do" in rcd("run", "sweep.toml", "--out", "out").err
    assert rcd("report", "out").status == 0


def test_a_nanny_replaces_a_worker_that_hangs_in_compiled_code(cluster, rcd):
    nanny = cluster.add_worker("--preload", SET_UP, nanny=True)
    with cluster.connect(workers=1) as client:
        # With the interpreter's lock held, only the real timer of faulthandler can end the hang.
        for restarts, statement in enumerate(
            [start_hanging_in("njit(nogil=True)(spin)(x)"), "njit(nogil=False)(spin)(x)"], 1
        ):
            sweep(client, statement)
            nanny.wait_for(lambda least=restarts: nanny.output.count("Restarting worker") >= least)
            assert rcd("report", "out").status == 0
            Path("out").rename(f"out-{restarts}")


def test_a_worker_with_no_nanny_outlives_a_call_that_blocks_it(client, worker):
    code = HANGING.format(statement="ctypes.PyDLL(None).sched_yield(); clock().spend(4)")
    # A blocked process can only be ended by this timer, which now fires as soon as it is set.
    with patched_on_workers(client, "faulthandler.dump_traceback_later", lambda *_, **__: os._exit(1)):
        assert rcd_dist.run(workflow_with(code, HANG), "out", client).status.item() == "timeout"
    assert worker.poll() is None


COMPILING = """
class Slow(Solver):
    name = "slow"
    def advance(self):
        with global_compiler_lock:
            clock().spend(3)
        clock().spend(1)
"""


def test_slow_iterations_and_compiling_are_no_hang(client):
    dataset = rcd_dist.run(workflow_with(COMPILING, 'name = "slow"\nstop.timeout = 0.1'), "out", client)
    assert (dataset.message.item()[:15], dataset.iterations.item()) == ("reached timeout", 1)


WRAPPED = """
class Silent(CallbackSolver):
    name = "silent"
    def run(self, callback):
        callback(self.x)
        clock().hang()
        while True:
            time.sleep(0.01)

class Stuck(RestartSolver):
    name = "stuck"
    def run(self, iterations):
        if iterations > 2:
            with subprocess.Popen(["sleep", "1000"]) as program:
                clock().hang()
                program.wait()
        return self.x

class Slow(RestartSolver):
    name = "slow"
    def run(self, iterations):
        clock().spend(2.5 * iterations)
        return self.x

class Endless(CallbackSolver):
    name = "endless"
    def run(self, callback):
        clock().skip(60)  # This makes the run worth saving.
        Path(FOLDER, "started").touch()
        while True:
            try:
                callback(self.x)
            except Exception:
                pass
"""


def test_wrapped_libraries_that_hang_end_with_their_programs(client, worker):
    workflow = workflow_with(WRAPPED, 'name = ["silent", "stuck"]\nstop.timeout = 0.5')
    dataset = rcd_dist.run(workflow, "out", client)
    assert [child for child in worker.children(recursive=True) if "sleep" in child.cmdline()] == []
    assert (list(dataset.status.values), list(dataset.iterations.values)) == (["timeout"] * 2, [1, 2])
    assert all(message.startswith("an iteration had not ended") for message in dataset.message.values)
    assert np.isnan(dataset.trace_products).all()


def test_each_restart_has_the_whole_timeout_and_no_checkpoint(client, rcd):
    workflow = workflow_with(WRAPPED, 'name = "slow"\nstop.timeout = 4', "checkpoint_seconds = 0.01")
    ended = rcd("run", workflow, "--out", "out", "--scheduler", client.scheduler.address)
    dataset = rcd_dist.load_results("out")
    assert (dataset.message.item()[:15], dataset.iterations.item()) == ("reached timeout", 2)
    assert "checkpoint" not in ended.err


def test_a_cancelled_library_frees_its_worker_and_leaves_no_checkpoint(client, rcd):
    workflow = workflow_with(WRAPPED, 'name = "endless"\nstop.max_iter = 1e15', "checkpoint_seconds = 0.01")
    command = ["run", workflow, "--out", "out", "--scheduler", client.scheduler.address, "--detach"]
    assert rcd(*command).status == 0
    wait_until(Path("started").exists)
    assert "has stopped" in rcd("cancel", "out").out
    assert client.submit(abs, -1).result() == 1
    assert list(Path("out").rglob("*.npz")) == []
