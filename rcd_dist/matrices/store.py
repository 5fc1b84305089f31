"""The matrix store: a zarr group in anndata's CSR layout.

zarr reads a missing chunk as zeros, so it would not notice a half-written store. The group's own metadata
file is therefore written last, and holds a manifest with the checksum of every chunk. A store without a
manifest is never used. To write a store, call `remove_manifest`, `begin`, `write_chunks` and `finish`
in that order.

zarr only encodes and decodes here, in memory. The files are read and written through `Location`, so that a
failure of the storage is never mistaken for damaged data. zarr is imported inside functions, so that reading
a plain file does not wait for the import.
"""

import json
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rcd_dist.base.memory import require_memory
from rcd_dist.errors import DamagedStoreError, InputError, OutageError
from rcd_dist.kernels.runtime.arrays import Csr
from rcd_dist.problems.inputs.data_sets import ArrayFacts, StoredArray, wrap_stored_array
from rcd_dist.problems.inputs.labels import Labels
from rcd_dist.problems.inputs.symmetric import Facts, SquareMatrix, wrap_square
from rcd_dist.storage.checksums import parse_json, verified_content, with_checksum
from rcd_dist.storage.location import Location

# The newest version of the format. Version 1 holds a symmetric matrix. Version 2 adds data sets and vectors,
# 3 adds node labels, and 4 adds the summary of how a text file was read and the c of a BoxQP file. Version 5
# adds square matrices that are not symmetric.
FORMAT_VERSION = 5
CHUNK_LENGTH = 2**19
ARRAY_TYPES = {"indptr": "<i8", "indices": "<i4", "data": "<f8"}
_LABELS, _LINEAR = "labels", "linear"
_ALL_TYPES = ARRAY_TYPES | {_LABELS: "u1", _LINEAR: "<f8"}
_METADATA = "zarr.json"
_CHUNKS_AT_ONCE = 4

Checksums = dict[str, list[int]]
Stored = SquareMatrix | StoredArray


@dataclass(frozen=True)
class Manifest:
    """The description of a finished store. The names of its fields are keys in the stored JSON."""

    identity: dict[str, Any]  # a generator and its parameters, or a file's hash and options
    label: str  # the name that users see
    facts: Facts | ArrayFacts  # the size and signs
    chunk_lengths: dict[str, int]
    checksums: Checksums  # CRC-32 of each chunk's values
    label_bytes: int = 0  # the length of the text of the node labels
    has_linear: bool = False  # whether it includes the c of a BoxQP file
    summary: str = ""  # how a text file was read
    warnings: list[str] = field(default_factory=list)  # from reading that file

    @property
    def lengths(self) -> dict[str, int]:
        """Return the length of each array in the store."""
        rows, nnz = self.facts.shape[0], self.facts.nnz
        optional = {_LABELS: self.label_bytes, _LINEAR: rows if self.has_linear else 0}
        return csr_lengths(rows, nnz) | {name: length for name, length in optional.items() if length}

    @property
    def first_node(self) -> int:
        """The number of the first row in its source: 1 in a file, except in NumPy's and some of Gset's."""
        is_from_numpy = not self.summary and re.search(r"\.np[yz]\b", self.label, re.IGNORECASE)
        is_from_file = "reader" in self.identity
        return 1 if is_from_file and not (is_from_numpy or "counted from 0" in self.summary) else 0

    def relabelled(self, label: str) -> "Manifest":
        """Return the manifest for the same content under another file name."""
        return replace(self, label=label, summary=self.summary.replace(f" {self.label} ", f" {label} ", 1))


def csr_lengths(rows: int, nnz: int) -> dict[str, int]:
    return {"indptr": rows + 1, "indices": nnz, "data": nnz}


def looks_like_store(location: Location) -> bool:
    """Return whether any of a store's arrays is there, even if the store was never finished."""
    return any((location / name / _METADATA).exists() for name in ARRAY_TYPES)


def holds_other_files(location: Location) -> bool:
    """Return whether writing a store here would overwrite, or mix with, files that are not ours."""
    names = {name for name in location.names() if not name.startswith(".")}
    if not names <= {_METADATA, *_ALL_TYPES} or (bool(names) and not looks_like_store(location)):
        return True
    # A matrix that anndata wrote has the same arrays. Our stores differ in having a manifest or, while they
    # are unfinished, in their codecs.
    group = (location / _METADATA).read()
    if parse_json(group) is not None:
        return b'"manifest"' not in (group or b"")
    return not all(_is_our_array(location / name) for name in names - {_METADATA})


def _is_our_array(array: Location) -> bool:
    metadata = (array / _METADATA).read()
    if metadata is None:
        return all(name.startswith(".") for name in array.names())
    return b"blosc" in metadata and b"crc32c" in metadata


def remove_manifest(store: Location) -> None:
    """Remove the manifest, so that the store counts as unfinished."""
    (store / _METADATA).remove()


