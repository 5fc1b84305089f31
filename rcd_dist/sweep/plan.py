"""The plan: every run of a workflow, which of them are still to do, and what they will need."""

import functools
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rcd_dist.errors import InputError, at
from rcd_dist.location import Location
from rcd_dist.matrices.blocks import BLOCK_MEMORY, BlockBuild
from rcd_dist.matrices.generators import Generator
from rcd_dist.matrices.sources import MatrixSource, file_source, generated_source
from rcd_dist.memory import format_bytes, require_memory
from rcd_dist.results.dataset import Roster
from rcd_dist.results.folder import ResultsFolder
from rcd_dist.results.record import package_versions
from rcd_dist.solvers.catalogue import SOLVERS
from rcd_dist.sweep.rows import RowMaker
from rcd_dist.sweep.specification import ProblemSpec, RunSpec
from rcd_dist.sweep.workflow import Origin, Workflow
from rcd_dist.terminal import counted

# Python with numba, Dask and zarr loaded, and the buffers of building or loading a matrix.
WORKER_OVERHEAD = 350_000_000 + BLOCK_MEMORY
_BYTES_PER_RUN = 20_000  # a record and a row, with a long trace


@dataclass(frozen=True)
class Plan:
    folder: ResultsFolder
    matrices: Location
    roster: Roster
    runs: list[RunSpec]  # in the roster's order
    missing: list[RunSpec]
    notes: list[str]

    @property
    def unstored(self) -> list[MatrixSource]:
        sources = (source for run in self.missing for source in run.problem.sources)
        return [source for source in dict.fromkeys(sources) if not source.is_stored]

    @property
    def builds(self) -> list[BlockBuild]:
        return [BlockBuild.of(source.generator, source.store) for source in self.unstored if source.generator]

    @property
    def width(self) -> int:
        """The most tasks that could run at once."""
        return max(len(self.missing), sum(len(build.blocks) for build in self.builds))

    @property
    def headline(self) -> str:
        total, to_do = len(self.runs), len(self.missing)
        return f"{self.roster.name}: {counted(total, 'run')}, {total - to_do:,} done, {to_do:,} to do."

    @property
    def worker_memory(self) -> int:
        return WORKER_OVERHEAD + max((run.memory for run in self.missing), default=0)

    @property
    def new_disk(self) -> int:
        """An upper bound: compression saves a little."""
        matrices = sum(source.facts.nbytes for source in self.unstored)
        return matrices + _BYTES_PER_RUN * len(self.missing)

    def require_memory(self, limit: int | None = None, holder: str = "this machine") -> None:
        if self.missing:
            largest = max(self.missing, key=lambda run: run.memory)
            row = self.roster.rows[self.runs.index(largest)]
            require_memory(self.worker_memory, f"{row['solver']} on {row['matrix']}", limit, holder)


def make_plan(workflow: Workflow, out: Location, matrices: Location | None, import_files: bool) -> Plan:
    """Files that are new are read and checked, and with `import_files` stored while they are at hand."""
    folder, matrices = ResultsFolder(out), matrices or out / "matrices"
    folder.require_ours()
    records = folder.read_records()

    @functools.cache
    def source(origin: Origin, symmetrize: str | None) -> MatrixSource:
        if isinstance(origin, Generator):
            return generated_source(origin, matrices)
        return file_source(origin, symmetrize, matrices, import_files)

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
    roster = Roster(workflow.name, workflow.text, package_versions(), list(rows.values()), maker.parameters)
    missing = [run for run in runs if run.run_id not in records or records[run.run_id].failed]
    return Plan(folder, matrices, roster, runs, missing, notes)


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
