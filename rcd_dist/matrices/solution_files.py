"""Writing a solution x to a file, in the format that the file's suffix asks for."""

import csv
import hashlib
import io
from pathlib import Path

import numpy as np

from rcd_dist.base.spreadsheets import as_cell
from rcd_dist.errors import InputError, file_errors
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.matrices.formats.matrix.plain_array import LABELLED_HEADER
from rcd_dist.problems.inputs.labels import Labels
from rcd_dist.storage.location import Location


def save_vector(file: Location, x: Vector, labels: Labels | None) -> Location | None:
    """Write x as .npy, .mtx, Parquet or else as text, with the labels of its entries if there are any.

    The first two formats have no place for labels, so these go to FILE.labels.txt. Return that second file,
    or None if none was needed.
    """
    suffix, content = Path(file.name).suffix.lower(), io.BytesIO()
    if suffix in (".parquet", ".pq"):
        _write(file, _parquet_table(x, labels))
        return None
    if labels and suffix not in (".npy", ".mtx"):
        _write(file, _labelled_table(x, labels, suffix))
        return None
    if suffix == ".npy":
        np.save(content, x)
    else:
        header = f"%%MatrixMarket matrix array real general\n{x.size} 1" if suffix == ".mtx" else ""
        np.savetxt(content, x, fmt="%.17g", header=header, comments="")
    labels_file = file.parent / f"{file.name}.labels.txt"
    is_in_the_way = labels and not _back_up_labels(labels_file, file, labels)
    _write(file, content.getvalue())
    if not labels:
        return None
    if is_in_the_way:
        raise InputError(
            f"x is in {file}, without its labels: {labels_file} was not made here, and would be lost. "
            "Move it away, or name another file."
        )
    _write(labels_file, labels.text)
    return labels_file


def _back_up_labels(labels_file: Location, file: Location, labels: Labels) -> bool:
    """Return whether the labels file `labels_file` may be overwritten, after backing it up if need be.

    Other labels count as those of an earlier x if their number is the length of the vector now in `file`.
    They may have been edited, so a copy is kept. Any other file is the user's own, and must be left alone.
    """
    with file_errors(f"read {labels_file}"):
        earlier = labels_file.read()
        if earlier is None or earlier == labels.text:
            return True
        header, count = (file.read() or b"")[:200], earlier.count(b"\n")
    if not any(size.encode() in header for size in (f"'shape': ({count},)", f"general\n{count} 1\n")):
        return False
    _write(file.parent / f"{file.name}.labels.{hashlib.sha256(earlier).hexdigest()[:8]}.txt", earlier)
    return True


def _labelled_table(x: Vector, labels: Labels, suffix: str) -> bytes:
    text, names = io.StringIO(), labels.to_list()
    writer = csv.writer(text, delimiter="," if suffix == ".csv" else "\t", lineterminator="\n")
    writer.writerow(LABELLED_HEADER)
    writer.writerows(
        zip(map(as_cell, names) if suffix in (".csv", ".tsv") else names, x.tolist(), strict=True)
    )
    return text.getvalue().encode()


def _parquet_table(x: Vector, labels: Labels | None) -> bytes:
    import pyarrow as pa
    from pyarrow import parquet

    columns = [labels.to_list(), x] if labels else [x]
    parquet.write_table(pa.table(columns, names=LABELLED_HEADER[-len(columns) :]), content := io.BytesIO())
    return content.getvalue()


def _write(file: Location, content: bytes) -> None:
    with file_errors(f"write {file}"):
        file.write(content)
