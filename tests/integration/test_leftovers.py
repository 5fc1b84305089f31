"""A sweep leaves neither its solvers' programs nor temporary folders behind, and touches no others."""

import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from cases import write_workflow
from processes import is_alive, wait_until

import rcd_dist

PLUGIN = """
import ctypes, os, subprocess
from pathlib import Path
from rcd_dist.plugin import Solver

class Starter(Solver):
    name = "starter"
    def advance(self):
        plain = subprocess.Popen(["sleep", "300"])
        hidden = subprocess.Popen(["/bin/sleep", "300"], env={{}}, start_new_session=True)
        pids = [plain.pid, hidden.pid]
        if {daemon}:
            pids.append(int(subprocess.check_output("sleep 300 > /dev/null & echo $!", shell=True)))
        for pid in pids:
            Path({folder!r}, f"program-{{pid}}").touch()
        Path({folder!r}, "started").touch()
        {then}
        self.diverged = True
"""


@pytest.fixture(autouse=True)
def _no_programs_left(_in_scratch_folder):
    yield
    for program in programs():
        program.kill()


def workflow(then="pass", daemon=True, stop=""):
    Path("starter.py").write_text(PLUGIN.format(folder=str(Path.cwd()), then=then, daemon=daemon))
    return write_workflow(solver=f'name = "starter"\n{stop}', top='plugins = ["starter.py"]')


def programs():
    found = []
    for file in Path().glob("program-*"):
        with suppress(psutil.NoSuchProcess):
            program = psutil.Process(int(file.name.removeprefix("program-")))
            if is_alive(program) and program.name() == "sleep":
                found.append(program)
    return found


def test_the_end_of_a_local_sweep():
    assert rcd_dist.run(workflow(), "out", workers=1).status.item() == "diverged"
    assert (len(list(Path().glob("program-*"))), programs()) == (3, [])


@pytest.mark.parametrize("stop", ["", "stop.timeout = 100"], ids=["no timeout", "timeout"])
def test_a_running_cluster_keeps_the_programs_of_other_work(client, stop):
    def start(*_):
        return subprocess.Popen(["sleep", "300"]).pid

    workers = list(client.nthreads())
    pids = [client.submit(start, worker, workers=[worker], pure=False).result() for worker in workers]
    others = [psutil.Process(pid) for pid in pids]
    try:
        assert rcd_dist.run(workflow(daemon=False, stop=stop), "out", client).status.item() == "diverged"
        assert (len(list(Path().glob("program-*"))), programs()) == (2, [])
        assert all(map(is_alive, others))
    finally:
        for other in others:
            other.kill()


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL], ids=lambda how: how.name)
def test_a_run_that_waits_for_its_program_stores_nothing_when_its_client_ends(client, launcher, how):
    file = workflow("plain.wait()", daemon=False)
    sweep = launcher.rcd("run", file, "--out", "out", "--scheduler", client.scheduler.address)
    sweep.wait_for(Path("started").exists)
    pids = client.run(lambda: subprocess.Popen(["sleep", "300"]).pid).values()
    others = [psutil.Process(pid) for pid in pids]
    try:
        assert len(programs()) == 2
        sweep.send_signal(how)
        sweep.wait()
        wait_until(lambda: not programs())
        wait_until(
            lambda: not any(client.run(lambda dask_worker: dask_worker.state.executing_count).values())
        )
        assert all(map(is_alive, others))
    finally:
        for other in others:
            other.kill()
    assert rcd_dist.load_results("out").status.item() == "pending"


def test_the_kill_of_a_local_client_whose_worker_is_blocked(launcher, tmp_path):
    (temporary := tmp_path / "temporary").mkdir()
    file = workflow("ctypes.PyDLL(None).sleep(300)")
    sweep = launcher.rcd("run", file, "--out", "out", "--workers", 1, env={"TMPDIR": str(temporary)})
    sweep.wait_for(Path("started").exists)
    family = sweep.children(recursive=True)
    assert len(programs()) == 3
    assert list(temporary.rglob("rcd_plugin_*.py"))
    sweep.kill()
    wait_until(lambda: not programs() and not any(map(is_alive, family)))
    wait_until(lambda: not list(temporary.iterdir()))


OWNER = """
import os, time
from rcd_dist.base import cleanup
{}
print(cleanup.scratch_folder(), flush=True)
time.sleep(300)
"""


def test_a_folder_that_outlived_its_guardian_goes_later(launcher, tmp_path):
    def start(first="cleanup.after_exit = lambda *_: None"):
        owner = launcher.start(sys.executable, "-c", OWNER.format(first), env={"TMPDIR": str(tmp_path)})
        owner.wait_to_say("\n")
        return owner, Path(owner.output.strip())

    (_, living), (killed, dead) = start(), start()
    remote, elsewhere = start("cleanup.after_exit, cleanup.process_table_id = lambda *_: None, lambda: 'far'")
    (users := tmp_path / "users").mkdir()
    (users / "file").touch()
    (link := dead.with_name(f"{dead.name}link")).symlink_to(users)
    killed.destroy()
    remote.destroy()
    assert dead.exists()
    guarded, own = start("")
    assert [path.exists() for path in (dead, living, elsewhere, link / "file")] == [False, True, True, True]
    guarded.destroy()
    wait_until(lambda: not own.exists())
