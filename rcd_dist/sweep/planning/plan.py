"""The plan: every run of a workflow, which of them are still to do, and what they will need."""

import functools
import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from rcd_dist.base.memory import USABLE_SHARE, format_bytes, machine_memory, shortfall
from rcd_dist.base.terminal import counted
from rcd_dist.base.tracebacks import plugin_errors
from rcd_dist.cluster.checks import PROCESS_MEMORY
from rcd_dist.errors import InputError, at
from rcd_dist.matrices.files import InputFile
from rcd_dist.matrices.generators.base import Generator
from rcd_dist.matrices.generators.blocks import BLOCK_MEMORY, BlockBuild
from rcd_dist.matrices.sources import Importer, MatrixSource, file_source, generated_source
from rcd_dist.problems.catalogue import BoxQp, SimplexQp
from rcd_dist.problems.inputs.vectors import Numbers
from rcd_dist.problems.kind import Form
from rcd_dist.redaction import redact
from rcd_dist.results.dataset import PlannedRuns
from rcd_dist.results.folder import ResultsFolder
from rcd_dist.results.record import Record, package_versions
from rcd_dist.results.schema import problem_label
from rcd_dist.solvers.driver import objection
from rcd_dist.storage.location import Location
from rcd_dist.sweep.planning.rows import RowMaker
from rcd_dist.sweep.planning.specification import Attempt, ProblemSpec, RunSpec
from rcd_dist.sweep.planning.workflow import Origin, ProblemChoice, Workflow

WORKER_OVERHEAD = PROCESS_MEMORY + BLOCK_MEMORY
_BYTES_PER_RUN = 20_000  # a record and a row, with a long trace


@dataclass(frozen=True)
class Plan:
    folder: ResultsFolder
    matrices: Location
    planned_runs: PlannedRuns
    runs: list[RunSpec]  # in the order of planned_runs.rows
    records: dict[str, Record]  # those read so far, except any whose runs must be done again
    missing: list[Attempt]
    notes: list[str]
    exclusive: bool
    save_solution: bool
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
        return f"{self.planned_runs.name}: {counted(total, 'run')}, {total - to_do:,} done, {to_do:,} to do."

    @property
    def worker_memory(self) -> int:
        return WORKER_OVERHEAD + max((attempt.run.memory for attempt in self.missing), default=0)

    @property
    def new_disk(self) -> int:
        """An upper bound on the bytes that the sweep will write. Compression saves a little."""
        matrices = sum(source.facts.nbytes for source in self.unstored)
        solutions = sum(8 * attempt.run.problem.structure.n for attempt in self.missing if self.save_solution)
        return matrices + solutions + _BYTES_PER_RUN * len(self.missing)

    @functools.cached_property
    def _rows(self) -> dict[str, dict[str, Any]]:
        return {row["run_id"]: row for row in self.planned_runs.rows}

    def label(self, run: RunSpec, seed: object) -> str:
        row = self._rows[run.run_id]
        return f"{row['solver_label']} on {problem_label(row)}, seed {seed}"

    def remaining(self) -> Self:
        """Return this plan without the runs that have finished or failed since it was made."""
        records = self.folder.read_records()
        saved = self.folder.ids_with_solutions() if self.save_solution else records

        def has_ended(run_id: str, number: int) -> bool:
            record = records.get(run_id)
            return record is not None and (
                record.values["attempts"] >= number if record.failed else run_id in saved
            )

        return replace(
            self, missing=[item for item in self.missing if not has_ended(item.run.run_id, item.number)]
        )

    def fitting(self, room: int) -> Self:
        """Return this plan without the missing runs that need more than `room` bytes."""
        return replace(self, missing=[attempt for attempt in self.missing if attempt.run.memory <= room])

    def require_memory(self) -> None:
        """Refuse a plan with a run that is too large for this machine."""
        largest = max((attempt.run for attempt in self.missing), key=lambda run: run.memory, default=None)
        if largest and largest.memory > machine_room():
            raise InputError(f"{self.label(largest, largest.seed)}: {machine_shortfall(largest.memory)}")


def machine_room() -> int:
    """Return the most bytes that a run on a local cluster can have."""
    return int(USABLE_SHARE * machine_memory()) - WORKER_OVERHEAD


def machine_shortfall(needed: int) -> str:
    return shortfall("it", needed + WORKER_OVERHEAD, "this machine", machine_memory())


