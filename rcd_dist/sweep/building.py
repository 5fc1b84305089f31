"""Generating matrices on a cluster."""

from collections.abc import Callable
from functools import partial
from typing import Any

from rcd_dist.base.progress import Display, Progress
from rcd_dist.cluster.chores import Chore, do_chores
from rcd_dist.cluster.pool import Pool
from rcd_dist.matrices.generators.blocks import BLOCK_MEMORY, BlockBuild
from rcd_dist.storage.location import Location

Stage = dict[BlockBuild, list[Callable[[], Any]]]


def build_matrices(pool: Pool, builds: list[BlockBuild], display: Display) -> dict[Location, Exception]:
    """Generate the matrices on the pool, and return the error of each store that could not be built."""
    errors: dict[Location, Exception] = {}
    sent: list[Chore] = []

    def perform(group: str, stage: Stage, memory: int = 0) -> dict[BlockBuild, list[Any]]:
        """Run one stage of every build, and return the results of the builds that have not failed."""
        chores = {build: [Chore(group, work, memory) for work in works] for build, works in stage.items()}
        sent.extend(together := [chore for own in chores.values() for chore in own])
        do_chores(pool, together, show)
        errors.update(
            {build.store: chore.error for build in chores for chore in chores[build] if chore.error}
        )
        return {
            build: [chore.result for chore in chores[build]] for build in chores if build.store not in errors
        }

    total = sum(2 * len(build.blocks) + 2 for build in builds)
    with display.bar(
        "Building matrices", total, lambda: Progress(sum(chore.is_over for chore in sent))
    ) as show:
        stage: Stage = {build: [partial(build.count, block) for block in build.blocks] for build in builds}
        counts = perform("build_count", stage, BLOCK_MEMORY)
        begun = perform("build_begin", {build: [partial(build.begin, counts[build])] for build in counts})
        offsets = {build: results[0] for build, results in begun.items()}
        stage = {
            build: [partial(build.write, block, offsets[build]) for block in build.blocks]
            for build in offsets
        }
        written = perform("build_block", stage, BLOCK_MEMORY)
        perform(
            "build_finish",
            {build: [partial(build.finish, offsets[build], written[build])] for build in written},
        )
    return errors
