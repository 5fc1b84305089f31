"""Saying why a process ended, as far as that is known."""

import signal
from collections.abc import Sequence
from typing import Any

from rcd_dist.base.progress import format_duration

_CRASH = "a crash in compiled code"
_MEANINGS = {
    "SIGSEGV": f"a segmentation fault, which is {_CRASH}",
    "SIGBUS": f"a bus error, which is {_CRASH} or a failed read of a mapped file",
    "SIGILL": f"an illegal instruction, which is {_CRASH}",
    "SIGFPE": f"an arithmetic fault, which is {_CRASH}",
    "SIGABRT": "which compiled code raises when it gives up",
    "SIGKILL": "which comes from a user, a batch queue or a system that is out of memory",
    "SIGTERM": "which comes from a user or a batch queue",
    "SIGXCPU": "as it reached its limit of processor time",
}
_WINDOWS_ERRORS = range(0xC0000000, 0xD0000000)
_SILENCE_WORTH_NAMING = 30.0  # in seconds without a heartbeat


def describe_exit(code: int) -> str:
    """Return what happened to a process, given multiprocessing's `exitcode`. It is negative for a signal."""
    if code in _WINDOWS_ERRORS:
        return f"ended with the Windows error 0x{code:X}"
    if code >= 0:
        return f"exited with status {code}"
    name = next((known.name for known in signal.Signals if known == -code), f"signal {-code}")
    return f"was killed by {name}" + (f", {_MEANINGS[name]}" if name in _MEANINGS else "")


def describe_losses(losses: Sequence[dict[str, Any]]) -> str:
    """Return why a task lost its workers, given what the scheduler's plug-in has heard of each."""
    if causes := dict.fromkeys(filter(None, map(_cause, losses))):
        return "the worker " + "; another ".join(causes)
    return (
        f"no nanny reported why. It may be {_CRASH}, a lack of memory or the end of a job's time; see the "
        "worker's log"
    )


def _cause(loss: dict[str, Any]) -> str | None:
    if loss.get("exceeded_memory"):
        return "used more memory than its limit, and its nanny ended it"
    if loss.get("was_retired"):
        return "was retired, as at the end of its lifetime, before the run had saved a checkpoint"
    causes = [describe_exit(loss["exit_code"])] if "exit_code" in loss else []
    if loss.get("silence", 0) > _SILENCE_WORTH_NAMING:
        causes.insert(0, f"gave no sign of life for {format_duration(loss['silence'])}")
    return " and then ".join(causes) or None
