"""Feeding runs to a cluster."""

import time
from collections import deque
from typing import Any

from distributed import Client, Future, KilledWorker, as_completed

from rcd_dist.errors import InputError
from rcd_dist.matrices.sources import MatrixSource
from rcd_dist.results.folder import ResultsFolder
from rcd_dist.results.record import failure_values
from rcd_dist.sweep.building import submit
from rcd_dist.sweep.progress import Display
from rcd_dist.sweep.specification import RunSpec
from rcd_dist.sweep.tasks import perform_run, release_problem, store_record

_SECONDS_BETWEEN_HEAD_COUNTS = 1


def require_shared_folder(client: Client, folder: ResultsFolder) -> None:
    """A worker that cannot see the folder would store its runs where nobody finds them."""
    for worker, sees_it in client.run(folder.roster.exists, on_error="return").items():
        if isinstance(sees_it, Exception):
            raise InputError(f"the worker {worker} cannot work for rcd_dist ({sees_it}). Install it there.")
        if not sees_it:
            raise InputError(
                f"the worker {worker} cannot see {folder.location.address}. Choose a folder that has the "
                "same path on every worker."
            )


def dispatch(
    client: Client, runs: list[RunSpec], folder: ResultsFolder, display: Display
) -> set[MatrixSource]:
    """Do `runs`, and return the matrices whose stores turned out to be damaged.

    Only as many are submitted as there are threads. That keeps the order, so a worker loads a problem
    once; and when a worker dies Dask blames every task that it was given, started or not.
    """
    problems = {problem: index for index, problem in enumerate(dict.fromkeys(run.problem for run in runs))}
    waiting = deque(sorted(runs, key=lambda run: (-run.problem.A.facts.nnz, problems[run.problem])))
    running: dict[Future[Any], RunSpec] = {}
    finishing, damaged = as_completed(loop=client.loop), set()
    slots, counted_at = 1, -float("inf")
    try:
        with display.bar("Running", len(runs)) as advance:
            while waiting or running:
                if time.monotonic() - counted_at > _SECONDS_BETWEEN_HEAD_COUNTS:
                    slots, counted_at = max(sum(client.nthreads().values()), 1), time.monotonic()
                while waiting and len(running) < slots:
                    run = waiting.popleft()
                    future = submit(client, f"solve_{run.solver.name}", perform_run, run, folder)
                    running[future] = run
                    finishing.add(future)
                future = next(finishing)
                if source := _settle(future, running.pop(future), folder):
                    damaged.add(source)
                advance()
    finally:
        for future in running:
            future.release()
    client.run(release_problem, on_error="ignore")
    return damaged


def _settle(future: "Future[Any]", run: RunSpec, folder: ResultsFolder) -> MatrixSource | None:
    """Record the failure of a run whose worker could not."""
    try:
        source: MatrixSource | None = future.result()
    except KilledWorker:
        record_failure(run, folder, RuntimeError("its worker died each time; it may have run out of memory"))
    except Exception as error:
        record_failure(run, folder, error)
    else:
        return source
    return None


def record_failure(run: RunSpec, folder: ResultsFolder, error: Exception) -> None:
    store_record(run, folder, failure_values(error), time.time())
