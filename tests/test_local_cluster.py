"""The product as separate processes, on the cluster that it starts itself."""

import os
import re
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import psutil
import pytest
import xarray as xr
from cases import ROOT, write_workflow

import rcd_dist

RCD = [sys.executable, "-m", "rcd_dist"]


def test_the_quickstart_prints_a_comparison():
    done = subprocess.run([*RCD, "run", ROOT / "workflows/quickstart.toml"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert re.search(r"2cd step=paper +3 converged", done.stdout)
    assert re.search(r"dc mu_per_n=1 +3 diverged", done.stdout)
    assert "36/36" in done.stderr
    assert not re.search("Traceback|Warning|ERROR", done.stderr)
    assert rcd_dist.load_results("results/quickstart").sizes["run"] == 36


def test_a_script_needs_no_main_guard():
    script = (
        f"import rcd_dist\nprint(rcd_dist.run({write_workflow()!r}, 'out', progress=False).status.item())"
    )
    Path("script.py").write_text(script)
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=200)
    assert (done.stdout, done.stderr) == ("converged\n", "")


def test_a_sweep_can_be_watched_and_interrupted(rcd):
    endless = '[[solver]]\nname = "2cd"\nstop = { tol = 0, max_iter = 1e12, timeout = 300 }'
    command = [
        *RCD,
        "run",
        write_workflow(solver=f'name = "dc"\n{endless}'),
        "--out",
        "out",
        "--workers",
        "2",
    ]
    with Path("log").open("w") as log:
        process = psutil.Popen(command, stderr=log, start_new_session=True)
    family = [process]
    try:
        deadline = time.monotonic() + 120
        while not list(Path().glob("out/runs/*.json")):
            assert time.monotonic() < deadline
            assert process.poll() is None
            time.sleep(0.1)
        assert "1 converged, 1 pending" in rcd("status", "out").out
        with urllib.request.urlopen(
            re.search(r"Dashboard: (http://127\S+)", Path("log").read_text())[1]
        ) as page:
            assert b"bokeh" in page.read().lower()
        family += process.children(recursive=True)
        listening = [
            link for member in family for link in member.net_connections() if link.status == "LISTEN"
        ]
        assert {link.laddr.ip for link in listening} == {"127.0.0.1"}

        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60) == 130
        alive = psutil.wait_procs(family[1:], timeout=20)[1]
        assert [member for member in alive if member.status() != psutil.STATUS_ZOMBIE] == []
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
    assert "Traceback" not in Path("log").read_text()
    assert list(xr.open_zarr("out/results.zarr", consolidated=False).status.values) == [
        "converged",
        "pending",
    ]


def test_an_ascii_terminal_can_show_any_name():
    command = [*RCD, "run", write_workflow(top='name = "\\u00e9"'), "--dry-run"]
    shown = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert rb"\xe9: 1 run" in shown


@pytest.mark.parametrize("scheme", ["tcp", "nonsense"])
def test_an_unreachable_scheduler_is_bad_input(rcd, monkeypatch, scheme):
    monkeypatch.setattr("rcd_dist.cluster.dialling._CONNECT_SECONDS", 1)
    with socket.socket() as ours_but_deaf:
        ours_but_deaf.bind(("127.0.0.1", 0))
        address = f"{scheme}://127.0.0.1:{ours_but_deaf.getsockname()[1]}"
        result = rcd("run", write_workflow(), "--scheduler", address)
    assert (result.status, "cannot reach a Dask scheduler" in result.err) == (2, True)
