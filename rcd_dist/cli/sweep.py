"""`rcd init`, `rcd run` and `rcd cancel`."""

import shlex
from dataclasses import replace
from importlib.resources import files
from typing import Annotated

from typer import Argument, Context, Exit, Option

from rcd_dist.base.terminal import printable
from rcd_dist.cli.options import Out, Scheduler, SchedulerFile, TlsCaFile, TlsCert, TlsKey, Wait, Workers
from rcd_dist.cli.results import show_results
from rcd_dist.cli.startup import import_xarray
from rcd_dist.errors import InputError, file_errors


def init(
    file: Annotated[str, Argument(help="The file to write, or a folder for it.")] = "sweep.toml",
) -> None:
    """Write a starter workflow."""
    from rcd_dist.storage.location import Location

    target = Location.of(file)
    if not target.name.lower().endswith(".toml"):
        target /= "sweep.toml"
    with file_errors(f"write {target}"):
        if target.exists():
            raise InputError(f"{target} exists, and is left as it is. Name another file.")
        target.write(files(__package__).joinpath("starter.toml").read_bytes())
    print(printable(f"Wrote {target}. Run it with: rcd run {shlex.quote(str(target))}"))


def run(
    context: Context,
    workflow: Annotated[
        str, Argument(help="A TOML file, as `rcd init` writes, or an archive from `rcd pack`.")
    ],
    out: Annotated[
        str | None, Option(metavar="DIR_OR_URL", help="Where results go. Default: results/NAME.")
    ] = None,
    matrices: Annotated[
        str | None, Option(metavar="DIR_OR_URL", help="Where matrices are kept for reuse. Default: in OUT.")
    ] = None,
    scheduler: Scheduler = None,
    scheduler_file: SchedulerFile = None,
    tls_ca_file: TlsCaFile = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    wait: Wait = None,
    workers: Workers = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Check all input and show the plan; write nothing.")
    ] = False,
    detach: Annotated[
        bool, Option("--detach", help="Return once the sweep is under way, and leave it running.")
    ] = False,
    redo_disturbed: Annotated[
        bool, Option("--redo-disturbed", help="Also repeat the runs that other work on the machine slowed.")
    ] = False,
) -> None:
    """Run a sweep. Running it again does only the runs that are missing."""
    from rcd_dist.base.progress import Display
    from rcd_dist.cli.detaching import run_detached
    from rcd_dist.cli.dry_run import show_plan
    from rcd_dist.cluster.choice import ClusterChoice
    from rcd_dist.cluster.existing import TlsFiles
    from rcd_dist.sweep import runner
    from rcd_dist.sweep.archive import is_archive, unpacked
    from rcd_dist.sweep.planning.workflow import read_workflow

    tls = TlsFiles.if_given(tls_ca_file, tls_cert, tls_key)
    if is_archive(workflow):
        if dry_run or detach or matrices:
            raise InputError("an archive takes none of --dry-run, --detach and --matrices. Leave them out.")
        parsed, out = context.with_resource(unpacked(workflow, out, Display().say))
    else:
        parsed = read_workflow(workflow)
    parsed = replace(parsed, redoes_disturbed=redo_disturbed)
    cluster = ClusterChoice(None, scheduler, workers, scheduler_file, tls, wait, parsed.cluster)
    if dry_run:
        plan = runner.plan_sweep(parsed, out, matrices)
        show_plan(plan, cluster)
        if cluster.is_local:
            plan.require_memory()
        runner.require_resources(plan, cluster)
        return
    import_xarray()
    if not detach:
        dataset = runner.run_sweep(parsed, out, matrices, cluster, Display())
    elif (dataset := run_detached(parsed, out, matrices, cluster, context.obj)) is None:
        return
    assert dataset is not None
    show_results(dataset)
    if dataset["status"].isin(["failed", "pending"]).any():
        raise Exit(1)


def cancel(out: Out) -> None:
    """Stop a running sweep, as Ctrl-C would. Finished runs and checkpoints are kept."""
    from rcd_dist.results import attaching
    from rcd_dist.results.folder import load_results
    from rcd_dist.storage.location import Location

    folder = Location.of(out)
    if attaching.cancel(folder):
        print(printable(f"The sweep in {folder} has stopped. The same `rcd run` does the rest."))
    else:
        load_results(out)  # A mistyped folder is an error.
        print(printable(f"No sweep is running in {folder}."))
