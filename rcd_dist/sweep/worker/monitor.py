"""Looking after a run between its iterations: checkpoints, news for the client, and stopping when told to."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from rcd_dist.cluster.errand import CalledOff, Channel
from rcd_dist.errors import write_outages
from rcd_dist.solvers.checkpoint import can_be_saved, restore_course, save_course
from rcd_dist.solvers.run_state import Course
from rcd_dist.solvers.stop import StopRules
from rcd_dist.storage.location import Location

_SECONDS_BETWEEN_LOOKS = 0.05
_SECONDS_BETWEEN_SIGHTINGS = 1.0
_SECONDS_WORTH_SAVING = 1.0


class Sighting(NamedTuple):
    iteration: int
    residual: float  # at the latest trace sample
    seconds: float  # that the whole run has taken so far
    seconds_left: float
    is_predictable: bool  # Otherwise seconds_left serves only to order the runs.
    saved_iteration: int


class RunWatcher:
    def __init__(
        self,
        checkpoint: Location,
        checkpoint_seconds: float,
        may_resume: bool,
        stop: StopRules,
        line: Channel,
        tell: Callable[[Sighting], None],
    ) -> None:
        self._checkpoint, self._interval, self._may_resume = checkpoint, checkpoint_seconds, may_resume
        self._stop, self._line, self._tell = stop, line, tell
        self._saved_iteration, self._has_saved = 0, False
        self.earlier_seconds = 0.0

    def begin(self, course: Course) -> None:
        if self._may_resume:
            with suppress(OSError), self._checkpoint.open() as file:
                if restore_course(course, file, str(self._checkpoint)):
                    self._saved_iteration, self.earlier_seconds = course.iteration, course.clock.seconds
        self._begun = self._looked = self._saved = self._told = time.monotonic()

    def after_iteration(self, course: Course) -> None:
        now = time.monotonic()
        if now - self._looked < min(_SECONDS_BETWEEN_LOOKS, self._interval):
            return
        self._looked = now
        if self._line.is_called_off:
            if now - self._saved > _SECONDS_WORTH_SAVING:
                self._save(course)
            raise CalledOff
        is_first_save = False
        if now - self._saved >= self._interval:
            is_first_save = not self._has_saved  # The client must know that a death now is no standstill.
            self._save(course)
        if is_first_save or now - self._told >= _SECONDS_BETWEEN_SIGHTINGS:
            self._told = now
            seconds, left = self.earlier_seconds + now - self._begun, course.seconds_left(self._stop)
            residual, is_predictable = course.trace.residual[-1], course.is_predictable(self._stop)
            self._tell(
                Sighting(course.iteration, residual, seconds, left, is_predictable, self._saved_iteration)
            )

    def discard_checkpoint(self) -> None:
        if self._saved_iteration:
            with suppress(OSError):
                self._checkpoint.remove()

    def _save(self, course: Course) -> None:
        if not can_be_saved(course):  # After a crash it starts again.
            self._interval = math.inf
            return
        with write_outages(self._checkpoint), self._checkpoint.writing() as file:
            save_course(course, file)
        self._saved, self._saved_iteration, self._has_saved = time.monotonic(), course.iteration, True
