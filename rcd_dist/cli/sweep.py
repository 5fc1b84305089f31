"""`rcd init` and `rcd run`."""

import shlex
from importlib.resources import files
from typing import Annotated

from typer import Argument, Exit, Option

from rcd_dist.cli.options import Scheduler, Workers
from rcd_dist.cli.results import show_results
from rcd_dist.errors import InputError, file_errors
from rcd_dist.terminal import printable


def init(
    file: Annotated[str, Argument(help="The file to write, or a folder for it.")] = "sweep.toml",
) -> None:
    """Write a starter workflow."""
    from rcd_dist.location import Location

    target = Location.of(file)
    if not target.name.lower().endswith(".toml"):
        target /= "sweep.toml"
    with file_errors(f"write {target}"):
        if target.exists():
            raise InputError(f"{target} exists, and is left as it is. Name another file.")
        target.write(files(__package__).joinpath("starter.toml").read_bytes())
    print(printable(f"Wrote {target}. Run it with: rcd run {shlex.quote(str(target))}"))


def run(
    workflow: Annotated[str, Argument(help="A TOML file; `rcd init` writes one.")],
    out: Annotated[
        str | None, Option(metavar="DIR_OR_URL", help="Where results go. Default: results/NAME.")
    ] = None,
    matrices: Annotated[
        str | None, Option(metavar="DIR_OR_URL", help="Where matrices are kept for reuse. Default: in OUT.")
    ] = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Check all input and show the plan; write nothing.")
    ] = False,
) -> None:
    """Run a sweep. Run again, it does only what is missing."""
    from rcd_dist.sweep import runner

    if dry_run:
        from rcd_dist.cli.plan import show_plan
        from rcd_dist.sweep.cluster import ClusterChoice
        from rcd_dist.sweep.workflow import read_workflow

        cluster = ClusterChoice(scheduler=scheduler, workers=workers)
        plan = runner.plan_sweep(read_workflow(workflow), out, matrices, import_files=False)
        show_plan(plan, cluster)
        runner.require_resources(plan, cluster)
        return
    dataset = runner.run(workflow, out, scheduler=scheduler, workers=workers, matrices=matrices)
    show_results(dataset)
    if dataset["status"].isin(["failed", "pending"]).any():
        raise Exit(1)
