"""What a user's generator has read while it built a matrix. The files are in a folder beside the store."""

from typing import Any

from rcd_dist.matrices.store import remove_manifest
from rcd_dist.storage.checksums import dump_checksummed, fingerprint, load_checksummed
from rcd_dist.storage.location import Location
from rcd_dist.user_code.reads import Read

_FORMAT_VERSION = 1


def _files(store: Location) -> list[Location]:
    folder = store.parent / f"{store.name}.reads"
    return [folder / name for name in folder.names() if name.endswith(".json")]


def add_reads(store: Location, reads: list[Read], sweep: str) -> None:
    """Store one task's reads. Tasks that have read the same write the same file."""
    content: dict[str, Any] = {"reads": reads, "sweep": sweep}
    file = store.parent / f"{store.name}.reads" / f"{fingerprint(content)}.json"
    file.write(dump_checksummed(content, _FORMAT_VERSION))


def stored_reads(store: Location) -> dict[str, set[Read]]:
    """Return the reads by the token of their sweep. An earlier release has stored none."""
    found: dict[str, set[Read]] = {}
    for file in _files(store):
        damaged = {"reads": [("doubt", f"{file.name} is damaged")], "sweep": ""}
        content: Any = load_checksummed(file.read(), _FORMAT_VERSION, file) or damaged
        found.setdefault(content["sweep"], set()).update(Read(*read) for read in content["reads"])
    return found


def discard(store: Location) -> None:
    """Mark the store as unfinished, so that its matrix is built again."""
    remove_manifest(store)
    for file in _files(store):
        file.remove()
