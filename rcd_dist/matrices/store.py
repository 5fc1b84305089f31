"""The matrix store: a zarr group in anndata's CSR layout.

zarr reads a missing chunk as zeros. So the group's own metadata is written last, as a manifest with the
checksum of every chunk, and nothing is believed without it.

zarr only encodes and decodes here, in memory. The files go through `Location`, so that a store that fails
is never taken for a damaged one. It is imported late, as reading a plain file should not wait for it.
"""

import json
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
from rcd_dist.problems.inputs.data_sets import ArrayFacts, StoredArray, adopt_table
from rcd_dist.problems.inputs.labels import Labels
from rcd_dist.problems.inputs.symmetric import Facts, SymmetricMatrix, adopt
from rcd_dist.storage.checksums import parse_json, verified_content, with_checksum
from rcd_dist.storage.location import Location

# A symmetric matrix is stored in version 1. Data sets and vectors need version 2, labels version 3, and the
# summary of how a text file was read, or the c of a BoxQP file, version 4.
FORMAT_VERSION = 4
CHUNK_LENGTH = 2**19
ARRAY_TYPES = {"indptr": "<i8", "indices": "<i4", "data": "<f8"}
_LABELS, _LINEAR = "labels", "linear"
_ALL_TYPES = ARRAY_TYPES | {_LABELS: "u1", _LINEAR: "<f8"}
_METADATA = "zarr.json"
_CHUNKS_AT_ONCE = 4

Checksums = dict[str, list[int]]
Stored = SymmetricMatrix | StoredArray


@dataclass(frozen=True)
class Manifest:
    identity: dict[str, Any]
    label: str
    facts: Facts | ArrayFacts
    chunk_lengths: dict[str, int]
    checksums: Checksums  # CRC-32 of each chunk's values
    label_bytes: int = 0
    has_linear: bool = False
    summary: str = ""  # of how a text file was read
    warnings: list[str] = field(default_factory=list)  # the reader's

    @property
    def lengths(self) -> dict[str, int]:
        rows, nnz = self.facts.shape[0], self.facts.nnz
        optional = {_LABELS: self.label_bytes, _LINEAR: rows * self.has_linear}
        return csr_lengths(rows, nnz) | {name: length for name, length in optional.items() if length}

    def relabelled(self, label: str) -> "Manifest":
        """For the same content under another file name."""
        return replace(self, label=label, summary=self.summary.replace(f" {self.label} ", f" {label} ", 1))


def csr_lengths(rows: int, nnz: int) -> dict[str, int]:
    return {"indptr": rows + 1, "indices": nnz, "data": nnz}


def looks_like_store(location: Location) -> bool:
    """True of half-written stores too."""
    return any((location / name / _METADATA).exists() for name in ARRAY_TYPES)


def holds_other_files(location: Location) -> bool:
    """Whether writing a store here would put it among, or over, something else."""
    names = {name for name in location.names() if not name.startswith(".")}
    if not names <= {_METADATA, *_ALL_TYPES} or (bool(names) and not looks_like_store(location)):
        return True
    # anndata's own matrices have the same arrays. Ours have a manifest, or before that, checksummed chunks.
    group = (location / _METADATA).read()
    if parse_json(group) is not None:
        return b'"manifest"' not in (group or b"")
    return not all(_is_our_array(location / name) for name in names - {_METADATA})


def _is_our_array(array: Location) -> bool:
    metadata = (array / _METADATA).read()
    if metadata is None:
        return all(name.startswith(".") for name in array.names())
    return b"blosc" in metadata and b"crc32c" in metadata


def revoke(store: Location) -> None:
    """Make the store count as unfinished."""
    (store / _METADATA).remove()


def begin(store: Location, lengths: dict[str, int], chunk_lengths: dict[str, int]) -> None:
    """Describe the arrays. Nothing is deleted, as another sweep may be making or reading the same matrix."""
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
    """The zarr array, and the files that it sees: no chunks so far."""
    import zarr

    files: dict[str, Any] = {_METADATA: _buffer((array / _METADATA).read() or b"")}
    return zarr.open_array(zarr.storage.MemoryStore(files), mode="r+", zarr_format=3), files


def _buffer(content: bytes) -> Any:
    from zarr.core.buffer.cpu import Buffer

    return Buffer.from_bytes(content)


