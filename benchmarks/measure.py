"""Timing rivals in turn, watching a command's memory, and printing tables."""

import os
import statistics
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import psutil

from rcd_dist.results.record import machine_values, package_versions


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def medians(rivals: Sequence[Callable[[], object]], repeats: int) -> list[float]:
    """The median seconds of each, called in turn."""
    rounds = [[seconds(work) for work in rivals] for _ in range(repeats)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def in_turn(work: Callable[[], object], unit: Callable[[], object], repeats: int) -> list[float]:
    """Likewise, after one call of each that is not counted."""
    medians([work, unit], 1)
    return medians([work, unit], repeats)


class Usage(NamedTuple):
    seconds: float
    largest_process: int  # peak resident bytes
    all_processes: int


def watched(*words: object) -> Usage:
    """Run `rcd` with these words, and sample the memory of it and its children ten times a second."""
    started, largest, total = time.perf_counter(), 0, 0
    process = psutil.Popen([sys.executable, "-m", "rcd_dist", *map(str, words)], stdout=sys.stderr)
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            sizes = [member.memory_info().rss for member in (process, *process.children(recursive=True))]
            largest, total = max(largest, *sizes), max(total, sum(sizes))
        time.sleep(0.1)
    if process.returncode:
        sys.exit(process.returncode)
    return Usage(time.perf_counter() - started, largest, total)


def print_machine() -> None:
    versions = ", ".join(f"{name} {version}" for name, version in package_versions().items())
    print(f"{machine_values()['cpu']}, {os.cpu_count()} cores; {versions}\n")


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*cells: str) -> None:
    print_row(*cells)
    print("|" + "---|" * len(cells))
