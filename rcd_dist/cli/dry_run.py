"""What `rcd run --dry-run` prints."""

from collections import defaultdict

from rcd_dist.base.memory import format_bytes
from rcd_dist.base.terminal import make_console, make_table, printable, say
from rcd_dist.cluster.choice import ClusterChoice
from rcd_dist.results.schema import problem_label
from rcd_dist.sweep.planning.local_clusters import local_parts
from rcd_dist.sweep.planning.plan import Plan


def show_plan(plan: Plan, cluster: ClusterChoice) -> None:
    by_problem = defaultdict(list)
    for run, row in zip(plan.runs, plan.planned_runs.rows, strict=True):
        by_problem[problem_label(row)].append(run)
    missing = {attempt.run.run_id for attempt in plan.missing}
    table = make_table(["matrix"], ["n", "runs", "to do", "memory", "disk", "stored"])
    for label, runs in by_problem.items():
        sources = {source for run in runs for source in run.problem.sources}
        table.add_row(
            printable(label),
            f"{runs[0].problem.structure.n:,}",
            f"{len(runs):,}",
            f"{sum(run.run_id in missing or bool(run.solver.to_tune) for run in runs):,}",
            format_bytes(max(run.memory for run in runs)),
            format_bytes(sum(source.facts.nbytes for source in sources)),
            "yes" if all(source.is_stored for source in sources) else "no",
        )
    console = make_console()
    console.print(table)
    for line in (
        f"Solvers: {'; '.join(dict.fromkeys(row['solver_label'] for row in plan.planned_runs.rows))}",
        *plan.notes,
        plan.headline,
        _memory_line(plan, cluster),
        f"Projected disk: up to {format_bytes(plan.new_disk)} more. "
        f"Results go to {plan.folder.location}, matrices to {plan.matrices}.",
    ):
        say(console, line)


def _memory_line(plan: Plan, cluster: ClusterChoice) -> str:
    if not plan.missing:
        return "Projected memory: none, as no cluster will start."
    line = f"Projected memory: {format_bytes(plan.worker_memory)} for a worker"
    if not cluster.is_local:
        return f"{line} that does one run at a time."
    totals = []
    for part, size in local_parts(plan, cluster):
        further = (size.threads - 1) * max(attempt.run.working_memory for attempt in part.missing)
        totals.append(f"{format_bytes(size.workers * (part.worker_memory + further))} for {size}")
    return f"{line}, {', and then '.join(totals)}."
