"""`rcd status` and `rcd export`."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rcd_dist.base.terminal import counted, make_console, say
from rcd_dist.cli.options import Out
from rcd_dist.cli.startup import import_xarray

if TYPE_CHECKING:
    import xarray as xr


def show_results(dataset: "xr.Dataset", out: str | None = None) -> None:
    """Print the summary. With the folder `out`, print the failures' tracebacks too."""
    from rcd_dist.report.analysis.comparison import Comparison
    from rcd_dist.report.terminal_summary import reference_tables, remarks, summary_table, tracebacks

    console, comparison = make_console(), Comparison(dataset)
    console.print(summary_table(comparison))
    for table in reference_tables(comparison):
        console.print("", table)
    for line in (*remarks(comparison), *(tracebacks(comparison, out) if out else ())):
        say(console, line)


def status(out: Out) -> None:
    """Show whether a sweep is running, and its results so far, with the traceback of each failure."""
    from rcd_dist.results.attaching import describe_activity
    from rcd_dist.results.folder import ResultsFolder, load_results
    from rcd_dist.storage.location import Location

    folder = ResultsFolder(Location.of(out))
    is_running, activity = describe_activity(folder.location)
    # A sweep writes its plan only when it has imported its files.
    if not is_running or folder.planned_runs.exists():
        import_xarray()
        show_results(load_results(out), str(folder.location))
    say(make_console(), activity)


def export(
    out: Out,
    file: Annotated[str, Argument(help="The file to write: .csv or .parquet.")],
    traces: Annotated[
        bool, Option("--traces", help="A row for each trace sample, not for each run.")
    ] = False,
    solution: Annotated[
        str | None, Option(metavar="RUN_ID", help="This run's saved x, as `rcd solve --save-x` writes it.")
    ] = None,
) -> None:
    """Write a sweep's results as CSV or Parquet, or one run's saved x."""
    from rcd_dist.matrices.solution_files import save_vector
    from rcd_dist.report.analysis.export import export_table, runs_table, traces_table
    from rcd_dist.results.folder import load_results
    from rcd_dist.results.solution import read_solution
    from rcd_dist.storage.location import Location

    if solution is not None:
        labels_file = save_vector(Location.of(file), *read_solution(out, solution))
        labels = f", and its labels to {labels_file}" if labels_file else ""
        say(make_console(stderr=True), f"Wrote x to {Location.of(file)}{labels}.")
        return
    table = (traces_table if traces else runs_table)(load_results(out))
    export_table(table, Location.of(file))
    say(make_console(stderr=True), f"Wrote {counted(len(table), 'row')} to {Location.of(file)}.")
