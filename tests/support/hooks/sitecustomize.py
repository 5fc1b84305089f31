"""Loaded by every process that a test starts: the other end of `processes.Tripwire`."""

import gc
import os
import re
import signal
import sys
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

FOLDER = Path(os.environ["RCD_TRIPWIRE"])
passes = Counter()


def watch(event, arguments):
    if event == "open" and str(arguments[0]).endswith("/data/c/0"):
        with (FOLDER / "loads").open("a", errors="surrogateescape") as loads:
            print(os.getpid(), arguments[0], file=loads)
    elif event == "os.rename":  # Every stored file comes into being by one.
        with suppress(FileNotFoundError):
            cross((FOLDER / "wire").read_text(), str(arguments[1]))


def cross(wire, path):
    action, free_passes, pattern, _ = wire.split("\n")
    if not re.search(pattern, path):
        return
    passes[wire, path] += 1
    if passes[wire, path] <= int(free_passes):
        return
    if action == "kill":
        os.kill(os.getpid(), signal.SIGKILL)
    if action == "hold each":
        (link := FOLDER / f"waiting-{os.urandom(8).hex()}").symlink_to(path)
        while link.is_symlink() and (FOLDER / "wire").exists():
            time.sleep(0.01)
        link.unlink(missing_ok=True)
        return
    (FOLDER / "wire").unlink()  # Only one process can.
    held = FOLDER / f"held-{os.getpid()}"
    held.touch()
    while held.exists():
        time.sleep(0.02)


sys.addaudithook(watch)
gc.set_threshold(50_000)  # as in conftest.py
