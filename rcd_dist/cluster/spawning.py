"""Starting processes that neither run the user's script again nor take the terminal's Ctrl-C."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker


@contextmanager
def main_module_hidden() -> Iterator[None]:
    """Keep new processes from importing the user's script, so that it needs no `__main__` guard.

    multiprocessing does not import a main module whose spec is named `__main__`, and no task needs it.
    """
    main = sys.modules["__main__"]
    original, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = original


@contextmanager
def interrupts_blocked() -> Iterator[None]:
    """Block Ctrl-C and hang-ups. New threads and processes inherit this, so only the client handles them."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP})
    _start_resource_tracker()  # Starting it later would lift the block on SIGINT.
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_resource_tracker() -> None:
    """Start multiprocessing's tracker, without its warnings.

    A worker that is slow to close is killed. The tracker then removes the worker's semaphore, as it should,
    but would also report a leak that the user can do nothing about.
    """
    sys.warnoptions.append("ignore:resource_tracker:UserWarning")  # The tracker's process inherits this.
    try:
        resource_tracker.ensure_running()
    finally:
        sys.warnoptions.pop()
