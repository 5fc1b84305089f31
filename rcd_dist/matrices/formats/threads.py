"""Parsing the blocks of a file on several threads."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

THREADS = min(os.cpu_count() or 1, 8)

Block = TypeVar("Block")
Parsed = TypeVar("Parsed")


def map_blocks(parse: Callable[[Block], Parsed], blocks: Iterable[Block]) -> Iterator[Parsed]:
    """Yield `parse(block)` for each block in order, computed on several threads.

    Only a few blocks are read ahead, whereas `Executor.map` would take the whole file into memory at once.
    """
    waiting: deque[Future[Parsed]] = deque()
    with ThreadPoolExecutor(THREADS) as threads:
        for block in blocks:
            waiting.append(threads.submit(parse, block))
            if len(waiting) > 2 * THREADS:
                yield waiting.popleft().result()
        yield from (future.result() for future in waiting)
