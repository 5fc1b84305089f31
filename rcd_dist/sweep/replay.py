"""Doing one of a sweep's runs again, in this process and without storing anything."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from rcd_dist.base.tracebacks import plugin_errors
from rcd_dist.errors import InputError, at, file_errors
from rcd_dist.matrices.sources import FileImport
from rcd_dist.problems.inputs.vectors import Numbers
from rcd_dist.results.folder import ResultsFolder
from rcd_dist.results.schema import problem_label
from rcd_dist.solvers.dispatch import objection
from rcd_dist.solvers.driver.run import run_solver
from rcd_dist.solvers.result import Result
from rcd_dist.storage.location import Location
from rcd_dist.sweep.planning.problems import ProblemResolver
from rcd_dist.sweep.planning.rows import RowMaker, warm_start_label
from rcd_dist.sweep.planning.specification import RunSpec
from rcd_dist.sweep.planning.staleness import has_changed_reads
from rcd_dist.sweep.planning.workflow import Workflow, read_workflow
from rcd_dist.sweep.stored_workflow import load_workflow
from rcd_dist.sweep.worker.tasks import warm_start


class LeftOutError(InputError):
    """The run's solver does not fit its problem, so there is nothing to debug."""


def find_run(out: Location, run_id: str, say: Callable[[str], None]) -> RunSpec:
    """Return the run of the latest workflow whose id starts with `run_id`."""
    folder = ResultsFolder(out)
    with file_errors(f"read {out}"):
        if (planned := folder.read_planned_runs()) is None:
            raise InputError(f"there is no sweep in {out}. Name the --out folder of an `rcd run`.")
    rows = [row for row in planned.rows if row["run_id"].startswith(run_id)]
    if len(rows) != 1:
        raise InputError(
            f"{len(rows) or 'no'} runs in {out} have an id that starts with {run_id!r:.60}. Take one from "
            "`rcd status`, or from the dataset's `run_id`."
        )
    document, matrices = load_workflow(folder, planned.workflow)
    run = _run_of(rows[0], read_workflow(document), matrices)
    identity = run.identity
    if previous := rows[0].get("previous_run_id"):
        start = Numbers(warm_start(previous, folder))
        run = replace(run, problem=replace(run.problem, start=start, has_default_start=False))
    say(f"Replaying {rows[0]['solver_label']} on {problem_label(rows[0])}, seed {run.seed}.")
    # A file's code and data are read afresh, so that a fix or a breakpoint can be tried. A dict's are stored.
    record = folder.read_records().get(rows[0]["run_id"])
    stored = record.specification if record and document.file else {}
    is_edited = any(
        own != identity.get(key) for key, own in stored.items() if key not in ("tuning", "previous")
    )
    if is_edited or (record and has_changed_reads([record])):
        say("Note: its code or input has changed since the sweep, so the result may differ.")
    return run


@plugin_errors()
def _run_of(row: dict[str, Any], workflow: Workflow, matrices: Location) -> RunSpec:
    """Find a run by its labels, as an edit to a plug-in changes its id."""
    maker = RowMaker(workflow)

    def is_row(values: dict[str, Any]) -> bool:
        start = warm_start_label(values["start"]) if row.get("previous_run_id") else values["start"]
        return problem_label(values) == problem_label(row) and start == row["start"]

    resolver = ProblemResolver(maker, matrices, FileImport.check, is_dry=True)
    with at(workflow.document.title):
        candidates = (own for own in workflow.problems if maker.labeller.of_problem(own) == row["matrix"])
        resolved = (resolver.resolve(written, row["seed"]) for written in candidates)
        problem = None
        for found, values in resolved:
            # Two functions may have one name, and then only their ids tell them apart.
            is_same = found.problem_id == row.get("problem_id")
            if is_row(values) and (is_same or problem is None):
                problem = found
                if is_same:
                    break
    solver = next(
        (own for own, label in maker.labeller.solvers.items() if label == row["solver_label"]), None
    )
    if problem is None or solver is None:
        raise InputError("the workflow no longer has this run. Run the sweep again, and take the new id.")
    if solver.to_tune:
        settings = dict(zip(solver.to_tune, (row[name] for name in row["tuned"].split()), strict=True))
        if None in settings.values():
            raise InputError("this run's settings are not tuned yet. Finish the sweep first.")
        solver = solver.tuned(settings, {rule: row[rule] for rule in ("max_iter", "timeout")}, "")
    if not all(source.is_stored for source in problem.sources):
        raise InputError(f"this run's input is not stored in {matrices}. Run the sweep again.")
    return RunSpec(problem, solver, row["seed"])


def replay(run: RunSpec) -> Result:
    """Do the run as a worker would, but let its errors through."""
    with file_errors("read the run's input"):
        loaded = {source: source.read() for source in run.problem.sources}
    problem, start = run.problem.build(loaded)
    solver = run.solver
    if reason := objection(solver.method, problem.structure, solver.parameters, is_built=True):
        raise LeftOutError(f"this run is left out, as {reason}. Replay another.")
    return run_solver(
        problem, solver.method, solver.parameters, solver.stop, run.seed, start=start, metrics=solver.metrics
    )
