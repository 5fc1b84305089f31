"""What a reader found in a file, and how it came to it."""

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
# The version is part of the ids of the runs on a file. When a change gives some files another matrix than
# an earlier release did, raise this, and have the readers return it for those files alone.
LATEST_VERSION = 2
_MOST_COLUMNS_SHOWN = 6


class FileContent(NamedTuple):
    format: Format
    values: Any  # A data set has its labels in column 0.
    details: str = ""  # for the summary: what was used and what was ignored
    labels: Labels | None = None
    linear: Vector | None = None  # the c of a BoxQP file
    warnings: Sequence[str] = ()
    version: int = 1

    @property
    def is_binary(self) -> bool:
        return self.format in ("mat", "npz", "npy")

    @property
    def is_data(self) -> bool:
        return self.format in ("libsvm", "table")

    @property
    def is_checked(self) -> bool:
        """Whether `values` is a well-formed CSR array of floats, which nobody else holds."""
        return not self.is_binary and self.format not in ("dense", "boxqp")

    def summary(self, name: str) -> str:
        """The line that tells the user how a text file was read. It is empty for a binary file."""
        if self.is_binary:
            return ""
        rows, columns = (*self.values.shape, 1)[:2]
        size = f"{rows} x {columns - self.is_data}"
        return f"Read {name} as {NAMES[self.format]}, {size}{': ' if self.details else ''}{self.details}."


def shown_columns(columns: Sequence[int], names: Sequence[str]) -> str:
    """Columns as a message shows them: by name, or else by number from 1."""
    shown = [repr(names[k][:40]) if k < len(names) and names[k] else str(k + 1) for k in columns]
    if len(shown) > _MOST_COLUMNS_SHOWN:
        shown[_MOST_COLUMNS_SHOWN - 1 :] = [f"{len(shown) - _MOST_COLUMNS_SHOWN + 1:,} more"]
    return f"columns {', '.join(shown[:-1])} and {shown[-1]}" if shown[1:] else f"column {shown[0]}"
