"""workflows/slurm.toml, with stand-ins for SLURM's commands that run and end its jobs on this machine."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from cases import ROOT, assert_as_solved

import rcd_dist

SBATCH = """
import os, subprocess, sys
script = open(sys.argv[1]).read()
if "-p normal" not in script:
    sys.exit("sbatch: error: invalid partition specified")
with open("job.log", "a") as log:
    job = subprocess.Popen(["bash", "-c", script], stdout=log, stderr=log, start_new_session=True)
open(f"{job.pid}.job", "w").write(script)
print("Submitted batch job", job.pid)
"""
SCANCEL = """
import os, signal, sys
os.rename(f"{sys.argv[1]}.job", f"{sys.argv[1]}.cancelled")
os.killpg(int(sys.argv[1]), signal.SIGKILL)
"""


@pytest.fixture
def workflow(tmp_path, monkeypatch):
    for name, code in {"sbatch": SBATCH, "scancel": SCANCEL}.items():
        Path(name).write_text(f"#!{sys.executable}\n{code}")
        Path(name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    text = (ROOT / "workflows/slurm.toml").read_text()
    loopback = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
    for there, here in {
        "seeds = 20": "seeds = 1",
        "jobs = 4 }": 'jobs = 1 }\nscheduler_options = { host = "127.0.0.1" }',
        "cores = 8\nprocesses = 8": "cores = 2\nprocesses = 2",
        '"2m"]': f'"2m", {json.dumps(loopback)[1:]}',
        "100_000, 1_000_000, 10_000_000": "300",
    }.items():
        assert there in text
        text = text.replace(there, here)
    Path("slurm.toml").write_text(text)
    yield Path("slurm.toml")
    for job in Path().glob("*.job"):
        subprocess.run(["scancel", job.stem])


def test_the_job_script_runs_the_sweep_and_a_job_that_ends_is_replaced(workflow, launcher, tripwire):
    tripwire.arm("/runs/")
    sweep = launcher.rcd("run", workflow)
    sweep.wait_for(tripwire.held)
    (first,) = Path().glob("*.job")
    os.killpg(int(first.stem), signal.SIGKILL)
    assert "Dashboard: http://127.0.0.1:" in sweep.finish()
    assert_as_solved(rcd_dist.load_results("results/slurm"), 2)

    assert (list(Path().glob("*.job")), len(list(Path().glob("*.cancelled")))) == ([], 2)
    script = first.with_suffix(".cancelled").read_text()
    for directive in ("-p normal", "--cpus-per-task=2", "--mem=30G", "-t 01:00:00"):
        assert f"#SBATCH {directive}\n" in script
    for words in ("tls://127.0.0.1:", "--tls-cert", "--nthreads 1", "--nworkers 2", "--lifetime 55m"):
        assert words in script


@pytest.mark.parametrize("size", ["scale = { jobs = 1 }", "adapt = { maximum = 2 }"])
def test_a_job_that_the_queue_refuses_is_an_error(workflow, launcher, size):
    text = workflow.read_text().replace('"normal"', '"mistyped"').replace("scale = { jobs = 1 }", size)
    workflow.write_text(text)
    assert "invalid partition specified" in launcher.rcd("run", workflow).finish(2)
