"""The log of detached sweeps, which is the file rcd.log in their results folder."""

import io
from contextlib import suppress
from pathlib import Path

from rcd_dist.errors import OutageError
from rcd_dist.storage.location import Location


def log_file(out: Location) -> Location:
    return out / "rcd.log"


class SweepLog(io.StringIO):
    """A text stream that appends to the log. A failure to write it never stops a sweep."""

    def __init__(self, out: Location) -> None:
        super().__init__()
        self._file = log_file(out)

    def write(self, text: str) -> int:
        content = text.encode(errors="backslashreplace")
        with suppress(OSError, OutageError):
            if self._file.is_local:
                with Path(self._file.address).open("ab") as file:
                    file.write(content)
            elif content:  # An object store cannot append.
                self._file.write((self._file.read() or b"") + content)
        return len(text)
