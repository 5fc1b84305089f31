"""Generating a matrix on a cluster, as a graph of tasks."""

from functools import partial
from typing import Any

from rcd_dist.base.progress import Display, Progress
from rcd_dist.cluster.executor import Executor
from rcd_dist.cluster.task import Task, TaskContext
from rcd_dist.errors import InputError
from rcd_dist.matrices.generators.blocks import BLOCK_MEMORY, BlockBuild
from rcd_dist.matrices.generators.stored_reads import add_reads
from rcd_dist.matrices.store import find_manifest
from rcd_dist.storage.checksums import fingerprint
from rcd_dist.user_code.reads import Observation


def build_tasks(build: BlockBuild, priority: int = 0, sweep: str = "") -> list[Task]:
    """Return the tasks that build a matrix, unless its store has a manifest. The last one completes it."""
    function, store = partial(_do_step, build, sweep), fingerprint(build.generator.identity)

    def task(step: str, block: int, *dependencies: Task) -> Task:
        name = f"{store}-{step}-{block}"
        return Task(f"build_{step}", name, function, (step, block), dependencies, priority)

    counts = [task("count", block) for block in build.blocks]
    begin = task("begin", 0, *counts)
    blocks = [task("block", block, begin) for block in build.blocks]
    return [*counts, begin, *blocks, task("finish", 0, begin, *blocks)]


def _do_step(
    build: BlockBuild, sweep: str, context: TaskContext, step: str, block: int, *results: Any
) -> Any:
    # Dask repeats the tasks whose results were on a lost worker, and another sweep may have been quicker.
    if (found := find_manifest(build.store)) and found.identity == build.generator.identity:
        return None
    if step == "begin":
        return build.begin(list(results))
    if step == "finish":
        return build.finish(results[0], list(results[1:]))
    with context.reserve(BLOCK_MEMORY):
        work = partial(build.count, block) if step == "count" else partial(build.write, block, results[0])
        result = (observation := Observation([type(build.generator)], sweep)).call(work)
    if (reads := observation.reads()) is not None:
        add_reads(build.store, reads, sweep)
    return result


def build_matrix(executor: Executor, build: BlockBuild, display: Display) -> None:
    tasks, done = build_tasks(build), 0
    with display.bar("Building", len(tasks), lambda: Progress(done)) as show:
        for _, error in executor.as_completed(tasks, show):
            if error:
                raise InputError(f"cannot build {build.store}: {error}")
            done += 1
