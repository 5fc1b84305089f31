"""Writing a solution to a file of the user's, in the format that its name asks for."""

import csv
import io
from pathlib import Path

import numpy as np

from rcd_dist.errors import InputError, file_errors
from rcd_dist.kernels.arrays import Vector
from rcd_dist.location import Location
from rcd_dist.matrices.formats.dense import LABELLED_HEADER
from rcd_dist.problems.labels import Labels
from rcd_dist.spreadsheets import as_cell


def save_vector(file: Location, x: Vector, labels: Labels | None) -> Location | None:
    """Returns the further file that has the labels, where the format has no place for them."""
    suffix, content = Path(file.name).suffix.lower(), io.BytesIO()
    if labels and suffix not in (".npy", ".mtx"):
        _write(file, _labelled_table(x, labels, suffix))
        return None
    if suffix == ".npy":
        np.save(content, x)
    else:
        header = f"%%MatrixMarket matrix array real general\n{x.size} 1" if suffix == ".mtx" else ""
        np.savetxt(content, x, fmt="%.17g", header=header, comments="")
    beside = file.parent / f"{file.name}.labels.txt"
    is_in_the_way = labels and not _may_replace(beside, file, labels)
    _write(file, content.getvalue())
    if not labels:
        return None
    if is_in_the_way:
        raise InputError(
            f"x is in {file}, without its labels: {beside} was not made here, and would be lost. "
            "Move it away, or name another file."
        )
    _write(beside, labels.text)
    return beside


def _may_replace(beside: Location, file: Location, labels: Labels) -> bool:
    """The user did not name it. It is ours if it has one label for each entry of the vector beside it."""
    with file_errors(f"read {beside}"):
        if (earlier := beside.read()) in (None, labels.text):
            return True
        opening = (file.read() or b"")[:200]
    count = (earlier or b"").count(b"\n")
    return any(size.encode() in opening for size in (f"'shape': ({count},)", f"general\n{count} 1\n"))


def _labelled_table(x: Vector, labels: Labels, suffix: str) -> bytes:
    text, names = io.StringIO(), labels.to_list()
    writer = csv.writer(text, delimiter="," if suffix == ".csv" else "\t", lineterminator="\n")
    writer.writerow(LABELLED_HEADER)
    writer.writerows(
        zip(map(as_cell, names) if suffix in (".csv", ".tsv") else names, x.tolist(), strict=True)
    )
    return text.getvalue().encode()


def _write(file: Location, content: bytes) -> None:
    with file_errors(f"write {file}"):
        file.write(content)
