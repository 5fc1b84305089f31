"""Timing against the unit: one SciPy `A @ x` on the same matrix, taken in turn with the work."""

import os
import statistics
import time
from collections.abc import Callable

from rcd_dist.results.record import machine_values, package_versions


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def in_turn(work: Callable[[], object], unit: Callable[[], object], repeats: int) -> tuple[float, float]:
    """The median seconds of each, after one call of each that is not counted."""
    pairs = [(seconds(work), seconds(unit)) for _ in range(repeats + 1)][1:]
    return statistics.median(pair[0] for pair in pairs), statistics.median(pair[1] for pair in pairs)


def print_machine() -> None:
    versions = ", ".join(f"{name} {version}" for name, version in package_versions().items())
    print(f"{machine_values()['cpu']}, {os.cpu_count()} cores; {versions}\n")


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*cells: str) -> None:
    print_row(*cells)
    print("|" + "---|" * len(cells))
