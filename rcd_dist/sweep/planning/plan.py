"""The plan: every run of a workflow, which of them are still to do, and what they will need."""

import functools
import shutil
import sys
import uuid
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from rcd_dist.base.commits import commit_of
from rcd_dist.base.memory import USABLE_SHARE, format_bytes, machine_memory, shortfall
from rcd_dist.base.terminal import counted
from rcd_dist.base.tracebacks import plugin_errors
from rcd_dist.cluster.checks import PROCESS_MEMORY
from rcd_dist.errors import InputError, at, file_errors, require_known
from rcd_dist.matrices.generators.base import Generator
from rcd_dist.matrices.generators.blocks import BLOCK_MEMORY, BlockBuild
from rcd_dist.matrices.generators.stored_reads import discard
from rcd_dist.matrices.sources import Importer, MatrixSource
from rcd_dist.problems.catalogue import DEFAULT_KIND
from rcd_dist.problems.inputs.vectors import Numbers
from rcd_dist.problems.tags import NO_TAGS
from rcd_dist.redaction import redact
from rcd_dist.results.dataset import PlannedRuns
from rcd_dist.results.folder import ResultsFolder
from rcd_dist.results.record import Record, package_versions
from rcd_dist.results.report_tables import PROBLEM
from rcd_dist.results.schema import INPUT_VARIABLES, OUTCOME_VARIABLES, problem_label
from rcd_dist.solvers.dispatch import objection, unmet_needs
from rcd_dist.storage.location import Location
from rcd_dist.sweep.planning.problem_choices import ProblemChoice
from rcd_dist.sweep.planning.problems import ProblemResolver
from rcd_dist.sweep.planning.references import References
from rcd_dist.sweep.planning.rows import RowMaker
from rcd_dist.sweep.planning.solver_choices import SolverChoice
from rcd_dist.sweep.planning.specification import Attempt, RunSpec
from rcd_dist.sweep.planning.staleness import Staleness
from rcd_dist.sweep.planning.stored_runs import StoredRuns
from rcd_dist.sweep.planning.tuning import PlannedRun, Tuning, trial_seed
from rcd_dist.sweep.planning.workflow import Workflow

WORKER_OVERHEAD = PROCESS_MEMORY + BLOCK_MEMORY
_BYTES_PER_RUN = 20_000  # a record and a row, with a long trace


