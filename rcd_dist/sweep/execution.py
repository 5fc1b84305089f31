"""Doing a plan's missing runs, repairing the stores that workers cannot read, and writing the dataset."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import count
from typing import TYPE_CHECKING

from rcd_dist.base.interrupts import orderly_interrupts
from rcd_dist.base.tracebacks import describe
from rcd_dist.cluster.executor import Executor
from rcd_dist.cluster.task import CancelledTask, Task, WorkerDeathError
from rcd_dist.errors import InputError, OutageError, StoreTimeoutError, WorkerError, file_errors
from rcd_dist.matrices.arrays import InputArray
from rcd_dist.matrices.generators.base import Generator
from rcd_dist.matrices.sources import FileImport, MatrixSource, copied_source
from rcd_dist.matrices.store import remove_manifest
from rcd_dist.results.dataset import assemble
from rcd_dist.results.outcomes import left_out_notes
from rcd_dist.results.record import failure_values
from rcd_dist.sweep.graph import make_tasks
from rcd_dist.sweep.planning.local_clusters import local_parts
from rcd_dist.sweep.planning.plan import Plan, machine_room, machine_shortfall
from rcd_dist.sweep.planning.specification import Attempt
from rcd_dist.sweep.planning.staleness import notes_on_outdated
from rcd_dist.sweep.progress import SweepProgress
from rcd_dist.sweep.session import Session
from rcd_dist.sweep.worker.tasks import NO_START, RunFailedError, UnreadableStoreError, store_record

if TYPE_CHECKING:
    import xarray as xr

_RESUME_HINT = "Finished runs are kept; the same command does the rest."
# A matrix may need two repairs: a copy for workers that cannot see it, and then a repair of that copy.
_MOST_REPAIRS = 2

# For each store that workers could not read: the error, and the runs that need the store.
Unreadable = dict[MatrixSource, tuple[Exception, list[Attempt]]]


def complete(plan: Plan, session: Session) -> xr.Dataset:
    """Do the missing runs and write the dataset. After an error or an interrupt, still try to write it."""
    with orderly_interrupts(lambda: session.display.say(f"Interrupted. {_RESUME_HINT}")) as defer_interrupts:
        try:
            with session, ExitStack() as ending, file_errors("go on with the sweep"):
                ending.callback(defer_interrupts)  # This comes before the cluster closes.
                tried: set[str] = set()
                # Each round of trials decides the next. Without tuning there is one round.
                for number in count(1):
                    is_tuning = any(run.solver.to_tune for run in plan.runs)
                    _execute(plan, session, f"Tuning, round {number}" if is_tuning else "Running")
                    if not plan.tunings:
                        break
                    tried.update(attempt.run.run_id for attempt in plan.missing)
                    plan = plan.with_tuning_runs(tried)
                    session.lease.confirm()
                    plan.store()
                    if not plan.missing:
                        break
        except BaseException as error:
            if not isinstance(error, StoreTimeoutError | CancelledTask):
                try:
                    _write_dataset(plan, session)
                except InputError as second:  # It must not hide the first error.
                    if isinstance(error, KeyboardInterrupt):
                        session.display.say(f"The dataset was not written: {second}")
            if isinstance(error, OutageError):
                raise type(error)(f"{error} {_RESUME_HINT}") from None
            raise
        return _write_dataset(plan, session)


def _execute(plan: Plan, session: Session, title: str) -> None:
    if session.cluster.is_local:
        plan = _without_the_too_large(plan, machine_room(), machine_shortfall)
    if not plan.missing:
        return
    if not session.cluster.is_local:
        _execute_on(session.executor(), plan, session, title)
        return
    # In a further round of tuning, the cluster that is still there goes first.
    for part, size in sorted(local_parts(plan, session.cluster), key=lambda own: not session.suits(own.size)):
        _execute_on(session.executor(size), part, session, title)


def _execute_on(executor: Executor, plan: Plan, session: Session, title: str) -> None:
    if len(executor.workers) >= len(executor.health.threads):
        # Every worker has answered, so none is larger than `largest`.
        plan = _without_the_too_large(plan, executor.largest.room, executor.largest.shortfall)
    for repairs in range(_MOST_REPAIRS + 1):
        unreadable = _run_tasks(plan, session, title, repairs) if plan.missing else {}
        to_repeat = []
        for source, (error, attempts) in unreadable.items():
            outcome = _repair(source, plan, session) if repairs < _MOST_REPAIRS else error
            if isinstance(outcome, Exception):
                _store_failures(attempts, plan, outcome)
            else:
                to_repeat += [
                    attempt._replace(run=attempt.run.using({source: outcome})) for attempt in attempts
                ]
        plan = replace(plan, missing=to_repeat)


def _run_tasks(
    plan: Plan, session: Session, title: str, repairs: int, earlier: Unreadable | None = None
) -> Unreadable:
    executor, unreadable = session.executor(), earlier or {}
    to_release, to_run_singly = list[Task](), list[Attempt]()
    repeated: dict[Task, MatrixSource] = {}  # the tasks that wait for a repair, with its store
    threads = 0 if session.cluster.to_be_made else sum(executor.health.threads.values())
    builds, runs = make_tasks(plan, repairs, earlier is None, threads)
    progress, errors = SweepProgress(plan, executor, builds, runs), dict[Task, Exception]()

    def settle(task: Task, error: Exception) -> None:
        if isinstance(error, UnreadableStoreError):
            source = runs[task][0].run.problem.sources[error.args[0]]
            unreadable.setdefault(source, (error, []))[1].extend(runs[task])
            to_release.append(task)
            repeated[task] = source
        elif isinstance(error, RunFailedError):
            return  # It has stored its record.
        elif executor.has_failed_dependency(task):
            _store_failures(
                runs[task], plan, WorkerError(f"its matrix could not be built: {describe(error)}")
            )
        elif isinstance(error, WorkerDeathError) and len(runs[task]) > 1:
            to_run_singly.extend(runs[task])
            to_release.append(task)
        else:
            _store_failures(runs[task], plan, error)

    with session.display.bar(title, len(plan.missing), progress) as show:
        for task, error in executor.as_completed([*builds, *runs], show):
            progress.add(task, error is None)
            if error is None and plan.folder.location.is_local:
                # Read the records while other runs go on, so that the dataset is ready sooner.
                records = (plan.folder.read_record(attempt.run.run_id) for attempt in runs.get(task, ()))
                plan.records.update((record.run_id, record) for record in records if record)
            if error is not None and task in runs:
                errors[task] = error
                if not runs[task][0].run.previous:
                    settle(task, error)
    # Dask gives a task the error of its dependency. Only now is it known where on a path an error arose.
    failed = {runs[task][0].run.run_id: task for task in errors}
    for run, _ in plan.missing:
        if not (run.previous and run.run_id in failed):
            continue
        task, before = failed[run.run_id], failed.get(run.previous)
        if before is None:
            settle(task, errors[task])
        elif before in repeated:
            repeated[task] = source = repeated[before]
            unreadable[source][1].extend(runs[task])
            to_release.append(task)
        else:
            _store_failures(runs[task], plan, WorkerError(NO_START))
    executor.release(to_release)
    if to_run_singly:  # One run of a batch kills its workers. A task for each run shows which.
        return _run_tasks(replace(plan, missing=to_run_singly), session, title, repairs, unreadable)
    return unreadable


def _without_the_too_large(plan: Plan, room: int, shortfall: Callable[[int], str]) -> Plan:
    """Fail the runs that need more than `room` bytes, before their matrices are built. Return the rest."""
    too_large = defaultdict(list)
    for attempt in plan.missing:
        if attempt.run.memory > room:
            too_large[attempt.run.memory].append(attempt)
    for memory, attempts in too_large.items():
        _store_failures(attempts, plan, WorkerError(shortfall(memory)))
    return plan.fitting(room) if too_large else plan


def _store_failures(attempts: list[Attempt], plan: Plan, error: Exception) -> None:
    """Store `failed` records for runs whose workers could not store any."""
    if isinstance(error, WorkerDeathError):
        repeats = max(error.args[0] - 1, 0)  # Each death but the last led to another attempt.
        attempts = [Attempt(run, number + repeats) for run, number in attempts]
    store = partial(store_record, folder=plan.folder, values=failure_values(error), started_at=time.time())
    plan.folder.location.map_requests(store, attempts)


def _repair(source: MatrixSource, plan: Plan, session: Session) -> MatrixSource | InputError:
    """Repair a store that workers could not read. Return the source to use now, or the error."""
    try:
        with file_errors(f"write to {plan.matrices}"):
            if not isinstance(recipe := source.recipe, Generator | FileImport | InputArray):
                return copied_source(source, plan.matrices, session.display.say)
            session.display.say(f"The matrix store {source.store} is damaged. Making it again.")
            remove_manifest(source.store)
            if isinstance(recipe, FileImport):
                session.import_file(recipe)
            elif isinstance(recipe, InputArray):
                recipe.write(source.store)
            return replace(source, is_stored=not isinstance(recipe, Generator))
    except OutageError:
        raise
    except InputError as error:
        return error


def _write_dataset(plan: Plan, session: Session) -> xr.Dataset:
    folder = plan.folder
    records = folder.read_records(known=plan.records)
    dataset = assemble(plan.planned_runs, records)
    session.lease.confirm()
    with file_errors(f"write to {folder.location}"):
        folder.remove_stale_files(run_id for run_id, record in records.items() if not record.failed)
    folder.write_dataset(dataset)
    planned = (records[row["run_id"]] for row in plan.planned_runs.rows if row["run_id"] in records)
    for note in (*left_out_notes(plan.planned_runs.rows, records), *notes_on_outdated(planned)):
        session.display.say(note)
    session.display.say(f"Results: {folder.dataset}")
    return dataset
