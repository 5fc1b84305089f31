"""The public functions that give a sweep's runs as a DataFrame, or as a table for a paper."""

from collections.abc import Mapping, Sequence
from pathlib import PurePosixPath
from typing import Any

import pandas as pd
import xarray as xr

from rcd_dist.errors import InputError, file_errors
from rcd_dist.report.analysis.comparison import Comparison
from rcd_dist.report.analysis.export import runs_table
from rcd_dist.report.analysis.normalising import require_runs
from rcd_dist.report.analysis.solve_results import Results, as_dataset
from rcd_dist.report.sections.own import laid_out
from rcd_dist.results.folder import load_results
from rcd_dist.results.report_tables import Direction, Summary, TableSettings
from rcd_dist.storage.location import Location, PathOrUrl


def load_runs(out: PathOrUrl | Sequence[PathOrUrl] | xr.Dataset) -> pd.DataFrame:
    """Return the runs of one or several sweeps as a flat table, without their traces.

    Parameters
    ----------
    out : str or path-like, a list of these, or xarray.Dataset
        What `load_results` takes, or the dataset that it or `run` has returned.

    Returns
    -------
    pandas.DataFrame
        A row for each run, and a column for each variable. The trials of a tuning have the `role` "trial".

    Examples
    --------
    >>> import rcd_dist
    >>> _ = rcd_dist.run({"seeds": 2, "problem": {"A": {"generator": "banded", "n": 5}}}, out="results")
    >>> rcd_dist.load_runs("results")[["seed", "status"]].values.tolist()
    [[0, 'converged'], [1, 'converged']]
    """
    require_runs(dataset := out if isinstance(out, xr.Dataset) else load_results(out))
    return runs_table(dataset)


def make_table(
    dataset: Results,
    rows: str | Sequence[str],
    columns: str | Sequence[str] | None,
    values: str | Sequence[str],
    summary: Summary = "median",
    to: PathOrUrl | None = None,
    *,
    where: Mapping[str, Any] | None = None,
    formats: Mapping[str, str] | None = None,
    headings: Mapping[str, str] | None = None,
    best: bool | Mapping[str, Direction] = True,
    marker: str = "*",
    means: bool = False,
    caption: str = "",
) -> pd.DataFrame:
    """Lay out any variables of the final runs as a table.

    Parameters
    ----------
    dataset : xarray.Dataset, Result, list or dict
        The results, as for `plot_convergence`.
    rows, columns : str or list of str
        The variables that tell the rows apart, and the groups of columns, such as ``"matrix"`` and
        ``"solver_label"``. ``"problem"`` is the problem's whole label. `columns` may be None.
    values : str or list of str
        The numeric variables to show, your own metrics among them. Each group has a column for each.
    summary : {"median", "mean", "min", "max", "std", "sum"}, default "median"
        How the runs of a cell are combined. An unsolved run counts with the numbers at which it ended.
    to : str or path-like, optional
        A file to write, whose name ends in ``.tex``, ``.csv`` or ``.md``. CSV has the plain numbers.
    where : dict, optional
        Use only the runs in which these variables have these values, or one of a list of them.
    formats : dict of str to str, optional
        A format such as ``".3f"`` for any of `values`.
    headings : dict of str to str, optional
        The text to show in place of a variable's name.
    best : bool or dict of str to {"lower", "higher"}, default True
        The best of the solved cells on the same problems is in bold. True does this for costs, errors and
        the problems' quantity. A dict says for which values, and which way is better.
    marker : str, default "*"
        What follows the numbers of a cell in which not every run is solved.
    means : bool, default False
        Whether to add a last row with the mean of each column. A column with an empty cell has none.
    caption : str, optional
        The text below the table.

    Returns
    -------
    pandas.DataFrame
        The numbers. Its index has `rows`. Its columns have `columns`, and then any of several values.

    Raises
    ------
    InputError
        If a variable is unknown, a value is no number, or `where` selects no run.

    Examples
    --------
    >>> import rcd_dist
    >>> problem = rcd_dist.EiCP([[2, 1], [1, 2]])
    >>> results = [rcd_dist.solve(problem, name) for name in ("2cd", "dc")]
    >>> table = rcd_dist.make_table(results, "n", "solver", ["eigenvalue", "iterations"], to="table.tex")
    >>> round(float(table.loc[2, ("dc", "eigenvalue")]), 6)
    3.0
    """
    given = {"rows": rows, "columns": columns, "values": values, "summary": summary, "caption": caption}
    options = {"where": where or {}, "formats": formats or {}, "headings": headings or {}}
    settings = TableSettings.parse(given | options | {"best": best, "marker": marker, "means": means})
    frame, table = laid_out(Comparison(as_dataset(dataset)), settings, "table")
    if to is not None:
        writers = {".tex": table.latex, ".csv": table.csv, ".md": table.markdown}
        if not (write := writers.get(PurePosixPath((file := Location.of(to)).name).suffix.lower())):
            raise InputError(f"cannot tell the format of {file}. End its name in .tex, .csv or .md.")
        with file_errors(f"write {file}"):
            file.write(write())
    return frame
