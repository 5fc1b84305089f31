"""Judging whether a stored run or matrix still stands for what the user's code would give today."""

import functools
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from rcd_dist.base.terminal import counted
from rcd_dist.base.tracebacks import name_of
from rcd_dist.matrices.generators.stored_reads import stored_reads
from rcd_dist.matrices.sources import MatrixSource
from rcd_dist.results.record import Record
from rcd_dist.sweep.planning.specification import RunSpec
from rcd_dist.user_code.modules import may_read_unseen_files, mentioned_names
from rcd_dist.user_code.reads import Read


class Staleness:
    """Compares what runs have read with this machine, where it looks at each file once.

    What the sweep with the token `sweep` has stored itself is taken as it is, or a tuning might never end.
    """

    def __init__(self, sweep: str) -> None:
        self._sweep = sweep
        self._why_outdated = functools.cache(Read.why_outdated)
        self._may_read_unseen_files: dict[int, bool] = {}

    def of_reads(self, reads: Iterable[Sequence[Any]]) -> str:
        """Return why something that read these is out of date, or ""."""
        return next(filter(None, (self._why_outdated(Read(*read)) for read in reads)), "")

    def of_record(self, record: Record, run: RunSpec) -> str:
        # The id does not tell a start that was asked for from the same word as a default.
        if (
            "default start" in record.values
            and (record.values["default start"] == "x0") != run.problem.prefers_x0
        ):
            return "the workflow's start has changed"
        if record.reads is not None:
            return "" if record.sweep == self._sweep else self.of_reads(record.reads)
        if "copy_of" in record.values and limits_read(record, run):
            return f"an earlier release copied runs of {run.solver.name}, which reads the stop rules"
        return self._of_unobserved(run.code)

    def of_store(self, source: MatrixSource) -> str:
        if not source.is_users:
            return ""
        if not (found := stored_reads(source.store)):
            return self._of_unobserved([type(source.recipe)]) if source.is_stored else ""
        return self.of_reads(read for sweep, reads in found.items() if sweep != self._sweep for read in reads)

    def _of_unobserved(self, code: list[Any]) -> str:
        for own in code:
            if id(own) not in self._may_read_unseen_files:
                self._may_read_unseen_files[id(own)] = may_read_unseen_files(own)
            if self._may_read_unseen_files[id(own)]:
                return f"an earlier release did not note which files {name_of(own)} read"
        return ""


def notes_on_outdated(records: Iterable[Record]) -> list[str]:
    """Say which runs of a sweep that has just ended the next one would do again."""
    staleness = Staleness("")
    reasons = Counter(staleness.of_reads(own.reads or ()) for own in records if not own.failed)
    return [
        f"Warning: the same command would do {counted(count, 'run')} again, as {reason}."
        for reason, count in reasons.items()
        if reason
    ]


def has_changed_reads(records: Iterable[Record]) -> bool:
    """Return whether a run has read something that is different now. A mere doubt does not count."""
    reads = (read for record in records for read in record.reads or () if read[0] != "doubt")
    return bool(Staleness("").of_reads(reads))


def limits_read(record: Record, run: RunSpec) -> set[str]:
    """Return which of max_iter and timeout a user's solver has read. Its steps could depend on those."""
    if record.reads is None:
        return {"max_iter", "timeout"} if "stop_rules" in mentioned_names(run.solver.method) else set()
    return {name for kind, name, *_ in record.reads if kind == "stop rule"}
