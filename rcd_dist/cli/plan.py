"""What `rcd run --dry-run` prints."""

from collections import defaultdict

from rcd_dist.cluster.choice import ClusterChoice
from rcd_dist.memory import format_bytes
from rcd_dist.sweep.plan import Plan
from rcd_dist.terminal import counted, make_console, make_table, printable, say


def show_plan(plan: Plan, cluster: ClusterChoice) -> None:
    by_problem = defaultdict(list)
    for run, row in zip(plan.runs, plan.roster.rows, strict=True):
        by_problem[run.problem, " with B = ".join(filter(None, [row["matrix"], row.get("matrix_b")]))].append(
            run
        )
    missing = {attempt.run.run_id for attempt in plan.missing}
    table = make_table(["matrix"], ["n", "runs", "to do", "memory", "disk", "stored"])
    for (problem, label), runs in by_problem.items():
        table.add_row(
            printable(label),
            f"{problem.A.facts.n:,}",
            f"{len(runs):,}",
            f"{sum(run.run_id in missing for run in runs):,}",
            format_bytes(max(run.memory for run in runs)),
            format_bytes(sum(source.facts.nbytes for source in problem.sources)),
            "yes" if all(source.is_stored for source in problem.sources) else "no",
        )
    console = make_console()
    console.print(table)
    for line in (
        f"Solvers: {'; '.join(dict.fromkeys(row['solver_label'] for row in plan.roster.rows))}",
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
        return f"{line} with one thread."
    workers = cluster.local_workers(plan.width, plan.worker_memory)
    return f"{line}, {format_bytes(workers * plan.worker_memory)} for {counted(workers, 'local worker')}."
