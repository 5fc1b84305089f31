"""Generating matrices on a cluster."""

import uuid
from collections.abc import Callable
from typing import Any

from distributed import Client, Future, as_completed

from rcd_dist.location import Location
from rcd_dist.matrices.blocks import BlockBuild
from rcd_dist.sweep.progress import Display


def submit(client: Client, name: str, function: Callable[..., Any], *arguments: Any) -> "Future[Any]":
    """Under a key of its own: Dask answers a key that it has seen with the old result."""
    future: Future[Any] = client.submit(function, *arguments, key=(name, uuid.uuid4().hex))
    return future


def build_matrices(client: Client, builds: list[BlockBuild], display: Display) -> dict[Location, Exception]:
    """Returns the error of each store that could not be built."""
    steps, ends = [], {}
    for build in builds:
        counts = [submit(client, "count_block", build.count, block) for block in build.blocks]
        offsets = submit(client, "begin_store", build.begin, counts)
        writes = [submit(client, "build_block", build.write, block, offsets) for block in build.blocks]
        ends[build.store] = submit(client, "finish_store", build.finish, offsets, writes)
        steps += [*counts, *writes, ends[build.store]]
    with display.bar("Building matrices", len(steps)) as advance:
        for _ in as_completed(steps, loop=client.loop):
            advance()
    errors = {}
    for store, end in ends.items():
        try:
            end.result()
        except Exception as error:
            errors[store] = error
    return errors
