"""Running a whole sweep: make the plan, do the runs that are missing, and write the dataset."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, cast

from rcd_dist.base.progress import Display
from rcd_dist.base.terminal import counted
from rcd_dist.cluster.choice import ClusterChoice
from rcd_dist.errors import file_errors
from rcd_dist.matrices.sources import FileImport
from rcd_dist.results.attaching import attach
from rcd_dist.results.default_folder import default_folder
from rcd_dist.results.folder import ResultsFolder, load_results
from rcd_dist.results.lease import Lease, holders
from rcd_dist.results.outcomes import failure_lines
from rcd_dist.storage.location import Location, PathOrUrl
from rcd_dist.sweep.detaching import hand_over
from rcd_dist.sweep.execution import complete
from rcd_dist.sweep.planning.plan import Plan, machine_room, make_plan, require_disk
from rcd_dist.sweep.planning.staleness import has_changed_reads
from rcd_dist.sweep.planning.workflow import Workflow, read_workflow
from rcd_dist.sweep.session import Session
from rcd_dist.sweep.stored_workflow import store_workflow

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client, Security


def run(
    workflow: PathOrUrl | Mapping[str, Any],
    out: PathOrUrl | None = None,
    client: Client | None = None,
    *,
    scheduler: str | None = None,
    scheduler_file: PathOrUrl | None = None,
    security: Security | None = None,
    workers: int | None = None,
    wait: float | None = None,
    matrices: PathOrUrl | None = None,
    progress: bool = True,
    redo_disturbed: bool = False,
) -> xr.Dataset:
    """Run the sweep that a workflow describes, and return its results.

    A sweep has one run for each combination of problem, solver and seed. Each run is stored in `out` as it
    finishes, so calling this again does only the runs that are new, failed or were interrupted. If
    ``rcd run --detach`` has started the same sweep, this waits for it.

    Give at most one of `client`, `scheduler`, `scheduler_file` and `workers`. With none of them, the runs
    go to the cluster in the workflow's ``[cluster]`` table or, without that table, to local processes. A
    script that calls this needs no ``__main__`` guard, unless the script is also a plug-in.

    Parameters
    ----------
    workflow : str, path-like or dict
        The path or URL of a TOML file, such as ``rcd init`` writes, or a dict with the same keys. A dict may
        also hold NumPy and SciPy arrays, tuples (X, y), and classes and functions of your own. Its paths are
        relative to the working directory.
    out : str or path-like, optional
        The folder or URL for the results. Every worker must be able to read and write there. The default
        is ``results/NAME``, where NAME is the workflow's name. A dict without a name takes that of `out`,
        or else "sweep".
    client : distributed.Client, optional
        A running, synchronous client whose cluster does the runs. It is left open.
    scheduler : str, optional
        The address of a running Dask scheduler, such as ``"tcp://HOST:8786"``.
    scheduler_file : str or path-like, optional
        The file that ``dask scheduler --scheduler-file`` wrote, in place of the address.
    security : distributed.Security, optional
        The TLS settings for `scheduler` or `scheduler_file`.
    workers : int, optional
        The number of local worker processes to start; fewer start if they would not fit in memory. By
        default, as many runs go at once as the cores and the memory allow, and built-in runs on a large
        matrix share it as threads of one process.
    wait : float, optional
        How many seconds the cluster may be without a worker before the sweep stops. The default is 60, or
        no limit while workers have been requested from a batch queue. A local cluster gets at least 60.
    matrices : str or path-like, optional
        The folder or URL where generated and imported matrices are kept for reuse. Several sweeps can
        share one. The default is the folder ``matrices`` in `out`.
    progress : bool, default True
        Whether to show progress and notes on standard error. If runs fail, their number and the first error
        are shown in any case.
    redo_disturbed : bool, default False
        Whether to repeat the finished runs that are `disturbed` too.

    Returns
    -------
    xarray.Dataset
        One row, along the dimension `run`, for every run of the workflow, including those that an earlier
        call finished. A run that raised an exception has the `status` ``"failed"``, and the error in
        `message`. See `load_results` for the other variables.

    Raises
    ------
    InputError
        If the workflow, a file that it names or an argument is invalid, if another sweep is writing to
        `out`, or if the cluster cannot be reached or is lost. Finished runs are kept.
    StorageError
        If a disk or an object store fails. This is a subclass of `InputError`.

    See Also
    --------
    load_results : Read the results again, also while the sweep runs.
    write_report : Compare the solvers in tables and plots.
    solve : Solve one problem, with no cluster.

    Examples
    --------
    Run two solvers from two seeds each on a random matrix:

    >>> from pathlib import Path
    >>> import rcd_dist
    >>> _ = Path("sweep.toml").write_text('''
    ... seeds = 2
    ... [[problem]]
    ... A = { generator = "random_regular", n = 100 }
    ... [[solver]]
    ... name = ["2cd", "dc"]
    ... ''')
    >>> dataset = rcd_dist.run("sweep.toml", out="results")
    >>> dataset[["solver", "seed", "status"]].to_pandas().values.tolist()
    [['2cd', 0, 'converged'], ['2cd', 1, 'converged'], ['dc', 0, 'converged'], ['dc', 1, 'converged']]

    Use a matrix and a metric of your own:

    >>> import numpy as np
    >>> workflow = {
    ...     "problem": {"A": np.ones((4, 4)), "label": "ones"},
    ...     "metrics": {"largest": lambda x, problem: x.max()},
    ... }
    >>> round(rcd_dist.run(workflow, out="ones")["largest"].item(), 3)
    0.25
    """
    parsed = read_workflow(workflow, "sweep" if out is None else Location.of(out).name)
    parsed = replace(parsed, redoes_disturbed=redo_disturbed)
    cluster = ClusterChoice(client, scheduler, workers, scheduler_file, security, wait, parsed.cluster)
    dataset = cast("xr.Dataset", run_sweep(parsed, out, matrices, cluster, Display(progress)))
    _show_failures(dataset)
    return dataset


def _show_failures(dataset: xr.Dataset) -> None:
    runs = dataset.drop_dims("sample").isel(run=dataset["status"] == "failed")
    if failed := runs.to_dataframe().to_dict("records"):
        count = f"Warning: {len(failed):,} of {counted(dataset.sizes['run'], 'run')} failed."
        Display().say("\n".join([count, *failure_lines(failed, most=1)]))


def run_sweep(
    workflow: Workflow,
    out: PathOrUrl | None,
    matrices: PathOrUrl | None,
    cluster: ClusterChoice,
    display: Display,
    detach: bool = False,
) -> xr.Dataset | None:
    """Do the work of `run` for a parsed workflow.

    With `detach`, a running cluster takes the sweep over, and the result is None. With any other cluster, the
    caller must be a background process, which others may then attach to.
    """
    folder, matrix_folder = resolve_folders(workflow, out, matrices)
    # The workflow's identity reads every input file, so it is taken only if there is a detached sweep.
    may_attach = not detach and any(holder.detached for holder in holders(folder.location))
    if may_attach and attach(folder, workflow.identity, display):
        records = folder.read_records()
        if not has_changed_reads(records[run_id] for run_id in folder.planned_ids() & records.keys()):
            return load_results(folder.location.address)
    with Lease(folder.location, display.say) as lease:
        in_background = detach and not cluster.is_running
        on_connect = partial(lease.mark_detached, workflow.identity) if in_background else lambda: None
        with Session(cluster, lease, matrix_folder, display, on_connect=on_connect) as session:
            plan = make_plan(workflow, folder, matrix_folder, session.import_file)
            session.end_imports()
            require_resources(plan, cluster)
            for line in (*plan.notes, plan.headline):
                display.say(line)
            plan.store()
            store_workflow(workflow, plan)
            if detach and cluster.is_running and plan.missing:
                hand_over(plan, session, workflow.identity)
                return None
            return complete(plan, session)


def plan_sweep(workflow: Workflow, out: PathOrUrl | None, matrices: PathOrUrl | None) -> Plan:
    """Return the plan of a sweep without writing anything, as for a dry run."""
    return make_plan(workflow, *resolve_folders(workflow, out, matrices), FileImport.check, is_dry=True)


def require_resources(plan: Plan, cluster: ClusterChoice) -> None:
    """Make the checks of memory, disk space and the cluster class that need no running cluster.

    On a local cluster, a lack of memory is an error only if no run fits. Otherwise, the runs that are too
    large fail individually later.
    """
    if cluster.is_local:
        if all(run.memory > machine_room() for run in plan.runs):
            plan.require_memory()
        plan = plan.fitting(machine_room())
    elif cluster.to_be_made and plan.missing:
        cluster.to_be_made.find_class()
    require_disk(plan.new_disk, plan.matrices)


def resolve_folders(
    workflow: Workflow, out: PathOrUrl | None, matrices: PathOrUrl | None
) -> tuple[ResultsFolder, Location]:
    """Return the folders for the results and for the matrices, after checking that they can be used."""
    with file_errors("read results"):
        folder = ResultsFolder(default_folder(workflow.name) if out is None else Location.of(out))
    matrix_folder = folder.location / "matrices" if matrices is None else Location.of(matrices)
    for place in (folder.location, matrix_folder):
        require_disk(0, place)
    folder.require_no_foreign_files()
    return folder, matrix_folder
