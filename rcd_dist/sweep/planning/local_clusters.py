"""Which runs on this machine share a matrix as threads of one worker, and which get a process each."""

from dataclasses import replace
from typing import NamedTuple

from rcd_dist.cluster.choice import ClusterChoice, LocalSize
from rcd_dist.solvers.dispatch import resolve_solver
from rcd_dist.sweep.planning.plan import WORKER_OVERHEAD, Plan
from rcd_dist.sweep.planning.specification import RunSpec

# The bytes from which a problem is always shared, and from which it is if that lets more runs go at once. A
# run on a smaller one spends too much of its time in Python, where threads would wait for each other.
_ALWAYS_SHARED, _SHARED_IF_SHORT = 2 * 10**8, 10**7


class Part(NamedTuple):
    plan: Plan
    size: LocalSize


def local_parts(plan: Plan, cluster: ClusterChoice) -> list[Part]:
    """Split the missing runs into those for threads and those for processes. Each part gets a cluster."""
    examples = {(run.problem, run.solver): run for run, _ in plan.missing}
    wanted = 1 if plan.exclusive else cluster.runs_at_once(len(plan.missing))

    def gains(run: RunSpec) -> bool:
        if run.problem.nbytes < _SHARED_IF_SHORT or not _may_share(run):
            return False
        is_short = cluster.local_size(wanted, WORKER_OVERHEAD + _with_layout(run)).workers < wanted
        return is_short or (run.problem.nbytes >= _ALWAYS_SHARED and not cluster.workers)

    chosen = {key for key, run in examples.items() if wanted > 1 and gains(run)}
    # The points of a path must not be split between the parts.
    on_paths = [run for run, _ in plan.missing if run.run_id in plan.saves_solution.on_paths]
    if not all((run.problem, run.solver) in chosen for run in on_paths):
        chosen -= {(run.problem, run.solver) for run in on_paths}
    shared = replace(
        plan, missing=[own for own in plan.missing if (own.run.problem, own.run.solver) in chosen]
    )
    if len(shared.missing) < 2:
        return [Part(plan, cluster.local_size(plan.width, plan.worker_memory))]
    runs = [examples[key] for key in chosen]
    memory = WORKER_OVERHEAD + max(map(_with_layout, runs))
    further = max(run.working_memory for run in runs)
    size = cluster.local_size(shared.width, memory, further)
    if size.workers == 1:  # A worker that is short of memory does without layouts.
        size = max(
            size, LocalSize(1, cluster.local_size(shared.width, shared.worker_memory, further).threads)
        )
    rest = replace(
        plan, missing=[own for own in plan.missing if (own.run.problem, own.run.solver) not in chosen]
    )
    others = [Part(rest, cluster.local_size(rest.width, rest.worker_memory))] if rest.missing else []
    return [*others, Part(shared, size)]


def _with_layout(run: RunSpec) -> int:
    return run.memory + sum(run.layout_bytes.values())


def _may_share(run: RunSpec) -> bool:
    """Return whether the run has no code of a user or of a library, which may hold the GIL or crash."""
    method = resolve_solver(run.solver.method, run.problem.structure, run.solver.parameters)
    return not (run.has_users_code or method.calling_convention.has_own_loop)