@dataclass(frozen=True)
class SolutionRule:
    """Tells by its id whether a run's solution is stored. On a path it is, as a later run may start there."""

    of_all: bool
    on_paths: frozenset[str]

    def __call__(self, run_id: str) -> bool:
        return self.of_all or run_id in self.on_paths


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
    saves_solution: SolutionRule
    checkpoint_seconds: float
    copies: dict[str, str]  # For each of `records` that is a copy and not yet stored, the original's id.
    tunings: list[Tuning]  # Their runs are the last in `runs`, and change as the trials end.
    token: str  # It marks what this sweep stores.
    outdated: list[Record]  # These make way for new ones when the plan is stored.
    outdated_stores: list[MatrixSource]

    @property
    def unstored(self) -> list[MatrixSource]:
        problems = dict.fromkeys(attempt.run.problem for attempt in self.missing)
        sources = dict.fromkeys(source for problem in problems for source in problem.sources)
        return [source for source in sources if not source.is_stored or source in self.outdated_stores]

    @property
    def builds(self) -> list[BlockBuild]:
        return [
            BlockBuild.of(source.recipe, source.store, bool(getattr(source.facts, "is_symmetric", False)))
            for source in self.unstored
            if isinstance(source.recipe, Generator)
        ]

    @property
    def width(self) -> int:
        """The most tasks that could run at once on one machine."""
        return max(
            1 if self.exclusive else len(self.missing), sum(len(build.blocks) for build in self.builds)
        )

    @property
    def headline(self) -> str:
        total, to_do = len(self.runs), len(self.missing) + sum(bool(run.solver.to_tune) for run in self.runs)
        return f"{self.planned_runs.name}: {counted(total, 'run')}, {total - to_do:,} done, {to_do:,} to do."

    @property
    def worker_memory(self) -> int:
        return WORKER_OVERHEAD + max((attempt.run.memory for attempt in self.missing), default=0)

    @property
    def new_disk(self) -> int:
        """An upper bound on the bytes that the sweep will write. Compression saves a little."""
        matrices = sum(source.facts.nbytes for source in self.unstored)
        solutions = sum(
            8 * run.problem.structure.n for run, _ in self.missing if self.saves_solution(run.run_id)
        )
        return matrices + solutions + _BYTES_PER_RUN * len(self.missing)

    @functools.cached_property
    def _rows(self) -> dict[str, dict[str, Any]]:
        return {row["run_id"]: row for row in self.planned_runs.rows}

    def label(self, run: RunSpec, seed: object) -> str:
        row = self._rows[run.run_id]
        return f"{row['solver_label']} on {problem_label(row)}, seed {seed}"

    def store(self) -> None:
        """Write the list of runs, after the records that are copies of others."""
        self.folder.set_aside(self.outdated)
        # After a round of tuning, a matrix has been built again already.
        for source in filter(Staleness(self.token).of_store, self.outdated_stores):
            with file_errors(f"write to {self.matrices}"):
                discard(source.store)
        self.folder.write_copies([(self.records[new], old) for new, old in self.copies.items()])
        self.folder.write_planned_runs(self.planned_runs)

    @plugin_errors()
    def with_tuning_runs(self, tried: Collection[str] = (), stored: StoredRuns | None = None) -> Self:
        """Return the plan with each tuning's runs as far as they are known. Only those count as missing.

        The runs whose ids are in `tried` are not tried again.
        """
        stored = stored or StoredRuns(self.folder, self.saves_solution, self.records, self.token)
        rows = [row for row in self.planned_runs.rows if not (self.tunings and "tuned" in row)]
        tuned = [planned for tuning in self.tunings for planned in tuning.runs(stored)]
        runs = [planned.run for planned in tuned]
        return replace(
            self,
            planned_runs=replace(self.planned_runs, rows=rows + [planned.row for planned in tuned]),
            runs=self.runs[: len(rows)] + runs,
            missing=[attempt for attempt in _attempts(runs, stored) if attempt.run.run_id not in tried],
            records=stored.records,
            copies=stored.copies,
            outdated=stored.outdated,
        )

    def remaining(self) -> Self:
        """Return this plan without the runs that have finished or failed since it was made."""
        records = self.folder.read_records()
        saved = self.folder.ids_with_solutions()

        def has_ended(run_id: str, number: int) -> bool:
            record = records.get(run_id)
            if record is None or record.is_left_out:
                return record is not None
            if record.failed:
                return bool(record.values["attempts"] >= number)
            return run_id in saved or not self.saves_solution(run_id)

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
    with at(workflow.document.title):
        maker = RowMaker(workflow)
        resolver = ProblemResolver(maker, matrices, importer, is_dry)
        planned, tunings, on_paths = _list_runs(workflow, maker, resolver)
        variables = maker.variables()
        for _, place, own in workflow.report:
            with at(place):
                known = [*INPUT_VARIABLES, *OUTCOME_VARIABLES, *variables, PROBLEM, "sweep"]
                require_known(
                    "variable", own.variables(), [name for name in known if not name.startswith("trace_")]
                )
        settings = (value for solver in workflow.solvers for _, value in solver.parameters)
        summaries = [value.summary for value in settings if isinstance(value, Numbers)]
        notes = list(dict.fromkeys(filter(None, [*workflow.notes, *summaries, *resolver.notes])))
        if not planned and not tunings:
            raise InputError(f"no solver fits any problem. {' '.join(notes)} Try 'auto'.")
    saves_solution = SolutionRule(workflow.save_solution, on_paths)
    stored = StoredRuns(folder, saves_solution, {}, token := uuid.uuid4().hex, workflow.redoes_disturbed)
    runs, rows = [run for run, _ in planned], [row for _, row in planned]
    missing = list(_attempts(runs, stored))
    needed = [attempt.run for attempt in missing] + [own.run for t in tunings for own in (t.trial, *t.finals)]
    sources = dict.fromkeys(source for run in needed for source in run.problem.sources)
    report = [(key, own.model_dump(mode="json", exclude_defaults=True)) for key, _, own in workflow.report]
    versions = package_versions() | _code_commit(workflow)
    plan = Plan(
        folder,
        matrices,
        PlannedRuns(workflow.name, redact(workflow.document.text), versions, rows, variables, report),
        runs,
        stored.records,
        missing,
        notes,
        workflow.exclusive,
        saves_solution,
        workflow.checkpoint_seconds,
        stored.copies,
        tunings,
        token,
        stored.outdated,
        list(filter(stored.staleness.of_store, sources)),
    ).with_tuning_runs(stored=stored)
    if any(run.solver.to_tune for run in plan.runs):
        notes.append(
            f"Tuning adds runs as it goes: up to {workflow.tuning.trials * len(tunings):,} trials in all."
        )
    return replace(plan, missing=missing + plan.missing, notes=notes + stored.notes)


