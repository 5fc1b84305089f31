"""What a worker does between a run's iterations: save checkpoints, report progress, and obey a cancel."""

import time
from contextlib import suppress
from typing import Any, NamedTuple

from rcd_dist.base.tracebacks import definition_of
from rcd_dist.cluster.task import CancelledTask, TaskContext
from rcd_dist.errors import InputError, write_outages
from rcd_dist.results.folder import ResultsFolder
from rcd_dist.solvers.driver.checkpoints.files import restore_checkpoint, take_snapshot
from rcd_dist.solvers.driver.checkpoints.graph import (
    ChangedEnvironmentError,
    UnsavableStateError,
    UnusableCheckpointError,
)
from rcd_dist.solvers.driver.run_state import RunState
from rcd_dist.storage.checksums import dump_checksummed
from rcd_dist.sweep.planning.specification import RunSpec
from rcd_dist.user_code.reads import Observation, Read

_SECONDS_BETWEEN_CHECKS = 0.05
_SECONDS_BETWEEN_REPORTS = 1.0
_SECONDS_WORTH_SAVING = 1.0  # A cancelled run saves a checkpoint if it would lose more work than this.


class Position(NamedTuple):
    """How far a run has come."""

    iteration: int
    seconds: float  # on the solver's clock


class RunMonitor:
    """The `Monitor` of a run in a sweep. The watchdog reads its public attributes from another thread."""

    def __init__(
        self,
        run: RunSpec,
        folder: ResultsFolder,
        checkpoint_seconds: float,
        context: TaskContext,
        observation: Observation,
    ) -> None:
        self.observation = observation
        self._run, self._checkpoint, self._save_interval = (
            run,
            folder.checkpoint(run.run_id),
            checkpoint_seconds,
        )
        self._live_trace = folder.live_trace(run.run_id) if folder.location.is_local else None
        self._next_trace, self._has_live_trace = 0.0, False
        self._saved_iteration, self._has_saved, self._found_checkpoint = 0, False, True
        self.context, self.is_storing = context, False
        self.run_state: RunState | None = None
        self.position = Position(-1, 0.0)  # The run has not begun.

    def begin(self, run_state: RunState) -> None:
        self.run_state = run_state
        self._can_save = self._found_checkpoint = not run_state.solver.calling_convention.has_own_loop
        if self._can_save:
            self._restore(run_state)
        self._saved_iteration = run_state.iteration
        self.position = Position(run_state.iteration, run_state.clock.seconds)
        self._checked_at = self._saved_at = self._reported_at = time.monotonic()
        self._begun_at = self._saved_at - (run_state.clock.seconds if run_state.iteration else 0)
        if run_state.iteration:
            self._report(run_state)

    def _restore(self, run_state: RunState) -> None:
        self.is_storing = True
        try:
            with self._checkpoint.open() as file:
                restore_checkpoint(run_state, file, str(self._checkpoint), self._check_header)
        except (FileNotFoundError, NotADirectoryError):
            self._found_checkpoint = False
        except (UnusableCheckpointError, OSError) as error:
            # Save no checkpoint that cannot be restored. It would count as progress, and a run that always
            # kills its worker would then be tried for ever.
            self._can_save = not isinstance(error, ChangedEnvironmentError)
            reason = getattr(error, "strerror", None) or error
            self.context.log_event(
                warning=f"the checkpoint {self._checkpoint} cannot be used: {reason}. Its run starts again."
            )
        self.is_storing = False

    def _check_header(self, header: dict[str, Any]) -> None:
        """Refuse a checkpoint of another run, or of other data. Older formats say nothing of either."""
        if header.get("run_id", self._run.run_id) != self._run.run_id:
            raise UnusableCheckpointError("it belongs to another run")
        reads = [Read(*read) for read in header.get("reads") or ()]
        for read in reads:
            is_trusted = read.kind == "doubt" and header["sweep"] == self.observation.sweep
            if not is_trusted and (why := read.why_outdated()):
                raise UnusableCheckpointError(why)
        self.observation.earlier.update(reads)

    def after_iteration(self, run_state: RunState) -> None:
        now, self.position = time.monotonic(), Position(run_state.iteration, run_state.clock.seconds)
        if now - self._checked_at < min(_SECONDS_BETWEEN_CHECKS, self._save_interval):
            return
        self._checked_at = now
        if self.context.is_cancelled:
            if self._can_save and now - self._saved_at > _SECONDS_WORTH_SAVING:
                self._save(run_state)
            raise CancelledTask
        is_first_save = False
        if self._can_save and now - self._saved_at >= self._save_interval:
            # Report the first checkpoint at once: the scheduler then resets the run's count of interruptions.
            is_first_save = not self._has_saved
            self._save(run_state)
        if is_first_save or now - self._reported_at >= _SECONDS_BETWEEN_REPORTS:
            self._report(run_state)
            self._write_live_trace(run_state)

    def _write_live_trace(self, run_state: RunState) -> None:
        """Store the trace for the live page, less often as the run goes on. A failure does no harm."""
        if self._live_trace and (age := time.monotonic() - self._begun_at) >= self._next_trace:
            self._next_trace, self._has_live_trace = 1.1 * age, True
            values = {f"trace.{name}": own for name, own in run_state.final_trace().columns().items()}
            with suppress(OSError, InputError):
                self._live_trace.write(dump_checksummed({"values": values}, 1), durable=False)

    def _report(self, run_state: RunState) -> None:
        stop, self._reported_at = self._run.solver.stop, time.monotonic()
        self.context.log_event(
            seed=str(self._run.seed),
            iteration=run_state.iteration,
            saved_iteration=self._saved_iteration,
            residual=float(run_state.trace.residual[-1]),
            seconds=float(self._reported_at - self._begun_at),
            seconds_left=float(run_state.seconds_left(stop)) if run_state.is_predictable(stop) else None,
        )

    def discard_checkpoint(self) -> None:
        if self._live_trace and self._has_live_trace:
            with suppress(OSError):
                self._live_trace.remove()
        if self._found_checkpoint or self._has_saved:
            with suppress(OSError):
                self._checkpoint.remove()

    def _save(self, run_state: RunState) -> None:
        self.is_storing = True
        try:
            snapshot = take_snapshot(run_state)
        except UnsavableStateError as error:
            self.context.log_event(
                warning=f"{definition_of(type(run_state.solver))}: a checkpoint cannot hold {error}, so this "
                "solver's runs start again after a crash. Keep its state in arrays, numbers and self.random, "
                "or name in checkpoint_state only the attributes that change."
            )
            self._can_save = self.is_storing = False
            return
        snapshot.header.update(
            run_id=self._run.run_id, sweep=self.observation.sweep, reads=self.observation.reads()
        )
        with write_outages(self._checkpoint), self._checkpoint.writing() as file:
            snapshot.write(file)
        self._saved_at, self._saved_iteration = time.monotonic(), run_state.iteration
        self._has_saved, self.is_storing = True, False
