"""Options that several commands share."""

import os
from typing import Annotated

from typer import Argument, Context, Option

from rcd_dist.matrices.formats.catalogue import FORMATS


def _or_from_environment(context: Context, address: str | None) -> str | None:
    """Fall back on RCD_SCHEDULER, unless a flag names another cluster. Typer reads given flags first."""
    if address is None and all(context.params.get(flag) is None for flag in ("workers", "scheduler_file")):
        return os.environ.get("RCD_SCHEDULER") or None
    return address


Out = Annotated[str, Argument(metavar="OUT", help="The sweep's folder or URL.")]
Scheduler = Annotated[
    str | None,
    Option(
        metavar="ADDRESS",
        callback=_or_from_environment,
        help="Use the Dask cluster at this address, not a local one. Default: the variable RCD_SCHEDULER.",
    ),
]
SchedulerFile = Annotated[
    str | None, Option(metavar="FILE", help="Use the cluster whose scheduler wrote this file.")
]
TlsCaFile = Annotated[str | None, Option(metavar="PEM", help="For TLS: the certificate authority.")]
TlsCert = Annotated[str | None, Option(metavar="PEM", help="For TLS: this client's certificate.")]
TlsKey = Annotated[
    str | None, Option(metavar="PEM", help="For TLS: this client's key, if in a separate file.")
]
Wait = Annotated[
    float | None,
    Option(
        metavar="SECONDS", help="The longest to go without a worker. Default: 60; inf with a batch queue."
    ),
]
Workers = Annotated[
    int | None, Option(metavar="N", help="Local worker processes. Default: as the cores and memory allow.")
]
Symmetrize = Annotated[
    str | None,
    Option(
        metavar="mean|max|none",
        help="Combine each entry of a file with its mirror image, or with none keep the matrix as it is.",
    ),
]
Format = Annotated[
    str | None,
    Option("--format", metavar="NAME", help=f"One of {', '.join(sorted(FORMATS))}. Default: by content."),
]
Member = Annotated[
    str | None, Option(metavar="NAME", help="The file in an archive, or the variable in a .mat or .npz file.")
]
Header = Annotated[
    bool | None, Option("--header/--no-header", help="Whether the first line holds column names.")
]
Nodes = Annotated[
    str | None, Option(metavar="COLUMN,COLUMN", help="An edge list's nodes: two columns' names or numbers.")
]
Target = Annotated[
    str | None, Option(metavar="COLUMN", help="The column of a table that holds y: its name or number.")
]
IndexBase = Annotated[int | None, Option(metavar="0|1", help="A LIBSVM file's first index.")]
Features = Annotated[int | None, Option(metavar="N", help="The number of features in a LIBSVM file.")]
Weight = Annotated[
    str | None, Option(metavar="COLUMN", help="An edge list's weights: a column's name or number, or none.")
]
Decimal = Annotated[
    str | None, Option(metavar="point|comma", help="The decimal mark, for numbers like 1,500.")
]
Encoding = Annotated[
    str | None, Option(metavar="NAME", help="The encoding of text that is not Unicode or Windows-1252.")
]
Plugins = Annotated[
    list[str] | None, Option("--plugin", metavar="FILE", help="Run this Python file for the names it adds.")
]
