"""The task that does runs. It gets addresses, never arrays, and stores its own records."""

import copy
import time
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rcd_dist.base.tracebacks import picklable_error
from rcd_dist.cluster.cache import CACHE
from rcd_dist.cluster.task import CancelledTask, TaskContext
from rcd_dist.errors import InputError, OutageError, WorkerError, file_errors
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.matrices.generators.stored_reads import stored_reads
from rcd_dist.matrices.sources import MatrixSource
from rcd_dist.problems.base import BaseProblem
from rcd_dist.problems.inputs.labels import Labels
from rcd_dist.problems.inputs.symmetric import SquareMatrix
from rcd_dist.problems.kind import states_usual_start
from rcd_dist.results.folder import ResultsFolder
from rcd_dist.results.record import Record, failure_values, machine_values, package_versions, result_values
from rcd_dist.results.solution import read_solution, solution_file, write_solution
from rcd_dist.solvers.dispatch import objection
from rcd_dist.solvers.driver.run import run_solver
from rcd_dist.solvers.result import Result
from rcd_dist.sweep.planning.solver_choices import SolverChoice
from rcd_dist.sweep.planning.specification import Attempt, ProblemSpec, RunSpec
from rcd_dist.sweep.worker.disturbance import solve_and_judge
from rcd_dist.sweep.worker.monitor import RunMonitor
from rcd_dist.sweep.worker.watchdog import call_with_deadline
from rcd_dist.user_code.reads import Observation, Read

_MOST_MEMOS = 8
NO_START = "the run before it on its path has no result, so it has no start"


class RunFailedError(WorkerError):
    """A run has failed, and its record says so."""


class UnreadableStoreError(WorkerError):
    """Its arguments are the store's position among the problem's sources, and the message."""

    def __str__(self) -> str:
        return str(self.args[1])


