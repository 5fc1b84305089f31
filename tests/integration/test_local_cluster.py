"""The product as separate processes, on the cluster that it starts itself."""

import os
import re
import signal
import subprocess
import sys
import urllib.request
from pathlib import Path

import pytest
import xarray as xr
from cases import ENDLESS, EXAMPLES, ROOT, run_command, write_workflow
from processes import RCD, is_alive, wait_until

import rcd_dist


def test_the_quickstart_prints_a_comparison():
    done = subprocess.run([*RCD, "run", ROOT / "workflows/quickstart.toml"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert re.search(r"2cd step=paper +3 converged", done.stdout)
    assert re.search(r"dc mu_per_n=1 +3 diverged", done.stdout)
    assert "36/36" in done.stderr
    assert not re.search("Traceback|Warning|ERROR", done.stderr)
    assert rcd_dist.load_results("results/quickstart").sizes["run"] == 36


def test_a_script_needs_no_main_guard():
    workflow = write_workflow(f'A = "{EXAMPLES}/path.mtx"')
    script = f"import rcd_dist\nprint(rcd_dist.run({workflow!r}, 'out', progress=False).status.item())"
    Path("script.py").write_text(script)
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=200)
    assert (done.stdout, done.stderr) == ("converged\n", "")


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP], ids=lambda how: how.name)
def test_a_sweep_can_be_watched_and_interrupted(launcher, rcd, how):
    workflow = write_workflow(solver=f'name = "dc"\n[[solver]]\n{ENDLESS}')
    sweep = launcher.rcd("run", workflow, "--out", "out", "--workers", 2, frequent_progress=True)
    sweep.wait_for(lambda: re.search(r"1/2 .*left\n  2cd on .*iteration [\d,]+, residual \d", sweep.output))
    assert "1 converged, 1 pending" in rcd("status", "out").out
    with urllib.request.urlopen(re.search(r"Dashboard: (http://127\S+)", sweep.output)[1]) as page:
        assert b"bokeh" in page.read().lower()
    family = [sweep, *sweep.children(recursive=True)]
    links = [link for member in family for link in member.net_connections() if link.status == "LISTEN"]
    assert {link.laddr.ip for link in links} == {"127.0.0.1"}

    # A terminal signals the whole group. Docker and batch queues signal one process.
    (os.kill if how == signal.SIGTERM else os.killpg)(sweep.pid, how)
    sweep.finish(130)
    wait_until(lambda: not any(map(is_alive, family)))
    assert not re.search(r"Warning|ERROR|CRITICAL|\x1b|\r", sweep.output), sweep.output
    dataset = xr.open_zarr("out/results.zarr", consolidated=False)
    assert list(dataset.status.values) == ["converged", "pending"]
    assert {file.stem for file in Path("out/checkpoints").iterdir()} == {dataset.run_id.values[1]}
    assert len([*Path("out/checkpoints").glob("*.npz")]) == 1


# Ctrl-C arrives after Dask has made the coroutine of a request with a time limit, and before it starts it.
INTERRUPTED_IN_A_REQUEST = """
import signal, sys, threading, time, traceback
import distributed.utils
from tornado.ioloop import IOLoop
from rcd_dist.cli.app import start

main = threading.main_thread().ident

def is_waiting_for_the_answer():
    frames = traceback.walk_stack(sys._current_frames()[main])
    return [frame.f_code.co_name for frame, _ in frames][:4] == ["wait", "wait", "wait", "sync"]

def interrupt():
    loop, cancelling = IOLoop.current(), threading.Event()

    def add_callback(callback, *arguments, original=loop.add_callback, **options):
        original(callback, *arguments, **options)
        if getattr(callback, "__name__", "") == "cancel":
            cancelling.set()

    loop.add_callback = add_callback
    while not is_waiting_for_the_answer():
        time.sleep(0.01)
    signal.pthread_kill(main, signal.SIGINT)
    cancelling.wait()

def sync(*arguments, callback_timeout=None, original=distributed.utils.sync, **options):
    # The request's time limit must not end the wait before the signal does.
    return original(*arguments, callback_timeout=callback_timeout and 1000, **options)

def wait_for(request, seconds, original=distributed.utils.wait_for):
    if request.__name__ == "send_recv_from_rpc":
        distributed.utils.wait_for = original
        interrupt()
    return original(request, seconds)

distributed.utils.sync, distributed.utils.wait_for = sync, wait_for
start()
"""


def test_an_interrupted_request_to_the_scheduler_gives_no_warning(launcher, client):
    sweep = launcher.start(sys.executable, "-c", INTERRUPTED_IN_A_REQUEST, *run_command(client, seeds=1))
    assert "Interrupted." in sweep.finish(130)
    assert "Warning" not in sweep.output


def test_an_ascii_terminal_can_show_any_name():
    command = [*RCD, "run", write_workflow(top='name = "\\u00e9"'), "--dry-run"]
    shown = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert rb"\xe9: 1 run" in shown


def test_finding_a_job_queues_class_leaves_ctrl_c_as_it_was():
    script = (
        "import signal; from rcd_dist.cluster.named import NamedCluster\n"
        "before = signal.getsignal(signal.SIGINT)\n"
        "NamedCluster.parse({'class': 'dask_jobqueue.SLURMCluster'}).find_class()\n"
        "assert signal.getsignal(signal.SIGINT) is before"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