def begin(store: Location, lengths: dict[str, int], chunk_lengths: dict[str, int]) -> None:
    """Write each array's metadata. Delete nothing, as another sweep may be writing or reading this matrix."""
    import zarr
    from zarr.codecs import BloscCodec, Crc32cCodec

    for name, length in lengths.items():
        files: dict[str, Any] = {}
        zarr.create_array(
            zarr.storage.MemoryStore(files),
            shape=(length,),
            # zarr pads a chunk to its full length, however short the array.
            chunks=(max(min(chunk_lengths[name], length), 1),),
            dtype=_ALL_TYPES[name],
            compressors=[BloscCodec(cname="lz4", clevel=1, shuffle="shuffle"), Crc32cCodec()],
        )
        (store / name / _METADATA).write(files[_METADATA].to_bytes())


def _open_in_memory(array: Location) -> tuple[Any, dict[str, Any]]:
    """Return an in-memory zarr array with the stored array's metadata, and the dict of its files.

    The dict has no chunks yet. The caller adds those to decode, or takes out those that zarr encoded.
    """
    import zarr

    files: dict[str, Any] = {_METADATA: _buffer((array / _METADATA).read() or b"")}
    return zarr.open_array(zarr.storage.MemoryStore(files), mode="r+", zarr_format=3), files


def _buffer(content: bytes) -> Any:
    from zarr.core.buffer.cpu import Buffer

    return Buffer.from_bytes(content)


def write_chunks(store: Location, name: str, start: int, values: NDArray[Any]) -> list[int]:
    """Write `values` to the array `name` from index `start` on, and return each chunk's checksum.

    The values must begin at the start of a chunk, and end at the end of a chunk or of the array.
    """
    array, files = _open_in_memory(store / name)
    # zarr would skip a chunk of zeros, and an older chunk at that place would then survive.
    array = array.with_config({"write_empty_chunks": True})
    step, checksums = array.chunks[0], []
    for offset in range(0, values.size, step):
        chunk = values[offset : offset + step].astype(_ALL_TYPES[name], copy=False)
        array[start + offset : start + offset + chunk.size] = chunk
        key = f"c/{(start + offset) // step}"
        # There is no need to sync: a chunk that is lost in a power cut fails its checksum, and is made again.
        (store / name / key).write(files.pop(key).to_bytes(), durable=False)
        checksums.append(zlib.crc32(chunk.data))
    return checksums


def finish(store: Location, manifest: Manifest) -> None:
    """Write the manifest, which makes the store usable."""
    content, version = asdict(manifest), FORMAT_VERSION
    # Use the oldest version that can hold the content, so that older releases can read it.
    if content["facts"].get("is_symmetric", True):
        content["facts"].pop("is_symmetric", None)
        version = 4
    if version == 4 and not (manifest.summary or manifest.has_linear):
        del content["has_linear"], content["summary"], content["warnings"]
        version = 3
        if not manifest.label_bytes:
            del content["label_bytes"]
            version = 1 if manifest.facts.form == "matrix" else 2
    attributes = {
        "encoding-type": "csr_matrix",
        "encoding-version": "0.1.0",
        "shape": manifest.facts.shape,
        "format_version": version,
        "manifest": with_checksum(content, version),
    }
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    (store / _METADATA).write(json.dumps(group, allow_nan=False).encode())


def _arrays_of(matrix: Stored) -> dict[str, NDArray[Any]]:
    arrays = matrix.csr._asdict()
    if matrix.labels:
        arrays[_LABELS] = np.frombuffer(matrix.labels.text, np.uint8)
    if isinstance(matrix, SquareMatrix) and matrix.linear is not None:
        arrays[_LINEAR] = matrix.linear
    return arrays


def manifest_of(
    matrix: Stored, identity: dict[str, Any], label: str, summary: str = "", warnings: Iterable[str] = ()
) -> Manifest:
    """Return the manifest for a matrix in memory. It has no checksums until the matrix is written."""
    arrays = _arrays_of(matrix)
    chunk_lengths, label_bytes = dict.fromkeys(arrays, CHUNK_LENGTH), len(arrays.get(_LABELS, ()))
    return Manifest(
        identity, label, matrix.facts, chunk_lengths, {}, label_bytes, _LINEAR in arrays, summary, [*warnings]
    )


def write_matrix(
    store: Location,
    matrix: Stored,
    identity: dict[str, Any],
    label: str,
    summary: str = "",
    warnings: Iterable[str] = (),
) -> None:
    manifest = manifest_of(matrix, identity, label, summary, warnings)
    remove_manifest(store)
    begin(store, manifest.lengths, manifest.chunk_lengths)
    checksums = {name: write_chunks(store, name, 0, values) for name, values in _arrays_of(matrix).items()}
    finish(store, replace(manifest, checksums=checksums))


def copy_store(source: Location, target: Location) -> None:
    """Copy a store file by file. The manifest goes last, so that an interrupted copy is not used."""
    remove_manifest(target)
    for name in sorted(source.files(), key=lambda name: name == _METADATA):
        (target / name).write((source / name).read() or b"", durable=False)


