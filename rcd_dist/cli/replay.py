"""`rcd replay`."""

import sys
from functools import partial
from typing import Annotated

from typer import Argument, Exit, Option

from rcd_dist.base.terminal import make_console, printable, say
from rcd_dist.cli.options import Out

_SHOWN = (
    "status",
    "message",
    "objective",
    "eigenvalue",
    "residual",
    "iterations",
    "products",
    "nfev",
    "njev",
    "solve_seconds",
)


def replay(
    out: Out,
    run_id: Annotated[str, Argument(help="The run's id, or the start of it.")],
    use_pdb: Annotated[bool, Option("--pdb", help="If the run raises an error, debug it there.")] = False,
) -> None:
    """Do one run of a sweep again, in this process, and store nothing. This runs the sweep's code."""
    import pdb

    from rcd_dist.base.tracebacks import format_traceback
    from rcd_dist.storage.location import Location
    from rcd_dist.sweep import replay as replaying

    run = replaying.find_run(Location.of(out), run_id, partial(say, make_console(stderr=True)))
    try:
        result = replaying.replay(run)
    except replaying.LeftOutError:
        raise
    except (Exception, SystemExit) as error:
        print(printable(format_traceback(error)), file=sys.stderr)
        if use_pdb:
            pdb.post_mortem(error.__traceback__)
        raise Exit(1) from None
    for name, value in [*((name, getattr(result, name)) for name in _SHOWN), *result.metrics.items()]:
        if name in result.metrics or (value != "" and value == value):
            print(printable(f"{name:13} {value}"))
