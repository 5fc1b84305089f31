"""`Format`, which describes a file format, and `FileContent`, which its reader returns."""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any, NamedTuple

from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.matrices.formats.catalogue import FORMATS
from rcd_dist.matrices.formats.unpacked import UnpackedFile
from rcd_dist.problems.inputs.labels import Labels

# The highest `FileContent.version`. That version is part of the id of every run on a file. If a change makes
# some files give another matrix than in an earlier release, raise this number, and have the readers return it
# for those files only. Runs on other files then keep their ids.
LATEST_VERSION = 3
_MAX_COLUMNS_SHOWN = 6


class Format(NamedTuple):
    """A file format. It has `recognises`, `guess` or both, by which `detection.py` finds it."""

    title: str  # for messages, such as "a Gset graph"
    description: str  # one line, for the manual
    read: Callable[[UnpackedFile], "FileContent"]
    # Whether the start of the file, or what the caller asks of it, settles that it is in this format.
    recognises: Callable[[UnpackedFile], bool] | None = None
    # Reads a file that no format recognises, or returns None if it does not fit. Similar formats share one.
    guess: Callable[[UnpackedFile], "FileContent | None"] | None = None
    # Whether `recognises` looks for magic bytes or a banner, and so overrules `unsupported.py`.
    has_signature: bool = False
    is_binary: bool = False
    is_data: bool = False  # whether it holds a data set
    gives_csr: bool = False  # whether its values are a new, well-formed CSR array of floats
    reads_parquet: bool = False  # whether a Parquet table can stand in for it


def format_named(name: str) -> Format:
    module, _, attribute = FORMATS[name].definition.partition(":")
    found: Format = getattr(import_module(module, __package__), attribute)
    return found


def all_formats() -> dict[str, Format]:
    return {name: format_named(name) for name in FORMATS}


class FileContent(NamedTuple):
    format_name: str
    values: Any  # A SciPy or NumPy array. A data set has its y in column 0.
    details: str = ""  # for the summary: what was used and what was ignored
    labels: Labels | None = None  # the names of the rows, such as a graph's nodes
    linear: Vector | None = None  # the c of a BoxQP file
    warnings: Sequence[str] = ()
    version: int = 1  # the first version of the readers that gave this matrix; see LATEST_VERSION

    @property
    def format(self) -> Format:
        return format_named(self.format_name)

    def summary(self, name: str) -> str:
        """Return the line that tells the user how a text file was read, or "" for a binary file."""
        if self.format.is_binary:
            return ""
        rows, columns = (*self.values.shape, 1)[:2]
        size = f"{rows} x {columns - 1 if self.format.is_data else columns}"
        return f"Read {name} as {self.format.title}, {size}{': ' if self.details else ''}{self.details}."


def shown_columns(columns: Sequence[int], names: Sequence[str]) -> str:
    """Describe columns for a message: by name where they have one, and otherwise by number from 1."""
    shown = [repr(names[k][:40]) if k < len(names) and names[k] else str(k + 1) for k in columns]
    if len(shown) > _MAX_COLUMNS_SHOWN:
        shown[_MAX_COLUMNS_SHOWN - 1 :] = [f"{len(shown) - _MAX_COLUMNS_SHOWN + 1:,} more"]
    return f"columns {', '.join(shown[:-1])} and {shown[-1]}" if shown[1:] else f"column {shown[0]}"
