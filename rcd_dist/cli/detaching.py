"""`rcd run --detach`. To own a cluster that it starts, the command repeats itself in the background."""

from __future__ import annotations

import os
import shlex
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import psutil
from typer import Exit

from rcd_dist.base.host import detached_options
from rcd_dist.base.progress import Display
from rcd_dist.base.terminal import printable
from rcd_dist.cluster.choice import ClusterChoice
from rcd_dist.errors import file_errors
from rcd_dist.results.attaching import find_detached
from rcd_dist.results.log import SweepLog, log_file
from rcd_dist.storage.location import Location
from rcd_dist.sweep.planning.workflow import Workflow
from rcd_dist.sweep.runner import resolve_folders, run_sweep

if TYPE_CHECKING:
    import xarray as xr

_IN_BACKGROUND = "RCD_DIST_IN_BACKGROUND"  # An environment variable that is set for the repeated command.


def run_detached(
    workflow: Workflow, out: str | None, matrices: str | None, cluster: ClusterChoice, arguments: list[str]
) -> xr.Dataset | None:
    """Hand the sweep over and return None, or return its dataset if this process has finished it."""
    folder = resolve_folders(workflow, out, matrices)[0].location
    if os.environ.pop(_IN_BACKGROUND, None):
        if not folder.is_local:
            sys.stdout = sys.stderr = SweepLog(folder)
        return run_sweep(workflow, out, matrices, cluster, Display(), detach=True)
    if (holder := find_detached(folder, workflow.identity)) and holder.is_alive():
        print("The sweep is running already.")
    elif not cluster.is_running:
        _start_in_background(folder, workflow.identity, arguments)
    elif (dataset := run_sweep(workflow, out, matrices, cluster, Display(), detach=True)) is not None:
        return dataset
    name = shlex.quote(str(folder))
    advice = f"`rcd status {name}` shows how far it is, and `rcd cancel {name}` stops it."
    print(printable(f"The sweep is detached, and logs to {log_file(folder)}.\n{advice}"))
    return None


def _start_in_background(out: Location, identity: str, arguments: list[str]) -> None:
    """Start the background process, and show its log until its cluster exists. Exit with it if it ends."""
    log = log_file(out)
    with file_errors(f"write {log}"):
        if out.is_local:
            Path(out.address).mkdir(parents=True, exist_ok=True)
        shown = len(log.read() or b"")
        # Without -P, a file of the user's such as random.py would hide the module of that name.
        python = [sys.executable, *([] if str(Path.cwd()) in sys.path else ["-P"])]
        words = ["-u", "-m", "rcd_dist", *arguments]
        with Path(log.address if out.is_local else os.devnull).open("ab") as output:
            process = subprocess.Popen(
                [*python, *words],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=os.environ | {_IN_BACKGROUND: "1"},
                **detached_options(),
            )
    try:
        holder = None
        while process.returncode is None and not (holder and holder.pid in _interpreters(process, words)):
            time.sleep(0.1)
            holder, _ = find_detached(out, identity), process.poll()
            text = (log.read() or b"")[shown:]
            print(printable(text.decode(errors="replace")), end="", file=sys.stderr, flush=True)
            shown += len(text)
    except BaseException:
        if process.poll() is None:
            with suppress(psutil.Error):
                psutil.Process(_interpreters(process, words)[-1]).terminate()
        process.wait()
        raise
    if process.returncode is not None:
        raise Exit(process.returncode)


def _interpreters(process: subprocess.Popen[bytes], words: list[str]) -> list[int]:
    """Return the ids of this process and of the descendants that it has passed its arguments on to.

    On Windows, the python.exe of a virtual environment only launches the real one, which comes last here.
    """
    found = [process.pid]
    with suppress(psutil.Error):
        for child in psutil.Process(process.pid).children(recursive=True):
            with suppress(psutil.Error):
                if child.cmdline()[-len(words) :] == words:
                    found.append(child.pid)
    return found
