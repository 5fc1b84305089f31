"""Finding a planned run among the stored ones, also where it ran under other limits or with more metrics."""

import dis
import functools
import inspect
import math
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise
from types import CodeType
from typing import Any

from rcd_dist.base.bytecode import nested
from rcd_dist.base.plugin_loading import is_built_in
from rcd_dist.base.terminal import counted
from rcd_dist.results.folder import ResultsFolder
from rcd_dist.results.record import Record
from rcd_dist.solvers.stop import StopRules
from rcd_dist.storage.checksums import fingerprint
from rcd_dist.sweep.planning.specification import RunSpec

_LIMITS = {"max_iter": "iterations", "timeout": "solve_seconds"}  # with the variable that each one bounds


class StoredRuns:
    """The records in a folder.

    A run that would only repeat a stored one gets a copy of that record. `copies` has the original's id, by
    the id of each copy. Nothing is written here.
    """

    def __init__(self, folder: ResultsFolder, needs_solutions: bool, known: dict[str, Record]) -> None:
        self.records, self.copies = folder.read_records(known), dict[str, str]()
        self._unsaved: dict[str, Record] = {}
        self._redone: dict[str, set[str]] = defaultdict(set)  # run ids, by the reason
        for run_id in self.records.keys() - folder.ids_with_solutions() if needs_solutions else ():
            if not self.records[run_id].failed:
                self._unsaved[run_id] = self.records.pop(run_id)

    @property
    def notes(self) -> list[str]:
        """Why finished runs are done again."""
        return [
            f"{why}, doing again: {counted(len(ids), 'finished run')}." for why, ids in self._redone.items()
        ]

    def find(self, run: RunSpec) -> Record | None:
        """Return the run's record, which may be that of a failure, or None."""
        if (record := self.records.get(run.run_id)) or not self._finished:
            return record
        why = ""
        for other in self._finished.get(_without_limits(run.identity), ()):
            changed = {
                rule for rule in _LIMITS if _limit(other.specification, rule) != _limit(run.identity, rule)
            }
            if changed and not _ended_within(other, run.identity):
                continue
            wanted, sampled = run.identity.get("metrics", {}), other.specification.get("metrics", {})
            if lacking := [name for name in wanted if wanted[name] != sampled.get(name)]:
                why = f"To sample {' and '.join(lacking)}"
            elif other.run_id in self._unsaved:
                why = "To save their solutions"
            elif read := changed & _stop_rules_read(run.solver.method):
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
            if not record.failed:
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


@functools.lru_cache(maxsize=64)
def _stop_rules_read(method: type) -> set[str]:
    """Return the stop rules that a plug-in's methods may read. Its steps could depend on those."""
    read = set()
    members = (
        member for owner in method.__mro__ if not is_built_in(owner) for member in vars(owner).values()
    )
    for member in members:
        function = inspect.unwrap(getattr(member, "fget", None) or getattr(member, "func", member))
        body = getattr(function, "__code__", None)
        for code in nested(body) if isinstance(body, CodeType) else ():
            for first, second in pairwise(dis.get_instructions(code)):
                if first.argval == "stop_rules":
                    read |= {second.argval} if second.argrepr in StopRules.model_fields else {*_LIMITS}
    return read
