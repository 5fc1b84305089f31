"""What a worker does for one run. It gets addresses, never arrays, and stores its own record."""

import threading
import time
from typing import Any

from distributed import get_worker

from rcd_dist.errors import DamagedStoreError
from rcd_dist.matrices.sources import MatrixSource
from rcd_dist.problems.eicp import EiCP
from rcd_dist.results.folder import ResultsFolder
from rcd_dist.results.record import Record, failure_values, machine_values, package_versions, result_values
from rcd_dist.sealing import fingerprint
from rcd_dist.solvers.driver import solve
from rcd_dist.sweep.specification import ProblemSpec, RunSpec

# The problem that this process loaded last, by its identity. Runs arrive grouped by problem.
_loaded: dict[str, EiCP] = {}
_loading = threading.Lock()


class _DamagedSourceError(Exception):
    def __init__(self, source: MatrixSource) -> None:
        self.source = source


def perform_run(run: RunSpec, folder: ResultsFolder) -> MatrixSource | None:
    """Returns the matrix to blame, if the run failed because a store is damaged."""
    earlier = folder.read_record(run.run_id)
    if earlier and not earlier.failed:  # Dask may run a task twice.
        return None
    started_at, clock, damaged = time.time(), time.perf_counter(), None
    try:
        problem = _load(run.problem)
        load_seconds = time.perf_counter() - clock
        options = run.solver.parameters.model_dump() | run.solver.stop.model_dump()
        values = result_values(solve(problem, run.solver.name, seed=run.seed, **options))
        values["setup_seconds"] += load_seconds
        values["nnz"] = problem.nnz
    except _DamagedSourceError as error:
        values, damaged = failure_values(error.__cause__ or error), error.source
    except Exception as error:
        values = failure_values(error)
    values["worker"] = str(get_worker().name)
    store_record(run, folder, values | machine_values(), started_at)
    return damaged


def store_record(run: RunSpec, folder: ResultsFolder, values: dict[str, Any], started_at: float) -> None:
    earlier = folder.read_record(run.run_id)
    attempts = 1 + (earlier.values["attempts"] if earlier and earlier.failed else 0)
    record = Record(run.run_id, run.identity, values | {"attempts": attempts}, started_at, package_versions())
    folder.write_record(record)


def release_problem() -> None:
    _loaded.clear()


def _load(problem: ProblemSpec) -> EiCP:
    key = fingerprint(problem.identity)
    with _loading:
        if loaded := _loaded.get(key):
            return loaded
        release_problem()  # first, so that two are not held at once
        matrices = []
        for source in problem.sources:
            try:
                matrices.append(source.read())
            except DamagedStoreError as error:
                raise _DamagedSourceError(source) from error
        _loaded[key] = loaded = EiCP(*matrices)
        return loaded
