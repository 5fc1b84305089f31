"""`rcd report` and `rcd watch`."""

from contextlib import suppress
from typing import Annotated

from typer import Argument, Option

from rcd_dist.base.terminal import make_console, say
from rcd_dist.cli.options import Out
from rcd_dist.cli.startup import import_xarray


def report(
    out: Annotated[list[str], Argument(metavar="OUT...", help="The folder or URL of each sweep.")],
    to: Annotated[
        str | None,
        Option(metavar="DIR", help="The folder for the report. Default, for one sweep: OUT/report."),
    ] = None,
    plots: Annotated[
        int | None, Option(metavar="N", help="The most plots in each section. Default: 6.")
    ] = None,
    measure: Annotated[
        str,
        Option(
            metavar="COST", help="What to rank by: seconds, cpu_seconds, iterations, products, nfev or njev."
        ),
    ] = "seconds",
) -> None:
    """Write an HTML page that compares the solvers, with its figures and tables as files."""
    import_xarray()
    from rcd_dist.report.writing import DEFAULT_PLOTS, write_report

    sweeps = out[0] if len(out) == 1 else out
    page = write_report(sweeps, plots=DEFAULT_PLOTS if plots is None else plots, to=to, measure=measure)
    say(make_console(), page)


def watch(
    out: Out,
    port: Annotated[
        int | None, Option(metavar="N", help="The port. Default: 8790, or a free one if that is taken.")
    ] = None,
    host: Annotated[
        str | None, Option(metavar="ADDRESS", help="Where to listen, as in a container. Default: 127.0.0.1.")
    ] = None,
) -> None:
    """Serve a live page of a sweep to this machine only, until Ctrl-C."""
    from rcd_dist.report.page.live import LivePage
    from rcd_dist.report.page.server import open_server
    from rcd_dist.storage.location import Location

    page, messages = LivePage(Location.of(out)), make_console(stderr=True)
    why_empty = page.why_empty()
    with open_server(page, port, host) as server, suppress(KeyboardInterrupt):
        if why_empty:
            say(messages, f"Warning: {why_empty} Waiting for one.")
        say(make_console(), server.url)
        say(messages, "The page refreshes by itself. Ctrl-C ends this command, and leaves the sweep alone.")
        server.serve_forever()
