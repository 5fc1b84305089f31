"""Running the kernels of one solver run on several threads.

Vectors are split into chunks of a fixed size, and partial sums are added in the order of the chunks, so the
result has the same bits for any number of threads. Each run has a separate thread pool. Numba's pool is
global, and some of its backends abort the process when two runs in one worker use it at once.
"""

import itertools
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from rcd_dist.kernels.runtime.jit import compile_time

Value = TypeVar("Value")
CHUNK_SIZE = 2**18


@dataclass
class Pace:
    """What `relay` keeps from one kernel call of a run to the next."""

    calls: int = 0
    seconds_per_row: float = 0.0  # on one thread
    credit: float = 0.0  # seconds
    draw_ahead: Callable[[], None] = lambda: None


class _RunThreads(threading.local):
    """The thread pool that belongs to the calling thread, and its CPU time."""

    pool: ThreadPoolExecutor | None = None
    count = 0  # threads in the pool, which does not include the calling thread
    cpu_seconds = 0.0  # used by all the pools that this thread has had
    pace = Pace()


run_threads = _RunThreads()


@contextmanager
def thread_pool(threads: int) -> Iterator[None]:
    """Let the functions of this module use `threads` threads, the calling one included, inside `with`."""
    before = run_threads.pool, run_threads.count, run_threads.pace
    run_threads.pool = pool = ThreadPoolExecutor(threads - 1, "rcd_dist") if threads > 1 else None
    run_threads.count, run_threads.pace = threads - 1, Pace()
    try:
        yield
    finally:
        run_threads.pool, run_threads.count, run_threads.pace = before
        if pool:
            pool.shutdown()


def map_indices(work: Callable[[int], Value], count: int) -> list[Value]:
    """Return [work(0), ..., work(count - 1)]. Each thread takes the next index as soon as it is free."""
    if count == 1:
        return [work(0)]
    if run_threads.pool is None:
        return [work(index) for index in range(count)]
    results: list[Any] = [None] * count
    indices = itertools.count(1)

    def work_until_done() -> float:
        started = time.thread_time() - compile_time.cpu
        while (index := next(indices)) < count:
            results[index] = work(index)
        return time.thread_time() - compile_time.cpu - started

    futures = [run_threads.pool.submit(work_until_done) for _ in range(min(run_threads.count, count - 1))]
    # The calling thread takes the first index. If a kernel must be compiled, this thread then compiles it or
    # waits for it, and its stopwatch leaves that time out.
    results[0] = work(0)
    work_until_done()
    run_threads.cpu_seconds += sum(future.result() for future in futures if not future.cancel())
    return results


def map_ranges(work: Callable[[int, int], Value], n: int) -> list[Value]:
    """Return the list of work(start, stop) for each chunk of range(n)."""
    return map_indices(
        lambda index: work(index * CHUNK_SIZE, min((index + 1) * CHUNK_SIZE, n)), -(-n // CHUNK_SIZE)
    )


def map_chunks(kernel: Callable[..., Value], *arguments: Any) -> list[Value]:
    """Call `kernel` on each chunk of the vectors in `arguments`, and return the list of results.

    The first argument sets the length. Empty arrays and scalars reach every call unchanged.
    """
    if arguments[0].size <= CHUNK_SIZE:
        return [kernel(*arguments)]

    def work(start: int, stop: int) -> Value:
        return kernel(*(item[start:stop] if isinstance(item, np.ndarray) else item for item in arguments))

    return map_ranges(work, arguments[0].size)


def sum_chunks(kernel: Callable[..., Value], *arguments: Any) -> Value:
    """Add up the results of `map_chunks` in order, for a kernel that returns a sum or a tuple of sums."""
    if arguments[0].size <= CHUNK_SIZE:
        return kernel(*arguments)
    with np.errstate(over="ignore", invalid="ignore"):
        total: Value = np.cumsum(np.array(map_chunks(kernel, *arguments)), axis=0)[-1].tolist()
    return total