def _code_commit(workflow: Workflow) -> dict[str, str]:
    """Return the commits of the plug-in files and of the workflow's file or script, if git has any."""
    files = [own.address for own in (*workflow.plugins, workflow.document.file) if own and own.is_local]
    if not workflow.document.file and (script := getattr(sys.modules.get("__main__"), "__file__", None)):
        files.append(script)
    commits = ", ".join(sorted({commit_of(Path(file)) for file in files} - {""}))
    return {"code_commit": commits} if commits else {}


def _list_runs(
    workflow: Workflow, maker: RowMaker, resolver: ProblemResolver
) -> tuple[list[PlannedRun], list[Tuning], frozenset[str]]:
    """Return the runs of the solvers whose settings are given, the others' tunings, and the ids on paths."""
    planned, tunings, notes = [], [], resolver.notes
    matrices: dict[str, str] = {}  # by run id
    labelled: dict[tuple[str, str], tuple[str, ProblemChoice]] = {}
    references = References(workflow.problems)
    on_paths: dict[tuple[ProblemChoice | None, SolverChoice, int], RunSpec] = {}
    for written in workflow.problems:
        resolve = functools.cache(functools.partial(resolver.resolve, written))
        problem, values = resolve(workflow.seeds[0])
        problem_id, other = labelled.setdefault(
            (problem_label(values), values["start"]), (problem.problem_id, written)
        )
        if problem_id != problem.problem_id and (written.label or other.label):
            raise InputError(
                f"{other.place} and {written.place}: two different problems have the label "
                f"{values['matrix']!r}. Give each a label of its own."
            )
        has_box_qp_file = any(source.has_linear for source in problem.sources)
        references.add(written, values, has_box_qp_file)
        subject = (
            values["matrix"] if values["kind"] == DEFAULT_KIND else f"{values['matrix']} ({values['kind']})"
        )
        for solver in workflow.solvers:
            if reason := objection(solver.method, problem.structure, solver.parameters):
                # The label shows the settings, which matter only if they are the cause.
                is_for_all_settings = unmet_needs(solver.method, problem.structure) or (
                    problem.structure.family and problem.structure.family not in solver.method.accepts
                )
                name = solver.name if is_for_all_settings else maker.solvers[solver]["solver_label"]
                notes.append(f"Left out: {name} on {subject}, as {reason}.")
                continue
            own = []
            for seed in [*workflow.seeds, trial_seed(workflow.seeds)] if solver.to_tune else workflow.seeds:
                instance, row = resolve(seed) if written.seeded_by_run else (problem, values)
                if written.seeded_by_run:
                    references.add(written, row, has_box_qp_file)
                run = _after(
                    on_paths.get((written.previous, solver, seed)),
                    RunSpec(instance, solver, seed),
                    written.place,
                )
                if written.is_on_path:
                    on_paths[written, solver, seed] = run
                if run.run_id in matrices:
                    notes.append(
                        f"Left out: {solver.name} on {subject} repeats runs on {matrices[run.run_id]}."
                    )
                else:
                    matrices[run.run_id] = values["matrix"]
                    own.append(PlannedRun(run, maker.row(run, row, written)))
            if not solver.to_tune:
                planned += own
            elif own[1:]:
                trial = PlannedRun(own[-1].run, own[-1].row | {"role": "trial"})
                tunings.append(Tuning(workflow.tuning, trial, own[:-1]))
    notes += references.notes()
    # A problem has its reference in every table, even in one that only gives it another start point.
    for run, row in [*planned, *(own for tuning in tunings for own in (tuning.trial, *tuning.finals))]:
        if row["problem_id"] in references.by_problem_id:
            row["reference"] = references.by_problem_id[row["problem_id"]]
            # A problem on a graph reports a count, so a negative reference can only be an objective.
            if row["reference"] < 0 and run.problem.structure.tags.has("vertices"):
                row.update(maker.declared_values(NO_TAGS))
    return planned, tunings, frozenset(run.run_id for run in on_paths.values())


def _after(previous: RunSpec | None, run: RunSpec, place: str) -> RunSpec:
    """Return the run with the solution of `previous`, if there is one, as its start."""
    if previous is None:
        return run
    if (before := previous.problem.structure.n) != (n := run.problem.structure.n):
        raise InputError(
            f"{place}: warm_start: x has {before:,} entries at one point of a path, and {n:,} at the next. "
            "Choose an axis along which n stays the same."
        )
    return replace(run, previous=previous.run_id)


def _attempts(runs: Iterable[RunSpec], stored: StoredRuns) -> Iterator[Attempt]:
    for run in runs:
        if not run.solver.to_tune and ((record := stored.find(run)) is None or record.failed):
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
