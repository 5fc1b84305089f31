"""Saving and loading the point x that a run returned, for workflows with `save_solution = true`."""

from __future__ import annotations

import re
import zipfile
import zlib
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
from numpy.typing import NDArray

from rcd_dist.errors import InputError, OutageError, file_errors, write_outages
from rcd_dist.problems.inputs.labels import Labels
from rcd_dist.storage.checksums import require_known_format
from rcd_dist.storage.location import Location, PathOrUrl

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from rcd_dist.kernels.runtime.arrays import Vector

FORMAT_VERSION = 1
FOLDER = "solutions"


def solution_file(out: Location, run_id: str) -> Location:
    return out / FOLDER / f"{run_id}.npz"


def write_solution(out: Location, run_id: str, x: Vector, labels: Labels | None) -> None:
    target = solution_file(out, run_id)
    arrays: dict[str, Any] = {"x": x, "format_version": FORMAT_VERSION, "run_id": run_id}
    if labels:
        arrays["labels"] = np.frombuffer(labels.text, np.uint8)
    with write_outages(target), target.writing() as file:
        np.savez(file, **arrays)


def copy_solution(out: Location, original: str, run_id: str) -> None:
    """Store the solution of the run `original` as that of `run_id` too."""
    try:
        write_solution(out, run_id, *read_solution(out.address, original))
    except OutageError:
        raise
    except InputError:  # A bad file must not stop the sweep. Loading its copy says what is wrong.
        with write_outages(target := solution_file(out, run_id)):
            solution_file(out, original).copy_to(target)


@overload
def load_solution(
    out: PathOrUrl, run_id: str | xr.DataArray, *, labelled: Literal[False] = False
) -> Vector: ...
@overload
def load_solution(out: PathOrUrl, run_id: str | xr.DataArray, *, labelled: Literal[True]) -> pd.Series: ...
@overload
def load_solution(out: PathOrUrl, run_id: str | xr.DataArray, *, labelled: bool) -> Vector | pd.Series: ...
def load_solution(
    out: PathOrUrl, run_id: str | xr.DataArray, *, labelled: bool = False
) -> NDArray[np.float64] | pd.Series:
    """Load the point x that one run of a sweep returned.

    A sweep saves these points only if its workflow has ``save_solution = true``.

    Parameters
    ----------
    out : str or path-like
        The folder or URL that the sweep wrote to.
    run_id : str or xarray.DataArray
        One value of the dataset's variable `run_id`, as a string or as an array with a single element.
    labelled : bool, default False
        Whether to return a pandas Series. Its index holds the labels from the problem's file, such as the
        node names of an edge list. If there are none, it counts from 0.

    Returns
    -------
    numpy.ndarray or pandas.Series
        The point x, of length n. It is a Series if `labelled` is true.

    Raises
    ------
    InputError
        If `run_id` is not a single run id, or if the run's solution was not saved, is damaged or is
        another run's.

    See Also
    --------
    load_results : Load the dataset that lists the runs.

    Examples
    --------
    >>> from pathlib import Path
    >>> import rcd_dist
    >>> _ = Path("sweep.toml").write_text('''
    ... save_solution = true
    ... [[problem]]
    ... A = { generator = "random_regular", n = 100 }
    ... ''')
    >>> dataset = rcd_dist.run("sweep.toml", out="results")
    >>> x = rcd_dist.load_solution("results", dataset["run_id"][0])
    >>> x.shape
    (100,)
    >>> print(f"{x.sum():.6f}")  # The solution of an EiCP lies on the simplex.
    1.000000
    """
    import pandas as pd

    x, labels = read_solution(out, run_id)
    return pd.Series(x, labels.to_list() if labels else None, name="x").rename_axis("node") if labelled else x


def read_solution(out: PathOrUrl, run_id: str | xr.DataArray) -> tuple[Vector, Labels | None]:
    """Return a run's saved x, and the labels of its entries if it has any."""
    ids = np.asarray(run_id).ravel()  # The id may be a DataArray taken straight from the dataset.
    if ids.size != 1 or not re.fullmatch("[0-9a-f]{24}", str(ids[0])):
        raise InputError(f"{run_id!r:.60} is no run id. Take one from the dataset's `run_id`.")
    folder = Location.of(out)
    source = solution_file(folder, str(ids[0]))
    with file_errors(f"read {source}"):
        if not source.exists():
            raise InputError(
                f"{folder} has no solution of the run {ids[0]}. Put save_solution = true at the top of its "
                "workflow, and run that again. A run that has failed or was left out has none."
            )
        with source.open() as file:
            try:
                archive = np.load(file)
                version, x = int(archive["format_version"]), np.asarray(archive["x"], np.float64)
                labels = Labels(archive["labels"].tobytes()) if "labels" in archive else None
                owner = str(archive.get("run_id", ids[0]))  # Older files have no id.
            except (EOFError, LookupError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error) as error:
                raise InputError(
                    f"{source} is damaged ({error}). Delete it, and run the sweep again."
                ) from None
    require_known_format(version, FORMAT_VERSION, source)
    if owner != str(ids[0]):
        raise InputError(
            f"{source} is the solution of another run, {owner}. Delete it, and run the sweep again."
        )
    return x, labels
