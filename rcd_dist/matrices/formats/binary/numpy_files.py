"""NumPy's .npy and .npz files, and SciPy's sparse .npz. Nothing is unpickled.

Warnings are ignored, as NumPy warns of headers that Python 2 wrote.
"""

import math
import zipfile
from functools import partial
from tokenize import TokenError
from typing import IO, Any
from warnings import catch_warnings

import numpy as np
import scipy.sparse

from rcd_dist.base.memory import require_memory
from rcd_dist.errors import refused_as
from rcd_dist.matrices.formats.binary.archives import is_npz, zip_errors
from rcd_dist.matrices.formats.binary.named_arrays import NamedArray, read_chosen
from rcd_dist.matrices.formats.content import FileContent, Format
from rcd_dist.matrices.formats.unpacked import UnpackedFile
from rcd_dist.storage.decompression import size_of

_NPY_MAGIC = b"\x93NUMPY"
_SCIPY_PARTS = ("format", "shape", "data", "indices", "indptr", "row", "col", "coords", "offsets")
_PICKLE_HEAD_BYTES = 1024
_UNREADABLE = "it holds no array that can be read ({}). Save one with numpy.save or scipy.sparse.save_npz."
_DAMAGE_ERRORS = (
    *(ArithmeticError, AttributeError, LookupError, NotImplementedError, SyntaxError, TokenError),
    *(TypeError, ValueError),
)


def _read_npy(file: UnpackedFile) -> FileContent:
    with refused_as(_UNREADABLE, *_DAMAGE_ERRORS), catch_warnings(action="ignore"):
        _checked_shape(file.stream, size_of(file.stream))
        file.stream.seek(0)
        return FileContent("npy", np.load(file.stream, allow_pickle=False))


def _read_npz(file: UnpackedFile) -> FileContent:
    """Return the sparse array in a file from SciPy, or else the array that `read_chosen` picks."""
    with (
        zip_errors(),
        refused_as(_UNREADABLE, *_DAMAGE_ERRORS),
        catch_warnings(action="ignore"),
        zipfile.ZipFile(file.stream) as archive,
    ):
        file.unpacker.count_unpacked(sum(member.file_size for member in archive.infolist()), ahead=True)
        members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
        arrays, pickled = {}, []
        for name, member in members.items():
            with archive.open(member) as stream:
                if shape := _checked_shape(stream, member.file_size, must_be_numbers=False):
                    arrays[name] = NamedArray(shape, partial(_load_member, archive, member))
                elif b"scipy.sparse" in stream.read(_PICKLE_HEAD_BYTES):
                    pickled.append(name)
        if not {"format", "shape", "data"} <= members.keys():
            return read_chosen("npz", arrays, file.options, file.wants_vector, pickled)
        if (chosen := file.options.member) in arrays and chosen not in _SCIPY_PARTS:
            return FileContent("npz", arrays[chosen].load(), version=3)
        file.stream.seek(0)
        return FileContent("npz", scipy.sparse.load_npz(file.stream))


def _load_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Any:
    with archive.open(member) as stream:
        return np.lib.format.read_array(stream, allow_pickle=False)


def _checked_shape(stream: IO[bytes], size: int, must_be_numbers: bool = True) -> tuple[int, ...]:
    """Return the shape in an .npy header, or () if the array does not hold numbers.

    Raise if the array could not fit in the file's `size` bytes or in memory, as NumPy would allocate whatever
    the header claims. With `must_be_numbers`, also raise for pickled objects.
    """
    version = np.lib.format.read_magic(stream)
    read = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(stream)
    if dtype.hasobject:
        if must_be_numbers:
            raise ValueError("it has pickled objects, which could run code")
        return ()
    claimed = math.prod(shape) * dtype.itemsize
    if claimed > size:
        raise ValueError(f"its header claims the shape {shape}, but it has only {size:,} bytes")
    require_memory(claimed, f"its array of the shape {shape}")
    return tuple(shape) if dtype.kind in "biufc" else ()


NPY = Format(
    "an .npy file",
    "A dense array from `numpy.save`.",
    _read_npy,
    recognises=lambda file: file.head.startswith(_NPY_MAGIC),
    has_signature=True,
    is_binary=True,
)
NPZ = Format(
    "an .npz file",
    "A sparse array from `scipy.sparse.save_npz`, or arrays from `numpy.savez`.",
    _read_npz,
    recognises=lambda file: is_npz(file.stream),
    has_signature=True,
    is_binary=True,
)