@plugin_errors()
def make_plan(
    workflow: Workflow, folder: ResultsFolder, matrices: Location, importer: Importer, is_dry: bool = False
) -> Plan:
    """List the workflow's runs and find those still to do. `importer` stores the files that are new."""
    records = folder.read_records()

    @functools.cache
    def source(origin: Origin, form: Form, symmetrize: str | None) -> MatrixSource:
        if isinstance(origin, Generator):
            return generated_source(origin, matrices)
        return file_source(replace(origin, symmetrize=symmetrize), form, matrices, importer, is_dry)

    maker = RowMaker(workflow)
    rows: dict[str, dict[str, Any]] = {}
    runs, notes = [], list(workflow.notes)
    notes += [
        value.summary
        for solver in workflow.solvers
        for _, value in solver.parameters
        if isinstance(value, Numbers)
    ]
    for written in workflow.problems:
        with at(f"{workflow.file}: {written.place}"):
            notes += [own.summary for own in _with_sources(written, source).sources]
            choice = _with_box_qp_file(written, source, notes)
            problem, values = _with_sources(choice, source), maker.problem_values(choice)
            names = (key for key, form in choice.entry.inputs().items() if form != "vector")
            labels = zip(names, filter(None, [values["matrix"], values.get("matrix_b")]), strict=False)
            with at(", ".join(f"{key} = {label}" for key, label in labels) or values["kind"]):
                structure = problem.structure
        subject = values["matrix"] if values["kind"] == "eicp" else f"{values['matrix']} ({values['kind']})"
        for solver in workflow.solvers:
            if reason := objection(solver.method, structure, solver.parameters):
                fits_family = structure.family in solver.method.accepts
                name = maker.solvers[solver]["solver_label"] if fits_family else solver.name
                notes.append(f"Left out: {name} on {subject}, as {reason}.")
                continue
            for run in (RunSpec(problem, solver, seed) for seed in workflow.seeds):
                if twin := rows.get(run.run_id):
                    notes.append(f"Left out: {solver.name} on {subject} repeats runs on {twin['matrix']}.")
                else:
                    rows[run.run_id] = maker.row(run, values)
                    runs.append(run)
    notes = list(dict.fromkeys(filter(None, notes)))
    if not runs:
        raise InputError(f"{workflow.file}: no solver fits any problem. {' '.join(notes)} Try 'auto'.")
    text = redact(workflow.text)
    planned_runs = PlannedRuns(workflow.name, text, package_versions(), list(rows.values()), maker.parameters)
    if workflow.save_solution:
        finished = {run.run_id for run in runs if run.run_id in records and not records[run.run_id].failed}
        if unsaved := finished - folder.ids_with_solutions():
            notes.append(f"To save their solutions, doing again: {counted(len(unsaved), 'finished run')}.")
            records = {run_id: record for run_id, record in records.items() if run_id not in unsaved}
    missing = list(_attempts(runs, records))
    return Plan(
        folder,
        matrices,
        planned_runs,
        runs,
        records,
        missing,
        notes,
        workflow.exclusive,
        workflow.save_solution,
        workflow.checkpoint_seconds,
    )


def _with_sources(choice: ProblemChoice, source: Callable[..., MatrixSource]) -> ProblemSpec:
    entry, inputs = choice.entry, {}
    for key, form in entry.inputs().items():
        if isinstance(origin := getattr(entry, key), Origin):
            inputs[key] = source(
                origin, form, getattr(entry, "symmetrize", None) if form == "matrix" else None
            )
    start = source(choice.start, "vector", None) if isinstance(choice.start, InputFile) else choice.start
    return ProblemSpec(entry.with_inputs(inputs), start)


def _with_box_qp_file(
    choice: ProblemChoice, source: Callable[..., MatrixSource], notes: list[str]
) -> ProblemChoice:
    """Apply the defaults of a BoxQP file. It states a whole problem, which only the kind box_qp can use."""
    entry = choice.entry
    if not any(own.has_linear for own in _with_sources(choice, source).sources):
        return choice
    if isinstance(entry, BoxQp):
        return replace(choice, entry=entry.with_file_defaults())
    if isinstance(entry, SimplexQp):
        raise InputError('Q is a BoxQP file, which states a maximisation over a box. Set kind = "box_qp".')
    notes.append(f"Of a BoxQP file, the kind {entry.name} uses only Q, as it is written.")
    return choice


def _attempts(runs: list[RunSpec], records: dict[str, Record]) -> Iterator[Attempt]:
    for run in runs:
        record = records.get(run.run_id)
        if record is None or record.failed:
            yield Attempt(run, 1 + (record.values["attempts"] if record else 0))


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
