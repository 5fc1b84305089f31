"""What Windows does differently, as far as it can be imitated here."""

import signal
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from cases import ENDLESS, write_workflow
from processes import is_alive, wait_until

from rcd_dist.base import host

# Like the python.exe of a virtual environment, it starts the real interpreter and waits for it.
LAUNCHER = f'#!/bin/sh\n"{sys.executable}" "$@"\nexit $?\n'
RCD = "import sys; from rcd_dist.cli.app import start; sys.executable = sys.argv.pop(1); start()"


@pytest.fixture
def detach(launcher):
    python = Path("python.exe").absolute()
    python.write_text(LAUNCHER)
    python.chmod(0o755)
    words = ["run", write_workflow(solver=ENDLESS), "--out", "out", "--workers", 1, "--detach"]
    return lambda: launcher.start(sys.executable, "-c", RCD, python, *words)


def test_detaching_returns_while_the_sweep_runs(detach, rcd):
    assert "is detached" in detach().finish()
    assert "has stopped" in rcd("cancel", "out").out


def test_an_interrupt_reaches_the_real_interpreter(detach, tripwire):
    tripwire.arm(r"/plan\.json")
    command = detach()
    real = command.wait_for(tripwire.held)
    assert real.ppid() != command.pid
    command.send_signal(signal.SIGINT)
    command.finish(130)
    wait_until(lambda: not is_alive(real))


def test_a_background_process_gets_a_console_and_a_group_of_its_own(monkeypatch):
    monkeypatch.setattr(host, "sys", SimpleNamespace(platform="win32"))
    # CREATE_NO_WINDOW and CREATE_NEW_PROCESS_GROUP, from Microsoft's "Process Creation Flags".
    assert host.detached_options() == {"creationflags": 0x08000000 | 0x00000200}
