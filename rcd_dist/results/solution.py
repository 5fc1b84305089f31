"""The x of a run, where the workflow asks for it."""

import re
import zipfile
import zlib
from typing import Any

import numpy as np
import pandas as pd

from rcd_dist.errors import InputError, file_errors, write_outages
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.inputs.labels import Labels
from rcd_dist.storage.checksums import require_known_format
from rcd_dist.storage.location import Location, Place

FORMAT_VERSION = 1
FOLDER = "solutions"


def solution_file(out: Location, run_id: str) -> Location:
    return out / FOLDER / f"{run_id}.npz"


def write_solution(out: Location, run_id: str, x: Vector, labels: Labels | None) -> None:
    target = solution_file(out, run_id)
    arrays: dict[str, Any] = {"x": x, "format_version": FORMAT_VERSION}
    if labels:
        arrays["labels"] = np.frombuffer(labels.text, np.uint8)
    with write_outages(target), target.writing() as file:
        np.savez(file, **arrays)


def load_solution(out: Place, run_id: Any, *, labelled: bool = False) -> Any:
    """The x that a run returned. Its workflow must have had `save_solution = true`.

    With `labelled`, it is a pandas Series, whose index has an edge list's own names for its nodes.
    """
    x, labels = read_solution(out, run_id)
    return pd.Series(x, labels.to_list() if labels else None, name="x").rename_axis("node") if labelled else x


def read_solution(out: Place, run_id: Any) -> tuple[Vector, Labels | None]:
    ids = np.asarray(run_id).ravel()  # It may come straight from the dataset.
    if ids.size != 1 or not re.fullmatch("[0-9a-f]{24}", str(ids[0])):
        raise InputError(f"{run_id!r:.60} is no run id. Take one from the dataset's `run_id`.")
    folder = Location.of(out)
    source = solution_file(folder, str(ids[0]))
    with file_errors(f"read {source}"):
        if not source.exists():
            raise InputError(
                f"{folder} has no solution of the run {ids[0]}. Put save_solution = true at the top of its "
                "workflow, and run that again."
            )
        with source.open() as file:
            try:
                archive = np.load(file)
                version, x = int(archive["format_version"]), np.asarray(archive["x"], np.float64)
                labels = Labels(archive["labels"].tobytes()) if "labels" in archive else None
            except (EOFError, LookupError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error) as error:
                raise InputError(
                    f"{source} is damaged ({error}). Delete it, and run the sweep again."
                ) from None
    require_known_format(version, FORMAT_VERSION, source)
    return x, labels
