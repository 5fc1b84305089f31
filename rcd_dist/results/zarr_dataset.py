"""The files of a results.zarr, and the proof that a copy of them is complete.

Zarr reads a missing chunk as zeros or NaN, so a manifest lists the checksum of every array's files. It is not
among the attributes, which xarray would pass on to a selection that the user saves. It lies in an array's
folder, as Zarr warns of a strange file at the top.
"""

from __future__ import annotations

import hashlib
import math
import zlib
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from rcd_dist.errors import StorageError
from rcd_dist.results.schema import FORMAT_VERSION
from rcd_dist.storage.checksums import dump_checksummed, load_checksummed, parse_json, require_known_format
from rcd_dist.storage.location import Location

if TYPE_CHECKING:
    import xarray as xr

MANIFEST = "run_id/manifest.json"
METADATA = "zarr.json"
_MANIFEST_VERSION = 1


def dataset_files(dataset: xr.Dataset) -> dict[str, bytes]:
    """Return the content of each file, by its path in the store."""
    from zarr.storage import MemoryStore

    encoding = {"finished_at": {"units": "microseconds since 1970-01-01", "dtype": "int64"}}
    buffers: dict[str, Any] = {}
    dataset.to_zarr(MemoryStore(buffers), mode="w", zarr_format=3, consolidated=False, encoding=encoding)
    files = {name: buffer.to_bytes() for name, buffer in buffers.items()}
    # The top's metadata is left out, as it changes when a user adds an attribute or consolidates it.
    checksums = {name: zlib.crc32(content) for name, content in files.items() if name != METADATA}
    manifest = {"crc32": checksums, "top": zlib.crc32(files[METADATA]), "values": _digest(dataset)}
    return files | {MANIFEST: dump_checksummed(manifest, _MANIFEST_VERSION)}


def holds(store: Location, dataset: xr.Dataset) -> bool:
    """Return whether the store has this dataset already, and is intact."""
    manifest = load_checksummed((store / MANIFEST).read(), _MANIFEST_VERSION, store / MANIFEST) or {}
    if manifest.get("values") != _digest(dataset):
        return False
    checksums = manifest["crc32"] | {METADATA: manifest["top"]}
    if {*store.files()} != {*checksums, MANIFEST}:
        return False
    found = store.map_requests(lambda name: zlib.crc32((store / name).read() or b""), list(checksums))
    return list(found) == list(checksums.values())


def _digest(dataset: xr.Dataset) -> str:
    digest = hashlib.sha256(ascii(dataset.attrs).encode())
    for name, variable in dataset.variables.items():
        digest.update(ascii((name, variable.shape, variable.dtype, variable.attrs)).encode())
        values = variable.to_numpy()
        digest.update(ascii(values.tolist()).encode() if values.dtype == object else values.tobytes())
    return digest.hexdigest()


def read_manifest(store: Location) -> dict[str, int] | None:
    """Return the checksum of each file by its path, or None if the manifest is missing or damaged."""
    content = load_checksummed((store / MANIFEST).read(), _MANIFEST_VERSION, store / MANIFEST)
    return content["crc32"] if content else None


def is_dataset(store: Location) -> bool:
    """Return whether this is a results.zarr, even one that has lost a part."""
    return any((store / name / METADATA).exists() for name in ("run_id", "solver_label"))


def read_dataset(store: Location) -> xr.Dataset:
    """Return the dataset, in memory. Raise StorageError if it is incomplete or damaged."""
    import xarray as xr
    from zarr.core.buffer.cpu import Buffer
    from zarr.storage import MemoryStore

    from rcd_dist.results.gaps import variables_with_gaps

    checksums = read_manifest(store)
    names = sorted({METADATA, *store.files(), *(checksums or ())})
    contents = store.map_requests(lambda name: (store / name).read(), names)
    files = {name: content for name, content in zip(names, contents, strict=True) if content is not None}
    try:
        version = int(parse_json(files.get(METADATA))["attributes"]["format_version"])
    except (LookupError, TypeError, ValueError):
        raise _damaged(
            store, f"{METADATA} {'is unreadable' if METADATA in files else 'is missing'}"
        ) from None
    require_known_format(version, FORMAT_VERSION, str(store))
    if fault := next(_faulty_files(files, checksums or {}), ""):
        raise _damaged(store, fault)
    try:
        buffers: dict[str, Any] = {name: Buffer.from_bytes(content) for name, content in files.items()}
        dataset: xr.Dataset = xr.open_zarr(MemoryStore(buffers), consolidated=False, chunks=None).load()
    except MemoryError:
        raise
    except Exception as error:  # Each codec and parser has errors of its own.
        raise _damaged(store, f"a file is unreadable ({error!s:.200})") from None
    texts = [name for name in dataset if dataset[name].dtype.kind == "T"]
    dataset = dataset.assign({name: dataset[name].astype(object) for name in texts})
    if checksums is None and (
        name := next(variables_with_gaps(dataset, _lacking_chunks(dataset, files)), "")
    ):
        raise _damaged(store, f"values of {name} are missing")
    return dataset


def _faulty_files(files: Mapping[str, bytes], checksums: Mapping[str, int]) -> Iterator[str]:
    for name, checksum in checksums.items():
        if name not in files:
            yield f"{name} is missing"
        elif zlib.crc32(files[name]) != checksum:
            yield f"{name} has changed"
    for array, is_chunk, _ in (name.partition("/c/") for name in files):
        if is_chunk and f"{array}/{METADATA}" not in files:
            yield f"{array}/{METADATA} is missing"


def _lacking_chunks(dataset: xr.Dataset, files: Mapping[str, bytes]) -> set[str]:
    """Return the variables that have no file for some chunk. Zarr writes none for one that is all blank."""
    lacking = set()
    for name, variable in dataset.variables.items():
        sizes = zip(variable.shape, variable.encoding.get("chunks", variable.shape), strict=True)
        chunks = math.prod(math.ceil(size / max(chunk, 1)) for size, chunk in sizes)
        if sum(file.startswith(f"{name}/c/") for file in files) < chunks:
            lacking.add(str(name))
    return lacking


def _damaged(store: Location, fault: str) -> StorageError:
    return StorageError(
        f"the dataset {store} is incomplete or damaged: {fault}. Copy it again, or name the --out folder "
        "with its plan.json and runs/, from which `rcd run` writes it anew."
    )
