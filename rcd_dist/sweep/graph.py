"""Turning a plan's missing runs into tasks, with their priorities and dependencies."""

import math
from collections import defaultdict
from functools import partial

from rcd_dist.cluster.task import Task
from rcd_dist.solvers.driver.resources import threads_of
from rcd_dist.sweep.building import build_tasks
from rcd_dist.sweep.planning.plan import Plan
from rcd_dist.sweep.planning.solver_choices import SolverChoice
from rcd_dist.sweep.planning.specification import Attempt, ProblemSpec, RunSpec
from rcd_dist.sweep.worker.tasks import RunSettings, do_runs

MOST_TASKS = 20_000  # In a larger sweep, several seeds share a task.
# Dask takes some milliseconds for a task. So runs that should be shorter than the first number go in small
# batches too, as far as each thread still gets enough tasks to end at the same time as the others.
_SHORT_SECONDS, _LARGEST_SHORT_BATCH, _LEAST_TASKS_PER_THREAD = 0.05, 8, 200
_ITERATIONS_PER_DIGIT = 15
_SECONDS_PER_ITERATION, _SECONDS_PER_BYTE = 2e-5, 2e-10

RunTasks = dict[Task, list[Attempt]]


def make_tasks(plan: Plan, repairs: int, may_batch: bool, threads: int = 0) -> tuple[list[Task], RunTasks]:
    """Return the tasks that build matrices, and those that do runs. `repairs` is as in `RunSettings`.

    The problem with the longest run comes first. Each problem's runs stay together, longest first, so that a
    worker loads it once. Runs come before builds, which therefore never keep a finished matrix waiting. A run
    on a path has the task of the run before it as its last dependency, unless that run has finished.
    `threads` counts those of the cluster, or is 0 if it may still grow.
    """
    grid: dict[ProblemSpec, dict[SolverChoice, list[Attempt]]] = defaultdict(lambda: defaultdict(list))
    for attempt in plan.missing:
        grid[attempt.run.problem][attempt.run.solver].append(attempt)
    problems = [sorted(solvers.values(), key=_longest_first) for solvers in grid.values()]
    problems.sort(key=lambda groups: _longest_first(groups[0]))

    # A matrix of one block takes a moment, and gives the user first results while large ones are built.
    ranks = {
        source.store: rank
        for rank, groups in enumerate(problems)
        for source in groups[0][0].run.problem.sources
    }
    ordered = sorted(plan.builds, key=lambda build: (len(build.blocks) > 1, ranks[build.store]))
    builds = {
        build.store: build_tasks(build, -len(plan.missing) - rank, plan.token)
        for rank, build in enumerate(ordered)
    }

    runs, batch_size = RunTasks(), math.ceil(len(plan.missing) / MOST_TASKS) if may_batch else 1
    to_spare = len(plan.missing) // (_LEAST_TASKS_PER_THREAD * threads) if threads and may_batch else 1
    short_batch_size = max(min(to_spare, _LARGEST_SHORT_BATCH), batch_size)
    for groups in problems:
        examples = [group[0].run for group in groups]
        settings = RunSettings(
            plan.folder,
            plan.token,
            plan.checkpoint_seconds,
            repairs,
            layout_bytes=sum(
                {kind: size for run in examples for kind, size in run.layout_bytes.items()}.values()
            ),
            largest_run=max(run.memory for run in examples),
            largest_working=max(run.working_memory for run in examples),
        )
        needed = [
            builds[source.store][-1] for source in set(examples[0].problem.sources) if source.store in builds
        ]
        for run, group in zip(examples, groups, strict=True):
            function = partial(do_runs, settings, run.problem, run.solver)
            needs = math.inf if plan.exclusive else threads_of(run.solver.parameters)
            is_short = _estimated_seconds(run) < _SHORT_SECONDS and not run.has_users_code
            size = short_batch_size if is_short else batch_size
            # In a batch, the failure of one seed would end the paths of the others.
            size = 1 if any(own.run_id in plan.saves_solution.on_paths for own, _ in group) else size
            for batch in (group[start : start + size] for start in range(0, len(group), size)):
                name = batch[0].run.run_id + (f"-{len(batch)}" if batch[1:] else "")
                seeds = (
                    [
                        (own.seed, own.run_id, number, own.previous, plan.saves_solution(own.run_id))
                        for own, number in batch
                    ],
                )
                task = Task(
                    f"solve_{run.solver.name}", name, function, seeds, needed, -len(runs), needs, run.memory
                )
                runs[task] = batch
    by_id = {batch[0].run.run_id: task for task, batch in runs.items()}
    for task, batch in runs.items():
        if previous := by_id.get(batch[0].run.previous):
            task.dependencies = [*task.dependencies, previous]
    return [task for tasks in builds.values() for task in tasks], runs


def _longest_first(group: list[Attempt]) -> float:
    return -_estimated_seconds(group[0].run)


def _estimated_seconds(run: RunSpec) -> float:
    """Estimate a run's time from its size and stop rules. It can be far out, and only orders the runs."""
    stop = run.solver.stop
    digits = max(-math.log10(tol), 1) if (tol := max(stop.tol, stop.ftol or 0, stop.xtol or 0)) else math.inf
    iterations = min(stop.max_iter, _ITERATIONS_PER_DIGIT * digits)
    seconds = iterations * (_SECONDS_PER_ITERATION + _SECONDS_PER_BYTE * run.problem.nbytes)
    return min(seconds, stop.timeout or math.inf)
