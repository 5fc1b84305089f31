"""What a worker does for a sweep. It gets addresses, never arrays, and stores its own records."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from rcd_dist.cluster.errand import CalledOff, current_channel, held
from rcd_dist.errors import InputError, OutageError, file_errors
from rcd_dist.matrices.sources import MatrixSource
from rcd_dist.problems.base import Problem
from rcd_dist.problems.inputs.labels import Labels
from rcd_dist.problems.inputs.symmetric import SymmetricMatrix
from rcd_dist.results.folder import ResultsFolder
from rcd_dist.results.record import Record, failure_values, machine_values, package_versions, result_values
from rcd_dist.results.solution import write_solution
from rcd_dist.solvers.driver import run_solver
from rcd_dist.sweep.planning.specification import Attempt, ProblemSpec
from rcd_dist.sweep.worker.monitor import RunMonitor, RunProgress

# Short runs share a task, as a task's round trip costs about as much as a run of 10 ms.
BATCH_SECONDS = 1.0


class Loaded(NamedTuple):
    problem: Problem
    start: Any
    matrices: dict[MatrixSource, Any]

    @property
    def labels(self) -> Labels | None:
        """The labels of the entries of x, if it has one entry for each node of a labelled graph."""
        graphs = (matrix for matrix in self.matrices.values() if isinstance(matrix, SymmetricMatrix))
        return next((g.labels for g in graphs if g.labels and g.facts.n == self.problem.n), None)


class Unreadable(NamedTuple):
    source: MatrixSource
    error: InputError


class BatchNews(NamedTuple):
    seconds: list[float]  # the time that each finished run took
    run_progress: RunProgress | None = None  # that of the run under way, with which the batch will end


def load_problem(problem: ProblemSpec, drop: Sequence[ProblemSpec]) -> float | Unreadable:
    """Load `problem` for the runs in this process to share, after freeing the problems in `drop`.

    Returns the seconds that it took, or else the matrix that could not be read.
    """
    started, matrices = time.perf_counter(), _already_held(problem)
    _drop(drop)
    for source in (source for source in problem.sources if source not in matrices):
        try:
            with file_errors(f"read {source.store}"):
                matrices[source] = source.read()
        except OutageError:
            raise
        except InputError as error:
            return Unreadable(source, error)
    held[problem] = Loaded(*problem.build(matrices), matrices)
    return time.perf_counter() - started


def _already_held(problem: ProblemSpec) -> dict[MatrixSource, Any]:
    pairs = (pair for loaded in list(held.values()) for pair in loaded.matrices.items())
    return {source: matrix for source, matrix in pairs if source in problem.sources}


def _drop(problems: Sequence[ProblemSpec]) -> None:
    for problem in problems:
        held.pop(problem, None)


@dataclass(frozen=True)
class Batch:
    """A task that does runs on one problem in turn. It ends early once they prove not to be short."""

    attempts: list[Attempt]
    folder: ResultsFolder
    checkpoint_seconds: float
    save_solution: bool
    load_seconds: float  # added to the first run's setup time
    drop: Sequence[ProblemSpec]
    may_lay_out: bool

    def __call__(self) -> BatchNews | None:
        """Do the runs. Return None if this process no longer holds their problem."""
        _drop(self.drop)
        if (loaded := held.get(self.attempts[0].run.problem)) is None:
            return None
        channel, started = current_channel.get(), time.monotonic()
        seconds: list[float] = []
        reports = 0

        def tell(run_progress: RunProgress) -> None:
            nonlocal reports
            reports += 1
            channel.tell("progress", BatchNews(seconds, run_progress))

        for attempt in self.attempts:
            seconds.append(self._perform(attempt, loaded, tell, 0.0 if seconds else self.load_seconds))
            if reports or channel.is_called_off or time.monotonic() - started > BATCH_SECONDS:
                break
        return BatchNews(seconds)

    def _perform(
        self, attempt: Attempt, loaded: Loaded, tell: Callable[[RunProgress], None], load_seconds: float
    ) -> float:
        """Do one run and store its record. Return the seconds that a similar run is likely to take."""
        run, channel, solver = attempt.run, current_channel.get(), attempt.run.solver
        if attempt.may_have_begun and self.folder.has_finished(run.run_id, self.save_solution):
            return 0.0
        checkpoint = self.folder.checkpoint(run.run_id)
        monitor = RunMonitor(
            checkpoint, self.checkpoint_seconds, attempt.may_have_begun, solver.stop, channel, tell
        )
        started_at, clock, compiling = time.time(), time.perf_counter(), 0.0
        try:
            problem, start, _ = loaded
            result = run_solver(
                problem,
                solver.method,
                solver.parameters,
                solver.stop,
                run.seed,
                True,
                monitor,
                start,
                self.may_lay_out,
            )
            if self.save_solution:  # This comes first, as the record marks the run as done.
                write_solution(self.folder.location, run.run_id, result.x, loaded.labels)
            compiling, size = result.setup_seconds, {"n": problem.n, "nnz": problem.nnz}
            values = result_values(result) | size | {"setup_seconds": compiling + load_seconds}
        except (CalledOff, OutageError):
            raise
        except BaseException as error:  # A plug-in may call sys.exit.
            values = failure_values(error)
        store_record(
            attempt, self.folder, values | machine_values() | {"worker": channel.worker_name}, started_at
        )
        if values["status"] != "failed":
            monitor.discard_checkpoint()
        return time.perf_counter() - clock - compiling + monitor.earlier_seconds


def store_record(attempt: Attempt, folder: ResultsFolder, values: dict[str, Any], started_at: float) -> None:
    run, values = attempt.run, values | {"attempts": attempt.number}
    folder.write_record(Record(run.run_id, run.identity, values, started_at, package_versions()))


def store_failures(attempts: Sequence[Attempt], folder: ResultsFolder, error: Exception) -> None:
    """Store `failed` records from the client, for runs whose workers could not store any."""
    store = partial(store_record, folder=folder, values=failure_values(error), started_at=time.time())
    folder.location.map_requests(store, attempts)
