"""Putting a report together, and writing it into a folder."""

from collections.abc import Iterator, Sequence
from functools import partial

import xarray as xr

from rcd_dist.base.forking import results_of
from rcd_dist.errors import InputError, file_errors
from rcd_dist.report.analysis.comparison import Comparison
from rcd_dist.report.analysis.local_solutions import runs_with_distinct_solutions
from rcd_dist.report.folder import PAGE, replace_report
from rcd_dist.report.page.rendering import render_page
from rcd_dist.report.sections import plots as plot_sections
from rcd_dist.report.sections import tables as table_sections
from rcd_dist.report.sections.own import own_section
from rcd_dist.report.sections.paper import paper_section
from rcd_dist.report.sections.parts import Plot, Section, Table
from rcd_dist.report.sections.references import reference_section
from rcd_dist.report.sections.solutions import solutions_section
from rcd_dist.report.sections.standings import headline
from rcd_dist.report.sections.timeline import timeline_section
from rcd_dist.report.sections.tuning import tuning_section
from rcd_dist.results.folder import load_results
from rcd_dist.results.schema import RANKING_COSTS
from rcd_dist.results.zarr_dataset import is_dataset
from rcd_dist.storage.location import Location, PathOrUrl

DEFAULT_PLOTS = 6


def write_report(
    out: PathOrUrl | Sequence[PathOrUrl] | xr.Dataset,
    *,
    plots: int = DEFAULT_PLOTS,
    to: PathOrUrl | None = None,
    measure: str = "seconds",
) -> str:
    """Write an HTML report that compares the solvers of a sweep, and return the path of its page.

    The report has the page ``index.html``, each plot as PDF and PNG, and each table as CSV and LaTeX. The
    sweep need not have finished. The files of an earlier report are replaced, and any other file in the
    report's folder is left alone.

    Parameters
    ----------
    out : str, path-like, list of these, or xarray.Dataset
        The folder or URL that the sweep writes to. A list gives one report of several sweeps. A dataset,
        such as a selection from that of `load_results`, gives a report of its runs.
    plots : int, default 6
        The most plots that one section draws. The section on scaling divides this number among the swept
        parameters and rounds up, so it may draw more. The tables always cover all runs.
    to : str or path-like, optional
        The folder or URL for the report, which a dataset or several sweeps need. By default it is the folder
        ``report`` in `out`, or beside `out` if that is a ``results.zarr``.
    measure : {"seconds", "cpu_seconds", "iterations", "products", "nfev", "njev"}, default "seconds"
        The cost by which the standings rank the solvers. Convergence plots and profiles then show it too.

    Returns
    -------
    str
        The path or URL of ``index.html``.

    Raises
    ------
    InputError
        If `out` holds no results, if `to` is needed and missing, if `plots` is not a whole number of at
        least 0, or if a solver has not counted `measure`. Also if the report would overwrite a file that you
        have added or edited; nothing is written then.

    See Also
    --------
    plot_convergence, plot_scaling, plot_profile, plot_data_profile, plot_solutions : Draw one plot.

    Examples
    --------
    >>> from pathlib import Path
    >>> import rcd_dist
    >>> _ = Path("sweep.toml").write_text('''
    ... [[problem]]
    ... A = { generator = "random_regular", n = 100 }
    ... ''')
    >>> _ = rcd_dist.run("sweep.toml", out="results")
    >>> page = Path(rcd_dist.write_report("results"))
    >>> sorted(file.name for file in page.parent.glob("[a-z]*"))
    ['figures', 'index.html', 'tables']

    A report of some of the runs:

    >>> dataset = rcd_dist.load_results("results")
    >>> rcd_dist.write_report(dataset.isel(run=dataset["seed"] == 0), plots=0, to="first-seed")
    'first-seed/index.html'
    """
    if type(plots) is not int or plots < 0:
        raise InputError(f"plots = {plots!r}: it should be a count, 0 or more.")
    folder = _default_folder(out) if to is None else Location.of(to)
    dataset = out if isinstance(out, xr.Dataset) else load_results(out)
    contents = dict(report_files(dataset, plots, measure))
    with file_errors(f"write {folder}"):
        replace_report(folder, contents)
    return str(folder / PAGE)


def _default_folder(out: PathOrUrl | Sequence[PathOrUrl] | xr.Dataset) -> Location:
    if isinstance(out, xr.Dataset):
        raise InputError('a dataset has no folder for its report. Name one, as in to="report".')
    if isinstance(out, Sequence) and not isinstance(out, str):
        raise InputError(
            "a report of several sweeps needs a folder of its own. Name one with --to DIR, or to= in Python."
        )
    top = Location.of(out)
    with file_errors(f"read {top}"):
        # If `out` is a results.zarr, write beside it: zarr warns about unknown files inside a store.
        return (top.parent if is_dataset(top) else top) / "report"


def report_files(dataset: xr.Dataset, plots: int, measure: str = "seconds") -> Iterator[tuple[str, bytes]]:
    """Yield each file's relative path and content. The page is last, so it never links to a missing file."""
    comparison = Comparison(dataset, measure)
    runs = comparison.runs
    if measure != "seconds" and len(lacking := runs[runs["is solved"] & runs[RANKING_COSTS[measure]].isna()]):
        solver, problem = lacking[["the solver", "the problem"]].iloc[0]
        raise InputError(
            f"the {measure} of {solver} on {problem} are not counted. Choose another measure, or pass "
            "write_report a dataset without such runs."
        )
    if comparison.runs.empty:
        raise InputError("these runs are all trials of a tuning. Select their final runs too.")
    sections = _sections(comparison, plots)
    jobs = [partial(_files_of, part) for section in sections for part in section.parts]
    page, *parts = results_of([partial(_page, comparison, sections), *jobs])
    for files in (*parts, page):
        yield from files


def _page(comparison: Comparison, sections: list[Section]) -> list[tuple[str, bytes]]:
    return [(PAGE, render_page(comparison, sections).encode())]


def _files_of(part: Table | Plot) -> list[tuple[str, bytes]]:
    return list(part.files())


def _sections(comparison: Comparison, plots: int) -> list[Section]:
    differing_runs = runs_with_distinct_solutions(comparison.runs)
    return [
        headline(
            comparison, set(differing_runs.loc[differing_runs["the direction"] != "neither", "the case"])
        ),
        *own_section(comparison),
        *reference_section(comparison, plots),
        *paper_section(comparison),
        *tuning_section(comparison, plots),
        *plot_sections.convergence_section(comparison, plots),
        *plot_sections.scaling_section(comparison, plots),
        *plot_sections.profiles_section(comparison, plots),
        *solutions_section(comparison, differing_runs, plots),
        *timeline_section(comparison, plots),
        table_sections.failures_section(comparison),
        table_sections.provenance_section(comparison),
        table_sections.runs_section(comparison),
    ]
