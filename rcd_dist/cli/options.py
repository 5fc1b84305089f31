"""Options that several commands share."""

from typing import Annotated

from typer import Argument, Option

Out = Annotated[str, Argument(metavar="OUT", help="The sweep's folder or URL.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Use the Dask cluster at this address, not a local one.")
]
Workers = Annotated[
    int | None, Option(metavar="N", help="Local worker processes. Default: as the cores and memory allow.")
]
Symmetrize = Annotated[
    str | None, Option(metavar="mean|max", help="Combine each entry of a file with its mirror image.")
]
