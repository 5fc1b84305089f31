"""Which of SLURM's states end a job. Scripts stand in for its commands."""

import os
import sys
from pathlib import Path

import pytest
from dask_jobqueue import SLURMCluster
from processes import wait_until

from rcd_dist.cluster.job_queue import Jobs

# From JOB STATE CODES in squeue's manual.
FINAL = "BOOT_FAIL CANCELLED COMPLETED DEADLINE FAILED NODE_FAIL OUT_OF_MEMORY PREEMPTED TIMEOUT"
OTHERS = "PENDING RUNNING SUSPENDED CONFIGURING COMPLETING REQUEUED REQUEUE_HOLD RESIZING STOPPED"
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
COMMANDS = {
    "sbatch": "n=1; until mkdir job-$n 2> /dev/null; do n=$((n + 1)); done; echo Submitted batch job $n",
    "squeue": "cat states",
    "scancel": "true",
}


@pytest.fixture(autouse=True)
def _commands(_in_scratch_folder, monkeypatch):
    for name, script in COMMANDS.items():
        Path(name).write_text(f"#!/bin/sh\n{script}\n")
        Path(name).chmod(0o755)
    monkeypatch.setenv("PATH", str(Path.cwd()), prepend=os.pathsep)


def test_only_jobs_in_a_final_state_are_replaced(monkeypatch):
    monkeypatch.setattr("rcd_dist.cluster.job_queue._MOST_FAILED_JOBS", 100)
    states = dict(enumerate(f"{FINAL} {OTHERS}".split(), 1))
    Path("states").write_text("".join(f"{job} {state}\n" for job, state in states.items()))
    with SLURMCluster(cores=1, processes=1, memory="1GB", scheduler_options=LOOPBACK) as cluster:
        cluster.scale(jobs=len(states))
        Jobs(cluster, None).maintain()
        kept = [states.get(int(job.job_id)) for job in cluster.workers.values()]
    assert (len(kept), set(kept)) == (len(states), {None, *OTHERS.split()})


KILLED = f"""
import os, signal
from rcd_dist.cluster.named import NamedCluster
table = dict(cores=1, memory="1GB", security=True, shared_temp_directory="keys", scheduler_options={LOOPBACK})
with NamedCluster.parse(table | {{"class": "dask_jobqueue.SLURMCluster"}}).start():
    print(len(os.listdir("keys")), "keys", flush=True)
    os.kill(os.getpid(), signal.SIGKILL)
"""


def test_a_killed_client_leaves_no_key_files(launcher):
    Path("keys").mkdir()
    launcher.start(sys.executable, "-c", KILLED).wait_to_say("3 keys")
    wait_until(lambda: not list(Path("keys").iterdir()))
