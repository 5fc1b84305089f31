"""A slice of the differential test. `make test-differential` runs it for longer."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]


def test_every_solver_is_right_on_hard_problems_of_every_kind_with_bounds_checks_on():
    program = [sys.executable, Path(__file__).with_name("differential.py")]
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1"}
    ended = subprocess.run(
        [*program, "--rounds", "3", "--long-share", "0.02"], env=environment, capture_output=True, text=True
    )
    assert ended.returncode == 0, ended.stdout + ended.stderr
    assert "'faulty': 0" in ended.stdout
    assert "'long runs': 0" not in ended.stdout
