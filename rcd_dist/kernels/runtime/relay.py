"""Sharing the steps of a coordinate method among threads, with exactly the iterates of one thread.

On a large problem a step mostly waits for memory, and each core has its own queue of cache misses. So the
threads take turns. Each claims the next span of the drawn rows, prefetches what its steps will read, and
waits until the steps before them are done. It then takes them with the ordinary serial code. No two steps
ever overlap, and cache coherence supplies any entry that has changed since it was prefetched.
"""

import itertools
import os
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numba
import numpy as np

from rcd_dist.kernels.runtime.arrays import NO_VECTOR, Indices, Vector
from rcd_dist.kernels.runtime.intrinsics import fetch_add, load_acquire, store_release
from rcd_dist.kernels.runtime.jit import compile_time, inline
from rcd_dist.kernels.runtime.threads import map_indices, run_threads

# The places in a relay's state: the rows done and the rows claimed, as integers, and then the running sums.
_DONE, _CLAIMED, _SUMS = 0, 1, 2
_LINE = 64  # bytes in a cache line
# A thread gives up after this many looks at one turn, which take about 0.1 ms. Whichever thread has that turn
# is then probably not running.
_MOST_SPINS = 2**18
GAVE_UP = -1  # in place of the rows used, from each thread but the one that takes the last step

_ENTRIES_PER_SPAN = 800  # What a span reads stays in the L2 cache, and outweighs the handing over.
LEAST_ENTRIES = 2**20  # A smaller matrix stays in the cache, where taking turns only costs time.
_LEAST_SPANS = 16  # With fewer in a call, waking a thread takes longer than it saves.
_SHARE_FOR_TRIALS = 0.02  # of the time on one thread, which may be lost in trying several again
_MOST_CREDIT = 0.02  # seconds
_CALLS_PER_MEASUREMENT = 64  # One thread is timed this often, as a step's cost changes during a run.

Sums = tuple[float, float, float, float, float, float]
Progress = tuple[int, float, int]  # the rows used, the sum of their squared residuals, and the entries read


class Relay(NamedTuple):
    """What the threads of one kernel call share. `state` is one cache line, and `span` counts rows."""

    state: Vector
    span: int


RELAY = numba.typeof(Relay(NO_VECTOR, 0))


@inline
def hand_over(relay: Relay, used: int, sums: Sums, size: int) -> tuple[int, int]:
    """End this thread's turn, if it has had one, and claim a span of the `size` rows. It may be empty."""
    start = fetch_add(relay.state, _CLAIMED, relay.span)
    if used:
        for k in range(len(sums)):
            relay.state[_SUMS + k] = sums[k]
        store_release(relay.state, _DONE, used)
    return min(start, size), min(start + relay.span, size)


@inline
def wait_for_turn(relay: Relay, start: int, stop: int, sums: Sums) -> tuple[int, Sums]:
    """Return `start` and the running sums once the rows before it are done, or else `GAVE_UP`."""
    state, done, spins = relay.state, 0, 0
    while start < stop and spins < _MOST_SPINS:
        done, before = load_acquire(state, _DONE), done
        if done == start:
            own = state[_SUMS:]
            return start, (own[0], own[1], own[2], own[3], own[4], own[5]) if start else sums
        spins = spins + 1 if done == before else 0
    return GAVE_UP, sums


def span_of(n: int, entries: int, group: int) -> int:
    """Return the rows in a span, a multiple of `group`, for a matrix with n rows and this many entries."""
    return max(_ENTRIES_PER_SPAN * n // entries // group, 1) * group


def take_steps(steps: Callable[[Relay | None], Progress], rows: int, span: int) -> Progress:
    """Call a kernel on the run's threads while they are quicker than one, and otherwise on this one alone.

    The threads lose if the cores are busy, or far apart. Their gain over one thread's CPU time is kept as a
    credit, which time on one thread slowly refills. That bounds their loss, whatever its cause.
    """
    if not 0 < _LEAST_SPANS * span <= rows:
        return steps(None)
    pace = run_threads.pace
    pace.calls += 1
    threads = min(run_threads.count + 1, usable_cores())
    if threads > 1 and pace.credit > 0 and pace.calls % _CALLS_PER_MEASUREMENT:
        started = time.perf_counter() - compile_time.wall
        progress = _in_turns(steps, span, threads)
        gain = pace.seconds_per_row * progress[0] - (time.perf_counter() - compile_time.wall - started)
    else:
        started = time.thread_time() - compile_time.cpu
        progress = steps(None)
        seconds = time.thread_time() - compile_time.cpu - started
        pace.seconds_per_row, gain = seconds / max(progress[0], 1), _SHARE_FOR_TRIALS * seconds
    pace.credit = min(pace.credit + gain, _MOST_CREDIT)
    return progress


def _in_turns(steps: Callable[[Relay | None], Progress], span: int, threads: int) -> Progress:
    memory = np.zeros(2 * _LINE // 8)
    relay = Relay(memory[-memory.ctypes.data % _LINE // 8 :][: _LINE // 8], span)

    def work(index: int) -> Progress:
        if index == 0:  # This is the run's own thread.
            run_threads.pace.draw_ahead()
        return steps(relay)

    progress = max(map_indices(work, threads))
    if progress[0] != GAVE_UP:
        return progress
    counters = relay.state.view(np.int64)
    counters[_CLAIMED] = counters[_DONE]  # All have given up, so this thread goes on alone.
    return steps(relay)


def drawn_ahead(batches: Iterator[Indices]) -> Iterator[Indices]:
    """Yield the batches. While other threads start on one, `take_steps` has this thread draw the next."""
    pace, ready = run_threads.pace, deque[Indices]()
    pace.draw_ahead = lambda: ready.extend(itertools.islice(batches, 0 if ready else 1))
    pace.draw_ahead()
    while ready:
        yield ready.popleft()
        pace.draw_ahead()


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
