"""A whole sweep: plan it, do what is missing, and write the dataset."""

from contextlib import suppress
from typing import TYPE_CHECKING

import xarray as xr

from rcd_dist.base.progress import Display
from rcd_dist.cluster.choice import ClusterChoice
from rcd_dist.errors import InputError, OutageError, StoreTimeoutError, file_errors
from rcd_dist.matrices.sources import FileImport
from rcd_dist.results.dataset import assemble
from rcd_dist.results.folder import ResultsFolder
from rcd_dist.results.lease import Lease
from rcd_dist.results.naming import default_folder
from rcd_dist.storage.location import Location, Place
from rcd_dist.sweep.execution import execute
from rcd_dist.sweep.planning.plan import Plan, machine_room, make_plan, require_disk
from rcd_dist.sweep.planning.workflow import Workflow, read_workflow
from rcd_dist.sweep.site import Site

if TYPE_CHECKING:
    from distributed import Client, Security

_KEPT = "Finished runs are kept; the same command does the rest."


def run(
    workflow: Place,
    out: Place | None = None,
    client: "Client | None" = None,
    *,
    scheduler: str | None = None,
    scheduler_file: Place | None = None,
    security: "Security | None" = None,
    workers: int | None = None,
    wait: float | None = None,
    matrices: Place | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Do the runs of a workflow file that `out` lacks, and return the dataset of all of them.

    `out` is results/NAME unless given, and `matrices`, where matrices are stored and reused, is inside it.
    The work goes to `client`; or to the scheduler with that address or file, over TLS with `security`; or
    to `workers` local processes. With none of these, it goes to the workflow's [cluster], or a local one.
    `wait` is the most seconds to go without a worker.

    A run that raises becomes a `failed` row. Bad input, and a store or cluster that fails, raise InputError.
    """
    parsed = read_workflow(workflow)
    cluster = ClusterChoice(client, scheduler, workers, scheduler_file, security, wait, parsed.cluster)
    return run_sweep(parsed, out, matrices, cluster, Display(progress))


def run_sweep(
    workflow: Workflow, out: Place | None, matrices: Place | None, cluster: ClusterChoice, display: Display
) -> xr.Dataset:
    folder, shelf = _places(workflow, out, matrices)
    with Lease(folder.location, display.say) as lease, Site(cluster, folder.location, shelf, display) as site:
        plan = make_plan(workflow, folder, shelf, site.import_file)
        site.end_imports()
        require_resources(plan, cluster)
        for line in (*plan.notes, plan.headline):
            display.say(line)
        try:
            folder.write_planned_runs(plan.planned_runs)
            with site, file_errors("go on with the sweep"):
                execute(plan, site)
        except BaseException as error:
            if isinstance(error, KeyboardInterrupt):
                display.say(f"Interrupted. {_KEPT}")
            if not isinstance(error, StoreTimeoutError):
                with suppress(InputError):  # It would hide the first error.
                    _write_dataset(plan, lease, display)
            if isinstance(error, OutageError):
                raise type(error)(f"{error} {_KEPT}") from None
            raise
        return _write_dataset(plan, lease, display)


def plan_sweep(workflow: Workflow, out: Place | None, matrices: Place | None) -> Plan:
    """Without writing anything."""
    return make_plan(workflow, *_places(workflow, out, matrices), FileImport.check, is_dry=True)


def require_resources(plan: Plan, cluster: ClusterChoice) -> None:
    """All that can be refused before a cluster is there."""
    if cluster.is_local:
        if all(run.memory > machine_room() for run in plan.runs):
            plan.require_memory()
        plan = plan.fitting(machine_room())
    elif cluster.to_be_made and plan.missing:
        cluster.to_be_made.find_class()
    require_disk(plan.new_disk, plan.matrices)


def _places(workflow: Workflow, out: Place | None, matrices: Place | None) -> tuple[ResultsFolder, Location]:
    with file_errors("read results"):
        folder = ResultsFolder(default_folder(workflow.name) if out is None else Location.of(out))
    shelf = folder.location / "matrices" if matrices is None else Location.of(matrices)
    for place in (folder.location, shelf):
        require_disk(0, place)
    folder.require_ours()
    return folder, shelf


def _write_dataset(plan: Plan, lease: Lease, display: Display) -> xr.Dataset:
    folder = plan.folder
    records = folder.read_records(known=plan.records)
    dataset = assemble(plan.planned_runs, records)
    lease.confirm()
    with file_errors(f"write to {folder.location}"):
        folder.tidy(run_id for run_id, record in records.items() if not record.failed)
    folder.write_dataset(dataset)
    display.say(f"Results: {folder.dataset}")
    return dataset
