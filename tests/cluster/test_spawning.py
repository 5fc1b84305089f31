"""How the processes of a local cluster are started."""

import subprocess
import sys

SCRIPT = """
import multiprocessing, os
from rcd_dist.cluster.spawning import interrupts_blocked
with interrupts_blocked():
    lock = multiprocessing.get_context("spawn").Lock()
os._exit(0)
"""


def test_the_semaphore_of_a_killed_process_is_removed_without_a_warning():
    def errors_of(script):
        return subprocess.run(
            [sys.executable, "-c", script], capture_output=True, text=True, check=True
        ).stderr

    assert "leaked semaphore" in errors_of(SCRIPT.replace("with interrupts_blocked()", "if True"))
    assert errors_of(SCRIPT) == ""
