"""Finding a planned run among the stored ones, also where it ran under other limits or with more metrics."""

import functools
import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from rcd_dist.base.terminal import counted
from rcd_dist.results.folder import ResultsFolder
from rcd_dist.results.record import Record
from rcd_dist.storage.checksums import fingerprint
from rcd_dist.sweep.planning.specification import RunSpec
from rcd_dist.sweep.planning.staleness import Staleness, limits_read

_LIMITS = {"max_iter": "iterations", "timeout": "solve_seconds"}  # with the variable that each one bounds


class StoredRuns:
    """The records in a folder.

    A run that would only repeat a stored one gets a copy of that record. `copies` has the original's id, by
    the id of each copy. `outdated` has the records that must make way for new ones. Nothing is written here.
    """

    def __init__(
        self,
        folder: ResultsFolder,
        saves_solution: Callable[[str], bool],
        known: dict[str, Record],
        sweep: str,
        redoes_disturbed: bool = False,
    ) -> None:
        self._redoes_disturbed = redoes_disturbed
        self.staleness, self.outdated = Staleness(sweep), list[Record]()
        self.records, self.copies = folder.read_records(known), dict[str, str]()
        self._saves_solution, self._saved = saves_solution, functools.cache(folder.ids_with_solutions)
        self._unsaved: dict[str, Record] = {}
        self._outdated_ids: set[str] = set()
        self._redone: dict[str, set[str]] = defaultdict(set)  # run ids, by the reason
        for run_id, record in list(self.records.items()):
            if record.has_result and saves_solution(run_id) and run_id not in self._saved():
                self._unsaved[run_id] = self.records.pop(run_id)

    @property
    def notes(self) -> list[str]:
        """Why finished runs are done again."""
        return [
            f"{why}, doing again: {counted(len(ids), 'finished run')}." for why, ids in self._redone.items()
        ]

    def find(self, run: RunSpec) -> Record | None:
        """Return the run's record, which may be that of a failure, or None."""
        why, record = "", self.records.get(run.run_id) or self._unsaved.get(run.run_id)
        after_outdated = (
            "an earlier run of their path is outdated" if run.previous in self._outdated_ids else ""
        )
        if after_outdated:
            self._outdated_ids.add(run.run_id)
        if (
            record
            and not record.failed
            and (reason := self.staleness.of_record(record, run) or after_outdated)
        ):
            why = f"As {reason}"
            self._outdated_ids.add(run.run_id)
            self.outdated.append(record)
            self.records.pop(run.run_id, None)
            self._unsaved.pop(run.run_id, None)
        elif record and self._redoes_disturbed and record.is_disturbed:
            # Its numbers will be the same, so the later runs of its path stand.
            self.outdated.append(self.records.pop(run.run_id, record))
            self._redone["As they were disturbed"].add(run.run_id)
            return None
        elif run.run_id in self.records:
            return record
        for other in self._finished.get(_without_limits(run.identity), ()) if self._finished else ():
            changed = {
                rule for rule in _LIMITS if _limit(other.specification, rule) != _limit(run.identity, rule)
            }
            if changed and not _ended_within(other, run.identity):
                continue
            wanted, sampled = run.identity.get("metrics", {}), other.specification.get("metrics", {})
            if reason := self.staleness.of_record(other, run) or after_outdated:
                why = why or f"As {reason}"
            elif lacking := [name for name in wanted if wanted[name] != sampled.get(name)]:
                why = f"To sample {' and '.join(lacking)}"
            elif self._saves_solution(run.run_id) and other.run_id not in self._saved():
                why = "To save their solutions"
            elif read := changed & limits_read(other, run):
                why = f"As {run.solver.name} reads {min(read)} itself"
            else:
                unwanted = {key for name in sampled.keys() - wanted.keys() for key in (name, f"trace_{name}")}
                values = {key: value for key, value in other.values.items() if key not in unwanted}
                values.setdefault("copy_of", other.run_id)
                record = replace(other, run_id=run.run_id, specification=run.identity, values=values)
                self.records[run.run_id], self.copies[run.run_id] = record, other.run_id
                return record
        if why:
            self._redone[why].add(run.run_id)
        return None

    @functools.cached_property
    def _finished(self) -> dict[str, list[Record]]:
        alike = defaultdict(list)
        for record in (self.records | self._unsaved).values():
            if record.has_result:
                alike[_without_limits(record.specification)].append(record)
        return alike


def _without_limits(identity: dict[str, Any]) -> str:
    """Return a hash of what decides a run's iterates, which its limits and metrics do not."""
    stop = {rule: value for rule, value in identity["stop"].items() if rule not in _LIMITS}
    return fingerprint(identity | {"stop": stop, "metrics": None, "tuning": None})


def _limit(identity: dict[str, Any], rule: str) -> float:
    return float(identity["stop"].get(rule, math.inf))


def _ended_within(record: Record, identity: dict[str, Any]) -> bool:
    """Return whether a run ended before its own limits, and before those in `identity`."""
    return record.values["status"] not in _LIMITS and all(
        record.values[spent] < min(_limit(record.specification, rule), _limit(identity, rule))
        for rule, spent in _LIMITS.items()
    )