def write_chunks(store: Location, name: str, start: int, values: NDArray[Any]) -> list[int]:
    """Write whole chunks, and return their checksums."""
    array, files = _open_in_memory(store / name)
    array = array.with_config({"write_empty_chunks": True})  # or an older chunk would stay
    step, checksums = array.chunks[0], []
    for offset in range(0, values.size, step):
        chunk = values[offset : offset + step].astype(_ALL_TYPES[name], copy=False)
        array[start + offset : start + offset + chunk.size] = chunk
        key = f"c/{(start + offset) // step}"
        # A chunk that a power cut loses fails its checksum, and is made again.
        (store / name / key).write(files.pop(key).to_bytes(), durable=False)
        checksums.append(zlib.crc32(chunk.data))
    return checksums


def finish(store: Location, manifest: Manifest) -> None:
    content, version = asdict(manifest), FORMAT_VERSION
    if not (manifest.summary or manifest.has_linear):  # The oldest format that will do, for older releases.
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
    if isinstance(matrix, SymmetricMatrix) and matrix.labels:
        arrays[_LABELS] = np.frombuffer(matrix.labels.text, np.uint8)
    if isinstance(matrix, SymmetricMatrix) and matrix.linear is not None:
        arrays[_LINEAR] = matrix.linear
    return arrays


def manifest_of(
    matrix: Stored, identity: dict[str, Any], label: str, summary: str = "", warnings: Iterable[str] = ()
) -> Manifest:
    """It has no checksums until the matrix is written."""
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
    revoke(store)
    begin(store, manifest.lengths, manifest.chunk_lengths)
    checksums = {name: write_chunks(store, name, 0, values) for name, values in _arrays_of(matrix).items()}
    finish(store, replace(manifest, checksums=checksums))


def copy_store(source: Location, target: Location) -> None:
    """File by file, the manifest last."""
    revoke(target)
    for name in sorted(source.files(), key=lambda name: name == _METADATA):
        (target / name).write((source / name).read() or b"", durable=False)


def find_manifest(store: Location) -> Manifest | None:
    """None unless the store was written to its end."""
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
    """The whole matrix, checked against the manifest and then for all that the kernels rely on."""
    manifest = manifest or read_manifest(store)
    facts = manifest.facts
    require_memory(facts.nbytes, f"the matrix in {store}")
    arrays = {name: np.empty(manifest.lengths[name], dtype) for name, dtype in ARRAY_TYPES.items()}
    for name, start, chunk in _checked_chunks(store, manifest, arrays):
        arrays[name][start : start + chunk.size] = chunk
    csr = Csr(arrays["indptr"].view(np.uint64), arrays["indices"].view(np.uint32), arrays["data"])
    try:
        matrix = adopt_table(csr, facts) if isinstance(facts, ArrayFacts) else adopt(csr)
    except InputError as error:
        raise _damaged(store, str(error).rstrip(".")) from None
    if matrix is None:
        raise _damaged(store, "its matrix is not symmetric")
    if isinstance(matrix, StoredArray):
        return matrix
    linear = _whole_array(store, manifest, _LINEAR) if manifest.has_linear else None
    return replace(matrix, labels=read_labels(store, manifest), linear=linear)


def read_labels(store: Location, manifest: Manifest) -> Labels | None:
    return Labels(_whole_array(store, manifest, _LABELS).tobytes()) if manifest.label_bytes else None


def _whole_array(store: Location, manifest: Manifest, name: str) -> NDArray[Any]:
    return np.concatenate([chunk for _, _, chunk in _checked_chunks(store, manifest, [name])])


def verify_chunks(store: Location, manifest: Manifest) -> None:
    """Holds one chunk at a time, so it works on a store that is larger than the memory."""
    for _ in _checked_chunks(store, manifest, manifest.lengths):
        pass


def _checked_chunks(
    store: Location, manifest: Manifest, names: Iterable[str]
) -> Iterator[tuple[str, int, NDArray[Any]]]:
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
    for first in range(0, count, _CHUNKS_AT_ONCE):
        indices = range(first, min(first + _CHUNKS_AT_ONCE, count))
        yield from array.each(Location.read, [array / f"c/{index}" for index in indices])


@contextmanager
def _decoding(store: Location, what: str) -> Iterator[None]:
    try:
        yield
    except OutageError:
        raise
    except (ArithmeticError, AttributeError, LookupError, RuntimeError, TypeError, ValueError) as error:
        raise _damaged(store, f"{what} cannot be decoded ({error})") from None


def _damaged(store: Location, cause: str) -> DamagedStoreError:
    return DamagedStoreError(f"the matrix store {store} is damaged: {cause}. Build or import it again.")
