"""What a worker does between a run's iterations: save checkpoints, report progress, and obey a cancel."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from rcd_dist.base.tracebacks import definition_of
from rcd_dist.cluster.errand import CalledOff, Channel
from rcd_dist.errors import write_outages
from rcd_dist.solvers.checkpoint import (
    UnusableCheckpointError,
    restore_checkpoint,
    save_checkpoint,
    unsavable_path,
)
from rcd_dist.solvers.run_state import RunState
from rcd_dist.solvers.stop import StopRules
from rcd_dist.storage.location import Location

_SECONDS_BETWEEN_CHECKS = 0.05
_SECONDS_BETWEEN_REPORTS = 1.0
_SECONDS_WORTH_SAVING = 1.0  # A cancelled run saves a checkpoint if it would lose more work than this.


class RunProgress(NamedTuple):
    iteration: int
    residual: float  # at the latest trace sample
    seconds: float  # including those before a checkpoint
    seconds_left: float
    is_predictable: bool  # Otherwise seconds_left serves only to order the runs.
    saved_iteration: int


class RunMonitor:
    """The `Monitor` of a run in a sweep. `earlier_seconds` is the solver time that it resumed with."""

    def __init__(
        self,
        checkpoint: Location,
        checkpoint_seconds: float,
        may_resume: bool,
        stop: StopRules,
        channel: Channel,
        tell: Callable[[RunProgress], None],
    ) -> None:
        self._checkpoint, self._interval, self._may_resume = checkpoint, checkpoint_seconds, may_resume
        self._stop, self._channel, self._tell = stop, channel, tell
        self._saved_iteration, self._has_saved = 0, False
        self.earlier_seconds = 0.0

    def begin(self, run_state: RunState) -> None:
        if self._may_resume:
            self._resume(run_state)
        self._begun_at = self._checked_at = self._saved_at = self._reported_at = time.monotonic()

    def _resume(self, run_state: RunState) -> None:
        try:
            with self._checkpoint.open() as file:
                restore_checkpoint(run_state, file, str(self._checkpoint))
        except FileNotFoundError:
            pass  # The earlier attempt ended before it saved one.
        except (UnusableCheckpointError, OSError) as error:
            reason = getattr(error, "strerror", None) or error
            self._channel.tell(
                "warning",
                f"the checkpoint {self._checkpoint} cannot be used: {reason}. Its run starts again.",
            )
        else:
            self._saved_iteration, self.earlier_seconds = run_state.iteration, run_state.clock.seconds

    def after_iteration(self, run_state: RunState) -> None:
        now = time.monotonic()
        if now - self._checked_at < min(_SECONDS_BETWEEN_CHECKS, self._interval):
            return
        self._checked_at = now
        if self._channel.is_called_off:
            if now - self._saved_at > _SECONDS_WORTH_SAVING:
                self._save(run_state)
            raise CalledOff
        is_first_save = False
        if now - self._saved_at >= self._interval:
            # The client forgives the crashes of a run that makes progress, so it must hear of this soon.
            is_first_save = not self._has_saved
            self._save(run_state)
        if is_first_save or now - self._reported_at >= _SECONDS_BETWEEN_REPORTS:
            self._reported_at = now
            seconds, left = self.earlier_seconds + now - self._begun_at, run_state.seconds_left(self._stop)
            residual, is_predictable = run_state.trace.residual[-1], run_state.is_predictable(self._stop)
            self._tell(
                RunProgress(
                    run_state.iteration, residual, seconds, left, is_predictable, self._saved_iteration
                )
            )

    def discard_checkpoint(self) -> None:
        if self._may_resume or self._has_saved:
            with suppress(OSError):
                self._checkpoint.remove()

    def _save(self, run_state: RunState) -> None:
        if path := unsavable_path(run_state):
            self._channel.tell(
                "warning",
                f"{definition_of(type(run_state.solver))}: a checkpoint cannot hold {path}, so this solver's "
                "runs start again after a crash. Keep arrays and numbers, or set checkpoint_state.",
            )
            self._interval = math.inf
            return
        with write_outages(self._checkpoint), self._checkpoint.writing() as file:
            save_checkpoint(run_state, file)
        self._saved_at, self._saved_iteration, self._has_saved = time.monotonic(), run_state.iteration, True
