"""A whole sweep: plan it, do what is missing, and write the dataset."""

import re
from collections.abc import Callable
from functools import partial

import xarray as xr
from distributed import Client

from rcd_dist.errors import file_errors
from rcd_dist.location import Location, Place
from rcd_dist.matrices.sources import MatrixSource
from rcd_dist.matrices.store import revoke
from rcd_dist.results.dataset import assemble
from rcd_dist.sweep.building import build_matrices
from rcd_dist.sweep.cluster import ClusterChoice
from rcd_dist.sweep.dispatch import dispatch, record_failure, require_shared_folder
from rcd_dist.sweep.plan import Plan, make_plan, require_disk
from rcd_dist.sweep.progress import Display
from rcd_dist.sweep.workflow import Workflow, read_workflow


def run(
    workflow: Place,
    out: Place | None = None,
    client: Client | None = None,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    matrices: Place | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Do the runs of a workflow file that `out` lacks, and return the dataset of all of them.

    `out` is results/NAME unless given, and `matrices`, where matrices are stored and reused, is inside it.
    The work goes to `client`, or to the scheduler at that address, or else to `workers` local processes.
    A run that raises becomes a `failed` row. Bad input raises InputError.
    """
    cluster, display = ClusterChoice(client, scheduler, workers), Display(progress)
    replan = partial(plan_sweep, read_workflow(workflow), out, matrices, import_files=True)
    plan = replan()
    require_resources(plan, cluster)
    for line in (*plan.notes, plan.headline):
        display.say(line)
    plan.folder.write_roster(plan.roster)
    try:
        if plan.missing:
            _complete(plan, replan, cluster, display)
    except KeyboardInterrupt:
        display.say("Interrupted. Finished runs are kept; the same command does the rest.")
        raise
    finally:
        dataset = assemble(plan.roster, plan.folder.read_records())
        plan.folder.write_dataset(dataset)
        display.say(f"Results: {plan.folder.dataset}")
    return dataset


def plan_sweep(workflow: Workflow, out: Place | None, matrices: Place | None, import_files: bool) -> Plan:
    if out is None:
        out = "results/" + (re.sub(r"[^\w.-]+", "_", workflow.name).strip(".")[:80] or "sweep")
    return make_plan(
        workflow, Location.of(out), None if matrices is None else Location.of(matrices), import_files
    )


def require_resources(plan: Plan, cluster: ClusterChoice) -> None:
    """All that can be refused before a cluster is there."""
    if cluster.is_local:
        plan.require_memory()
    require_disk(plan.new_disk, plan.matrices)


def _complete(plan: Plan, replan: Callable[[], Plan], cluster: ClusterChoice, display: Display) -> None:
    with (
        cluster.connect(plan.width, plan.worker_memory, display) as client,
        file_errors("go on with the sweep"),
    ):
        require_shared_folder(client, plan.folder)
        limits = [
            worker["memory_limit"] for worker in client.scheduler_info(n_workers=-1)["workers"].values()
        ]
        if limits and all(limits):
            plan.require_memory(max(limits), "the largest worker")
        damaged = [source for source in _build_and_run(client, plan, display) if source.can_be_remade]
        for source in damaged:
            display.say(f"The matrix store {source.store} is damaged. Making it again.")
            revoke(source.store)
        if damaged:
            _build_and_run(client, replan(), display)


def _build_and_run(client: Client, plan: Plan, display: Display) -> set[MatrixSource]:
    errors = build_matrices(client, plan.builds, display) if plan.builds else {}
    ready = []
    for spec in plan.missing:
        if causes := [errors[source.store] for source in spec.problem.sources if source.store in errors]:
            record_failure(spec, plan.folder, RuntimeError(f"its matrix could not be built: {causes[0]}"))
        else:
            ready.append(spec)
    return dispatch(client, ready, plan.folder, display)
