"""`FileContent`, which every reader returns: the values in a file, and a record of how they were read."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.matrices.formats.options import Format
from rcd_dist.problems.inputs.labels import Labels

NAMES: dict[Format, str] = {
    "mtx": "a Matrix Market file",
    "hb": "a Harwell-Boeing file",
    "mat": "a .mat file",
    "npz": "an .npz file",
    "npy": "an .npy file",
    "dense": "a dense array",
    "edges": "an edge list",
    "dimacs": "a DIMACS graph",
    "metis": "a METIS graph",
    "gset": "a Gset graph",
    "boxqp": "a BoxQP file",
    "libsvm": "a LIBSVM file",
    "table": "a table",
}
# The highest `FileContent.version`. That version is part of the id of every run on a file. If a change makes
# some files give another matrix than in an earlier release, raise this number, and have the readers return it
# for those files only. Runs on other files then keep their ids.
LATEST_VERSION = 3
_MAX_COLUMNS_SHOWN = 6


class FileContent(NamedTuple):
    format: Format
    values: Any  # A SciPy or NumPy array. A data set has its y in column 0.
    details: str = ""  # for the summary: what was used and what was ignored
    labels: Labels | None = None  # the names of the rows, such as a graph's nodes
    linear: Vector | None = None  # the c of a BoxQP file
    warnings: Sequence[str] = ()
    version: int = 1  # the first version of the readers that gave this matrix; see LATEST_VERSION

    @property
    def is_binary(self) -> bool:
        return self.format in ("mat", "npz", "npy")

    @property
    def is_data(self) -> bool:
        return self.format in ("libsvm", "table")

    @property
    def is_checked(self) -> bool:
        """Whether `values` is a well-formed CSR array of floats that is not shared, and so needs no copy."""
        return not self.is_binary and self.format not in ("dense", "boxqp")

    def summary(self, name: str) -> str:
        """Return the line that tells the user how a text file was read, or "" for a binary file."""
        if self.is_binary:
            return ""
        rows, columns = (*self.values.shape, 1)[:2]
        size = f"{rows} x {columns - self.is_data}"
        return f"Read {name} as {NAMES[self.format]}, {size}{': ' if self.details else ''}{self.details}."


def shown_columns(columns: Sequence[int], names: Sequence[str]) -> str:
    """Describe columns for a message: by name where they have one, and otherwise by number from 1."""
    shown = [repr(names[k][:40]) if k < len(names) and names[k] else str(k + 1) for k in columns]
    if len(shown) > _MAX_COLUMNS_SHOWN:
        shown[_MAX_COLUMNS_SHOWN - 1 :] = [f"{len(shown) - _MAX_COLUMNS_SHOWN + 1:,} more"]
    return f"columns {', '.join(shown[:-1])} and {shown[-1]}" if shown[1:] else f"column {shown[0]}"
