"""Putting a report together, and writing it into a sweep's folder."""

from collections.abc import Iterator
from importlib.resources import files

import jinja2
import xarray as xr

from rcd_dist.base.terminal import printable
from rcd_dist.errors import InputError, file_errors
from rcd_dist.report import plot_sections, table_sections
from rcd_dist.report.comparison import Comparison
from rcd_dist.report.folder import PAGE, replace_report
from rcd_dist.report.headline import headline
from rcd_dist.report.local_solutions import runs_with_distinct_solutions
from rcd_dist.report.paper_section import paper_section
from rcd_dist.report.parts import Section, Table
from rcd_dist.results.folder import is_dataset, load_results
from rcd_dist.storage.location import Location, PathOrUrl

DEFAULT_PLOTS = 6
_ROWS_ON_A_PAGE = 500


def write_report(out: PathOrUrl, *, plots: int = DEFAULT_PLOTS) -> str:
    """Write an HTML report that compares the solvers of a sweep, and return the path of its page.

    The report goes into the folder ``report`` in `out`. It has the page ``index.html``, each plot as PDF
    and PNG, and each table as CSV and LaTeX. The sweep need not have finished. The files of an earlier
    report are replaced, and any other file in that folder is left alone.

    Parameters
    ----------
    out : str or path-like
        The folder or URL that the sweep writes to. If it is a ``results.zarr``, the report goes beside it.
    plots : int, default 6
        The most plots that one section draws. The section on scaling divides this number among the swept
        parameters and rounds up, so it may draw more. The tables always cover all runs.

    Returns
    -------
    str
        The path or URL of ``index.html``.

    Raises
    ------
    InputError
        If `out` holds no results, or if `plots` is not a whole number of at least 0. Also if the report
        would overwrite a file that you have added or edited; nothing is written then.

    See Also
    --------
    plot_convergence, plot_scaling, plot_profile, plot_solutions : Draw one plot on axes of your own.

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
    """
    if type(plots) is not int or plots < 0:
        raise InputError(f"plots = {plots!r}: it should be a count, 0 or more.")
    dataset, top = load_results(out), Location.of(out)
    # If `out` is a results.zarr, write beside it: zarr warns about unknown files inside a store.
    folder = (top.parent if is_dataset(top) else top) / "report"
    contents = dict(report_files(dataset, plots))
    with file_errors(f"write {folder}"):
        replace_report(folder, contents)
    return str(folder / PAGE)


def report_files(dataset: xr.Dataset, plots: int) -> Iterator[tuple[str, bytes]]:
    """Yield each file's relative path and content. The page is last, so it never links to a missing file."""
    comparison = Comparison(dataset)
    sections = _sections(comparison, plots)
    for section in sections:
        for part in section.parts:
            yield from part.files()
    yield PAGE, _page(comparison, sections).encode()


def _sections(comparison: Comparison, plots: int) -> list[Section]:
    differing_runs = runs_with_distinct_solutions(comparison.runs)
    return [
        headline(comparison, set(differing_runs["the case"])),
        *paper_section(comparison),
        table_sections.runs_section(comparison),
        table_sections.failures_section(comparison),
        *plot_sections.convergence_section(comparison, plots),
        *plot_sections.scaling_section(comparison, plots),
        *plot_sections.profiles_section(comparison, plots),
        *plot_sections.solutions_section(comparison, differing_runs, plots),
        table_sections.provenance_section(comparison),
    ]


def _page(comparison: Comparison, sections: list[Section]) -> str:
    assets = files(__package__) / "page"
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["printable"] = printable
    environment.tests["table"] = lambda part: isinstance(part, Table)
    template, style, script = (
        (assets / name).read_text(encoding="utf-8") for name in ("template.html", "style.css", "tables.js")
    )
    return environment.from_string(template).render(
        name=comparison.name, sections=sections, style=style, script=script, page_rows=_ROWS_ON_A_PAGE
    )