@dataclass(frozen=True)
class RunSettings:
    """What all runs on one problem share."""

    folder: ResultsFolder
    sweep: str  # The plan's token.
    checkpoint_seconds: float
    repairs: int  # What a worker has loaded before a repair of the stores is not used after it.
    layout_bytes: int  # The memory of all the matrix layouts that the runs may use.
    largest_run: int
    largest_working: int  # what a further run on the problem takes

    def may_lay_out(self, room: int, threads: int) -> bool:
        """Return whether the layouts fit, and keep fewer than half of a worker's threads from working."""
        spare = room - self.largest_run
        without, beside = (
            min(1 + left // max(self.largest_working, 1), threads)
            for left in (spare, spare - self.layout_bytes)
        )
        return beside > 0 and 2 * beside > without


class Loaded(NamedTuple):
    problem: BaseProblem
    start: Any
    labels: Labels | None  # Those of the entries of x, if it has one for each node of a labelled graph.
    reads: set[Read]  # Those of the user's generators.


def do_runs(
    settings: RunSettings,
    problem: ProblemSpec,
    solver: SolverChoice,
    context: TaskContext,
    runs: list[tuple[int, str, int, str, bool]],
    *_: None,
) -> None:
    """Do `runs`, and raise if one has failed.

    Each is given by its seed, its id, the number of the attempt, `RunSpec.previous`, and whether to save x.
    """
    may_lay_out = settings.may_lay_out(context.memory.room, context.worker.state.nthreads)
    scope, failure = (context.token, settings.repairs), ""
    sizes = {(scope, source): source.facts.nbytes for source in problem.sources}
    own = {(scope, problem): problem.unshared_bytes + (settings.layout_bytes if may_lay_out else 0)}
    for seed, run_id, number, previous, saves_solution in runs:
        run = RunSpec(problem, solver, seed, previous)
        vars(run)["run_id"] = run_id  # An installed plug-in's file may differ here, and give another hash.
        if settings.folder.has_finished(run.run_id, saves_solution):  # A task can run twice.
            continue
        with context.reserve(run.working_memory, frozenset([*sizes.items(), *own.items()])):
            context.raise_if_cancelled()
            started_at, observation = time.time(), Observation(run.code, settings.sweep)
            monitor = RunMonitor(run, settings.folder, settings.checkpoint_seconds, context, observation)
            try:
                values = _solve(run, settings, monitor, scope, may_lay_out, saves_solution)
            except (CancelledTask, OutageError, UnreadableStoreError):
                raise
            except BaseException as error:  # A plug-in may call sys.exit.
                values = failure_values(error)
            values |= machine_values() | {"worker": str(context.worker.name)}
            attempt = Attempt(run, number + context.deaths)
            store_record(attempt, settings.folder, values, started_at, observation.reads(), settings.sweep)
        context.deaths, context.silence = 0, 0.0  # They concerned the first unfinished run only.
        if values["status"] == "failed":
            failure = values["message"]
        else:
            monitor.discard_checkpoint()
    if failure:
        raise RunFailedError(failure)


def _solve(
    run: RunSpec,
    settings: RunSettings,
    monitor: RunMonitor,
    scope: object,
    may_lay_out: bool,
    saves_solution: bool,
) -> dict[str, Any]:
    started, solver, observation = time.perf_counter(), run.solver, monitor.observation
    is_loaded = (scope, run.problem) in CACHE.values
    load = partial(observation.call, partial(_load, run.problem, scope))
    problem, start, labels, reads = CACHE.get((scope, run.problem), load)
    observation.earlier |= reads
    load_seconds = 0.0 if is_loaded else time.perf_counter() - started
    # The plan lets a run through if only the built problem can tell whether the solver fits.
    if reason := objection(solver.method, problem.structure, solver.parameters, is_built=True):
        return {"status": "left_out", "message": reason}
    derived: dict[str, Any] = run.problem.entry.derived_values(problem)
    if (
        problem.usual_start == "x0"
        and not states_usual_start(type(run.problem.entry))
        and run.problem.start == "random"
    ):
        derived["default start"] = start  # The plan could not know which of the two it would be.
    if run.previous:
        problem, start = _with_path_memo(problem, run, scope), warm_start(run.previous, settings.folder)
    options = solver.method, solver.parameters, solver.stop, run.seed, True, monitor, start, may_lay_out
    solve = partial(run_solver, problem, *options, metrics=solver.metrics)
    verdicts = []

    def judged() -> Result:
        result, is_disturbed = solve_and_judge(partial(observation.call, solve), observation.has_users_code)
        verdicts.append(is_disturbed)
        return result

    result = call_with_deadline(judged, run, monitor)
    if saves_solution:  # This comes first, as the record marks the run as done.
        write_solution(settings.folder.location, run.run_id, result.x, labels)
    setup = {"n": problem.n, "nnz": problem.nnz, "setup_seconds": result.setup_seconds + load_seconds}
    return result_values(result) | setup | derived | ({"is disturbed": True} if any(verdicts) else {})


def _with_path_memo(problem: BaseProblem, run: RunSpec, scope: object) -> BaseProblem:
    """Return the problem with the memo of the run before, if that was here. No other path gains from it."""
    memos: dict[str, dict[Any, Any]] = CACHE.values.setdefault((scope, "path memos"), {})
    memos[run.run_id] = memo = memos.pop(run.previous, {})
    for run_id in list(memos)[:-_MOST_MEMOS]:
        memos.pop(run_id, None)
    vars(problem := copy.copy(problem))["path_memo"] = memo
    return problem


def warm_start(previous: str, folder: ResultsFolder) -> Vector:
    """Return the solution of the run with the id `previous`, from which the next run on its path starts."""
    with file_errors(f"read {folder.location}"):
        if not solution_file(folder.location, previous).exists():
            raise InputError(f"{NO_START}.")
    x = read_solution(folder.location.address, previous)[0]
    if not np.isfinite(x).all():
        raise InputError("the run before it on its path has diverged, so it has no start.")
    return x


def _load(spec: ProblemSpec, scope: object) -> Loaded:
    matrices = {}
    for position, source in enumerate(spec.sources):
        matrices[source] = CACHE.get((scope, source), partial(_read, source))
        if isinstance(matrices[source], InputError):
            raise UnreadableStoreError(position, str(matrices[source]))
    try:
        problem, start = spec.build(matrices)
    except InputError as error:
        raise picklable_error(error) from error  # This puts a plug-in's line in front of the message.
    graphs = (matrix for matrix in matrices.values() if isinstance(matrix, SquareMatrix))
    labels = next((graph.labels for graph in graphs if graph.labels and graph.facts.n == problem.n), None)
    reads = (own for source in spec.sources if source.is_users for own in stored_reads(source.store).values())
    return Loaded(problem, start, labels, set().union(*reads))


def _read(source: MatrixSource) -> Any:
    """Return the content of a store, or else the error, so that the other runs need not read it again."""
    try:
        with file_errors(f"read {source.store}"):
            return source.read()
    except OutageError:
        raise
    except InputError as error:
        return InputError(str(error))


def store_record(
    attempt: Attempt,
    folder: ResultsFolder,
    values: dict[str, Any],
    started_at: float,
    reads: list[Read] | None = None,
    sweep: str = "",
) -> None:
    run, values = attempt.run, values | {"attempts": attempt.number}
    folder.write_record(
        Record(run.run_id, run.identity, values, started_at, package_versions(), reads, sweep)
    )
