"""Checking what a user's `draw` returns, as the kernels check no bounds."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from rcd_dist.base.tracebacks import definition_of
from rcd_dist.errors import InputError
from rcd_dist.kernels.random.drawn import copy_checked
from rcd_dist.kernels.runtime.arrays import Indices


def checked_batches(
    draw: Callable[[int], Any], shape: tuple[int, ...], n: int, per_batch: int
) -> Iterator[Indices]:
    """Call `draw` for an array of this shape, and yield it in batches, as the kernels take it."""
    _keep_freed_memory()
    returned = draw(shape[0])
    try:
        drawn = np.asarray(returned)
    except ValueError:
        raise _error(
            draw, f"returned rows of unequal lengths. Return integers of the shape {shape}"
        ) from None
    if drawn.dtype.kind not in "iu" or drawn.shape not in (shape, (*shape, 1)):
        found = f"{drawn.dtype} of the shape {drawn.shape}" if drawn.ndim else repr(drawn.item())
        raise _error(draw, f"returned {found:.60}. Return integers of the shape {shape}")
    table = drawn.reshape(shape[0], -1)
    for start in range(0, shape[0], per_batch):
        part = table[start : start + per_batch]
        rows = np.empty(part.size, np.uint32)
        if (fault := copy_checked(part.astype(np.int64, copy=False), n, rows)) >= 0:
            if outside := [index for index in part[fault].tolist() if not 0 <= index < n]:
                raise _error(
                    draw, f"returned the index {outside[0]}, which is out of range. Keep to 0 to {n - 1}"
                )
            raise _error(
                draw,
                f"returned a pair with i = j = {part[fault, 0]}. Draw two different coordinates, as in "
                "j = (i + self.random.integers(1, n, count)) % n",
            )
        yield rows


@functools.cache
def _keep_freed_memory() -> None:
    """Spare the temporary arrays of `draw` their page faults, which would take half of its time.

    glibc gives freed memory back to the system, unless it has seen a larger block freed, of up to 32 MiB.
    """
    np.empty(31 * 2**20, np.uint8)


def _error(draw: Callable[[int], Any], fault: str) -> InputError:
    return InputError(f"{definition_of(draw)}: the rule `draw` {fault}.")
