"""Sharing a run's kernels among threads.

Vectors are cut into pieces whose length does not depend on the number of threads, and sums are added piece
by piece, so any number gives the same bits. The threads are the run's own: numba's pool is global, and some
of its backends abort the process when two of a worker's runs enter it at once.
"""

import itertools
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from rcd_dist.kernels.runtime.jit import compile_time

Value = TypeVar("Value")
CHUNK_SIZE = 2**18


class _RunThreads(threading.local):
    """Those of this thread."""

    pool: ThreadPoolExecutor | None = None
    count = 0
    cpu_seconds = 0.0  # of all that it ever had


run_threads = _RunThreads()


@contextmanager
def thread_pool(threads: int) -> Iterator[None]:
    before = run_threads.pool, run_threads.count
    run_threads.pool = pool = ThreadPoolExecutor(threads - 1, "rcd_dist") if threads > 1 else None
    run_threads.count = threads - 1
    try:
        yield
    finally:
        run_threads.pool, run_threads.count = before
        if pool:
            pool.shutdown()


def map_indices(work: Callable[[int], Value], count: int) -> list[Value]:
    """[work(0), ..., work(count - 1)]. A thread that is free takes the next."""
    if run_threads.pool is None or count == 1:
        return [work(index) for index in range(count)]
    results: list[Any] = [None] * count
    turns = itertools.count(1)

    def help_out() -> float:
        started = time.thread_time() - compile_time.cpu
        while (index := next(turns)) < count:
            results[index] = work(index)
        return time.thread_time() - compile_time.cpu - started

    shares = [run_threads.pool.submit(help_out) for _ in range(min(run_threads.count, count - 1))]
    results[0] = work(0)  # So this thread meets any compiling, and its clock stops for it.
    help_out()
    run_threads.cpu_seconds += sum(share.result() for share in shares if not share.cancel())
    return results


def map_ranges(work: Callable[[int, int], Value], n: int) -> list[Value]:
    """work(start, stop) for each piece of range(n)."""
    return map_indices(
        lambda index: work(index * CHUNK_SIZE, min((index + 1) * CHUNK_SIZE, n)), -(-n // CHUNK_SIZE)
    )


def map_chunks(kernel: Callable[..., Value], *arguments: Any) -> list[Value]:
    """`kernel` on each piece of the first argument, and of the other arrays that are not empty."""
    if arguments[0].size <= CHUNK_SIZE:
        return [kernel(*arguments)]

    def work(start: int, stop: int) -> Value:
        return kernel(*(item[start:stop] if isinstance(item, np.ndarray) else item for item in arguments))

    return map_ranges(work, arguments[0].size)


def sum_chunks(kernel: Callable[..., Value], *arguments: Any) -> Value:
    """Like `map_chunks`, for a kernel that returns a sum or a tuple of sums."""
    if arguments[0].size <= CHUNK_SIZE:
        return kernel(*arguments)
    with np.errstate(over="ignore", invalid="ignore"):
        total: Value = np.cumsum(np.array(map_chunks(kernel, *arguments)), axis=0)[-1].tolist()
    return total
