"""The plan: every run of a workflow, which of them are still to do, and what they will need."""

import functools
import shutil
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from rcd_dist.cluster.fitness import PROCESS_MEMORY
from rcd_dist.errors import InputError, at
from rcd_dist.location import Location
from rcd_dist.matrices.blocks import BLOCK_MEMORY, BlockBuild
from rcd_dist.matrices.generators import Generator
from rcd_dist.matrices.sources import Importer, MatrixSource, file_source, generated_source
from rcd_dist.memory import USABLE_SHARE, format_bytes, machine_memory, shortfall
from rcd_dist.redaction import redact
from rcd_dist.results.dataset import Roster
from rcd_dist.results.folder import ResultsFolder
from rcd_dist.results.record import Record, package_versions
from rcd_dist.solvers.catalogue import SOLVERS
from rcd_dist.sweep.rows import RowMaker
from rcd_dist.sweep.specification import Attempt, ProblemSpec, RunSpec
from rcd_dist.sweep.workflow import Origin, Workflow
from rcd_dist.terminal import counted

WORKER_OVERHEAD = PROCESS_MEMORY + BLOCK_MEMORY
_BYTES_PER_RUN = 20_000  # a record and a row, with a long trace


@dataclass(frozen=True)
class Plan:
    folder: ResultsFolder
    matrices: Location
    roster: Roster
    runs: list[RunSpec]  # in the roster's order
    records: dict[str, Record]  # as they were when it was made
    missing: list[Attempt]
    notes: list[str]
    exclusive: bool
    checkpoint_seconds: float

    @property
    def unstored(self) -> list[MatrixSource]:
        problems = dict.fromkeys(attempt.run.problem for attempt in self.missing)
        sources = dict.fromkeys(source for problem in problems for source in problem.sources)
        return [source for source in sources if not source.is_stored]

    @property
    def builds(self) -> list[BlockBuild]:
        recipes = ((source.recipe, source.store) for source in self.unstored)
        return [BlockBuild.of(recipe, store) for recipe, store in recipes if isinstance(recipe, Generator)]

    @property
    def width(self) -> int:
        """The most tasks that could run at once on one machine."""
        return max(
            1 if self.exclusive else len(self.missing), sum(len(build.blocks) for build in self.builds)
        )

    @property
    def headline(self) -> str:
        total, to_do = len(self.runs), len(self.missing)
        return f"{self.roster.name}: {counted(total, 'run')}, {total - to_do:,} done, {to_do:,} to do."

    @property
    def worker_memory(self) -> int:
        return WORKER_OVERHEAD + max((attempt.run.memory for attempt in self.missing), default=0)

    @property
    def new_disk(self) -> int:
        """An upper bound: compression saves a little."""
        matrices = sum(source.facts.nbytes for source in self.unstored)
        return matrices + _BYTES_PER_RUN * len(self.missing)

    @functools.cached_property
    def _rows(self) -> dict[str, dict[str, Any]]:
        return {row["run_id"]: row for row in self.roster.rows}

    def label(self, run: RunSpec) -> str:
        row = self._rows[run.run_id]
        return f"{row['solver_label']} on {row['matrix']}, seed {run.seed}"

    def fitting(self, room: int) -> Self:
        return replace(self, missing=[attempt for attempt in self.missing if attempt.run.memory <= room])

    def require_memory(self) -> None:
        """Refuse a plan with a run that is too large for this machine."""
        largest = max((attempt.run for attempt in self.missing), key=lambda run: run.memory, default=None)
        if largest and largest.memory > machine_room():
            raise InputError(f"{self.label(largest)}: {machine_shortfall(largest.memory)}")


def machine_room() -> int:
    """The most bytes that a run on a local cluster can have."""
    return int(USABLE_SHARE * machine_memory()) - WORKER_OVERHEAD


def machine_shortfall(needed: int) -> str:
    return shortfall("it", needed + WORKER_OVERHEAD, "this machine", machine_memory())


def make_plan(
    workflow: Workflow, folder: ResultsFolder, matrices: Location, importer: Importer, is_dry: bool = False
) -> Plan:
    """Files that are new go to `importer`."""
    records = folder.read_records()

    @functools.cache
    def source(origin: Origin, symmetrize: str | None) -> MatrixSource:
        if isinstance(origin, Generator):
            return generated_source(origin, matrices)
        return file_source(origin, symmetrize, matrices, importer, is_dry)

    maker = RowMaker(workflow)
    rows: dict[str, dict[str, Any]] = {}
    runs, notes = [], list(workflow.notes)
    for choice in workflow.problems:
        with at(f"{workflow.file}: {choice.place}"):
            A = source(choice.A, choice.symmetrize)
            B = source(choice.B, choice.symmetrize) if choice.B else None
            problem, values = ProblemSpec(choice.kind, A, B), maker.problem_values(choice)
            with at(f"A = {values['matrix']}, B = {values.get('matrix_b')}"):
                problem.structure.check()
        for solver in workflow.solvers:
            if objection := SOLVERS[solver.name].objection(problem.structure):
                notes.append(f"Left out: {solver.name} on {values['matrix']}, as {objection}.")
                continue
            for run in (RunSpec(problem, solver, seed) for seed in workflow.seeds):
                if twin := rows.get(run.run_id):
                    notes.append(
                        f"Left out: {solver.name} on {values['matrix']} repeats runs on {twin['matrix']}."
                    )
                else:
                    rows[run.run_id] = maker.row(run, values)
                    runs.append(run)
    notes = list(dict.fromkeys(notes))
    if not runs:
        raise InputError(f"{workflow.file}: no solver fits any problem. {' '.join(notes)} Try 'auto'.")
    text = redact(workflow.text)
    roster = Roster(workflow.name, text, package_versions(), list(rows.values()), maker.parameters)
    missing = list(_attempts(runs, records, folder.checkpointed()))
    return Plan(
        folder,
        matrices,
        roster,
        runs,
        records,
        missing,
        notes,
        workflow.exclusive,
        workflow.checkpoint_seconds,
    )


def _attempts(runs: list[RunSpec], records: dict[str, Record], checkpointed: set[str]) -> Iterator[Attempt]:
    for run in runs:
        record = records.get(run.run_id)
        if record is None or record.failed:
            yield Attempt(run, 1 + (record.values["attempts"] if record else 0), run.run_id in checkpointed)


def require_disk(needed: int, folder: Location) -> None:
    if not folder.is_local:
        return
    existing = next(path for path in (Path(folder.address), *Path(folder.address).parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"cannot write to {folder}, as {existing} is a file. Name a folder.")
    if needed > (free := shutil.disk_usage(existing).free):
        raise InputError(
            f"up to {format_bytes(needed)} are to be written to {folder}, and its disk has "
            f"{format_bytes(free)} free. Make room, or choose a folder on another disk."
        )