def find_manifest(store: Location) -> Manifest | None:
    """Return the store's manifest, or None if it is absent or corrupt, as in an unfinished store."""
    try:
        document = parse_json((store / _METADATA).read())["attributes"]["manifest"]
    except (KeyError, TypeError):
        return None
    content = verified_content(document, FORMAT_VERSION, f"the matrix store {store}")
    if not content:
        return None
    facts = content.pop("facts")
    return Manifest(**content, facts=ArrayFacts(**facts) if "form" in facts else Facts(**facts))


def read_manifest(store: Location) -> Manifest:
    if manifest := find_manifest(store):
        return manifest
    if not looks_like_store(store):
        raise InputError(f"there is no matrix store at {store}. `rcd matrix build` and `import` make one.")
    raise _damaged(store, "it has no valid manifest, so it may never have been finished")


def read_matrix(store: Location, manifest: Manifest | None = None) -> Stored:
    """Load the whole store, and check its checksums and then its indices, values and symmetry.

    The compiled kernels rely on those properties, and do not check them again.
    """
    manifest = manifest or read_manifest(store)
    facts = manifest.facts
    require_memory(facts.nbytes, f"the matrix in {store}")
    arrays = {name: np.empty(manifest.lengths[name], dtype) for name, dtype in ARRAY_TYPES.items()}
    for name, start, chunk in _checked_chunks(store, manifest, arrays):
        arrays[name][start : start + chunk.size] = chunk
    csr = Csr(arrays["indptr"].view(np.uint64), arrays["indices"].view(np.uint32), arrays["data"])
    try:
        matrix = wrap_stored_array(csr, facts) if isinstance(facts, ArrayFacts) else wrap_square(csr)
    except InputError as error:
        raise _damaged(store, str(error).rstrip(".")) from None
    if isinstance(matrix, StoredArray):
        return matrix
    if isinstance(facts, Facts) and facts.is_symmetric and not matrix.facts.is_symmetric:
        raise _damaged(store, "its matrix is not symmetric")
    linear = _whole_array(store, manifest, _LINEAR) if manifest.has_linear else None
    return replace(matrix, labels=read_labels(store, manifest), linear=linear, first_node=manifest.first_node)


def read_labels(store: Location, manifest: Manifest) -> Labels | None:
    return Labels(_whole_array(store, manifest, _LABELS).tobytes()) if manifest.label_bytes else None


def _whole_array(store: Location, manifest: Manifest, name: str) -> NDArray[Any]:
    return np.concatenate([chunk for _, _, chunk in _checked_chunks(store, manifest, [name])])


def verify_chunks(store: Location, manifest: Manifest) -> None:
    """Raise if any chunk is damaged. Only a few are held at once, so the store may exceed the memory."""
    for _ in _checked_chunks(store, manifest, manifest.lengths):
        pass


def _checked_chunks(
    store: Location, manifest: Manifest, names: Iterable[str]
) -> Iterator[tuple[str, int, NDArray[Any]]]:
    """Yield the array's name, the start index and the values of each chunk, after checking its checksum."""
    for name in names:
        length, step = manifest.lengths[name], manifest.chunk_lengths[name]
        with _decoding(store, f"the description of {name}"):
            array, files = _open_in_memory(store / name)
        for index, content in enumerate(_chunk_files(store / name, -(-length // step))):
            start, key = index * step, f"c/{index}"
            if content is not None:
                files[key] = _buffer(content)
            with _decoding(store, f"chunk {index} of {name}"):
                chunk = np.ascontiguousarray(array[start : start + step], _ALL_TYPES[name])
            files.pop(key, None)
            whole = chunk.shape == (min(step, length - start),)
            if not whole or [zlib.crc32(chunk.data)] != manifest.checksums[name][index : index + 1]:
                raise _damaged(store, f"chunk {index} of {name} is missing or altered")
            yield name, start, chunk


def _chunk_files(array: Location, count: int) -> Iterator[bytes | None]:
    """Yield the bytes of each chunk's file, or None for a missing one. A few are fetched at once."""
    for first in range(0, count, _CHUNKS_AT_ONCE):
        indices = range(first, min(first + _CHUNKS_AT_ONCE, count))
        yield from array.map_requests(Location.read, [array / f"c/{index}" for index in indices])


@contextmanager
def _decoding(store: Location, what: str) -> Iterator[None]:
    """Report zarr's errors in decoding `what` as damage to the store. Let failures of the storage pass."""
    try:
        yield
    except OutageError:
        raise
    except (ArithmeticError, AttributeError, LookupError, RuntimeError, TypeError, ValueError) as error:
        raise _damaged(store, f"{what} cannot be decoded ({error})") from None


def _damaged(store: Location, cause: str) -> DamagedStoreError:
    return DamagedStoreError(f"the matrix store {store} is damaged: {cause}. Build or import it again.")
