"""The state of a file, a folder or an environment variable, and the hash of its content."""

import functools
import glob
import hashlib
import os
import shutil
import stat
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

UNKNOWN = "unknown"  # In place of a hash, for a file that changed before it could be hashed.


class FileState(NamedTuple):
    """What any edit to a file changes. It is far cheaper to get than a hash."""

    size: int
    inode: int
    modified_ns: int
    changed_ns: int


def file_state(path: str) -> FileState | None:
    """Return the state of a regular file, or None for anything else."""
    with suppress(OSError, ValueError):
        if stat.S_ISREG((found := os.stat(path)).st_mode):  # noqa: PTH116 (quicker, as a run is timed)
            return FileState(found.st_size, found.st_ino, found.st_mtime_ns, found.st_ctime_ns)
    return None


@functools.lru_cache(maxsize=2**16)
def past_file_hash(path: str, state: FileState | None) -> str | None:
    """Return the hash of a file as it was in this state."""
    if state is None:
        return None
    with suppress(OSError), Path(path).open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()[:24]
        if file_state(path) == state:
            return digest
    return UNKNOWN


def file_hash(path: str) -> str | None:
    return past_file_hash(path, file_state(path))


def listing_hash(folder: str) -> str | None:
    with suppress(OSError, ValueError):
        return _hash(sorted(os.listdir(folder)))  # noqa: PTH208
    return None


def pattern_hash(pattern: str) -> str | None:
    """Return a hash of the files that a path, a folder, a glob or a program's name stands for."""
    if os.path.exists(pattern):  # noqa: PTH110 (never raises)
        found = [pattern]
    else:
        found = glob.glob(pattern, recursive=True) or [*filter(None, [shutil.which(pattern)])]  # noqa: PTH207
    files = [file for path in map(Path, sorted(found)) for file in (path, *sorted(path.rglob("*")))]
    hashes = [(file.name, digest) for file in files if (digest := file_hash(str(file.absolute())))]
    return _hash(hashes) if found else None


def variable_hash(name: str) -> str | None:
    return _hash(os.environ[name]) if name in os.environ else None


def _hash(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:24]
