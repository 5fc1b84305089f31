"""MATLAB's .mat files, in the formats 4, 5 (which -v6 and -v7 write too) and 7.3."""

import struct
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO
from warnings import catch_warnings

import scipy.sparse

from rcd_dist.base.memory import require_memory
from rcd_dist.errors import InputError, refused_as
from rcd_dist.matrices.formats.binary.matlab5 import MAX_DEPTH, sparse_by_columns, variables_5
from rcd_dist.matrices.formats.binary.named_arrays import NamedArray, read_chosen
from rcd_dist.matrices.formats.content import FileContent, Format
from rcd_dist.matrices.formats.unpacked import UnpackedFile
from rcd_dist.problems.inputs.sparse import NOT_REAL, require_room
from rcd_dist.storage.decompression import Unpacker, size_of

_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_HDF5_START = 512
_VERSION_5_MAGIC = (b"\x00\x01IM", b"\x01\x00MI")
_NUMERIC_CLASSES = ("double", "single", "logical", "int", "uint")
_MAX_VARIABLES = 10_000
_DAMAGED = "it is a .mat file, but cut short or damaged ({}). Save it again."
_DAMAGE_ERRORS = (
    *(ArithmeticError, AttributeError, LookupError, MemoryError, OSError, RuntimeError, TypeError),
    *(ValueError, struct.error, zlib.error),
)


def _version(head: bytes) -> float | None:
    """Return the format of a .mat file, 4, 5 or 7.3, from its first bytes. Return None for any other file."""
    if head[_HDF5_START:].startswith(_HDF5_MAGIC):
        return 7.3
    if head[124:128] in _VERSION_5_MAGIC:
        return 5
    # Format 4 has no magic number. It starts with a type code, two sizes, a flag and the length of a name.
    for order, machine in (("<", 0), (">", 1)):
        kind, _, _, is_complex, length = struct.unpack_from(f"{order}5I", head.ljust(20, b"\xff"))
        if kind // 100 == 10 * machine and is_complex < 2 and 1 < length < 256:
            return 4
    return None


def _read_matlab(file: UnpackedFile) -> FileContent:
    """Return the array that the option `member` names, or else the likeliest one."""
    stream, unpacker, version = file.stream, file.unpacker, _version(file.head)
    if version is None:
        raise InputError("it is no .mat file. Leave `format` out, or save it again with `save -v7`.")
    with refused_as(_DAMAGED, *_DAMAGE_ERRORS), catch_warnings(action="ignore"):
        if version == 7.3:
            import h5py

            found = _variables_73(unpacker.enter_context(h5py.File(stream, "r")), unpacker, "", set())
        else:
            found = variables_5(stream, unpacker) if version == 5 else _variables_4(stream)
        return read_chosen("mat", dict(found), file.options, file.wants_vector)


def _variables_4(file: BinaryIO) -> Iterator[tuple[str, NamedArray]]:
    """Yield the numeric variables of format 4. SciPy's reader is safe here, as it is plain Python."""
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    require_memory(2 * size_of(file), "it")
    try:
        loaded = loadmat(file)
    except MatReadError as error:
        raise ValueError(error) from None
    for name, array in loaded.items():
        if array.dtype.kind in "biufc":
            yield name, NamedArray(array.shape, array.copy)


def _variables_73(
    group: Any, unpacker: Unpacker, prefix: str, seen: set[Any]
) -> Iterator[tuple[str, NamedArray]]:
    """Yield the numeric variables in an HDF5 group and its structs. `seen` guards against cyclic links."""
    for name in group:
        if name.startswith("#") or (node := _local_node(group, name)) is None or node in seen:
            continue
        seen.add(node)
        if len(seen) > _MAX_VARIABLES:
            raise InputError(f"it has over {_MAX_VARIABLES:,} variables. Save the matrix on its own.")
        kind = node.attrs.get("MATLAB_class", b"")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        if kind == "struct" and hasattr(node, "keys") and prefix.count(".") < MAX_DEPTH:
            yield from _variables_73(node, unpacker, f"{prefix}{name}.", seen)
        elif kind.startswith(_NUMERIC_CLASSES) and "MATLAB_empty" not in node.attrs:
            yield prefix + name, _variable_73(node, unpacker)


def _local_node(group: Any, name: str) -> Any:
    """Return a member of an HDF5 group, or None if it is a link or keeps its data elsewhere.

    A .mat file has no need of those, and they could make us read other files.
    """
    import h5py

    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        return None
    node = group[name]
    return None if isinstance(node, h5py.Dataset) and (node.external or node.is_virtual) else node


def _variable_73(node: Any, unpacker: Unpacker) -> NamedArray:
    def values(dataset: Any) -> Any:
        if dataset.dtype.names:
            raise InputError(NOT_REAL)
        unpacker.count_unpacked(int(dataset.nbytes), ahead=True)
        require_memory(dataset.nbytes, f"its array of the shape {dataset.shape}")
        return dataset[()]

    if "MATLAB_sparse" not in node.attrs:
        return NamedArray(node.shape[::-1], lambda: values(node).T)
    shape = (int(node.attrs["MATLAB_sparse"]), len(_local_node(node, "jc")) - 1)

    def load() -> Any:
        require_room(shape, 0)
        if "ir" not in node:
            return scipy.sparse.csc_array(shape)
        data, rows, pointers = (values(_local_node(node, part)) for part in ("data", "ir", "jc"))
        return sparse_by_columns(data, rows, pointers, shape)

    return NamedArray(shape, load)


MATLAB = Format(
    "a .mat file",
    "MATLAB's dense and sparse arrays, in any version of its format.",
    _read_matlab,
    recognises=lambda file: _version(file.head) is not None,
    has_signature=True,
    is_binary=True,
)
