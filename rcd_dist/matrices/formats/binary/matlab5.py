"""A reader for format 5 of MATLAB's .mat files.

SciPy's reader is not used, as it crashes on some damaged files and decompresses without a limit.
"""

import struct
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import scipy.sparse

from rcd_dist.base.memory import require_memory
from rcd_dist.errors import InputError
from rcd_dist.matrices.formats.binary.named_arrays import NamedArray
from rcd_dist.problems.inputs.sparse import NOT_REAL, require_room
from rcd_dist.storage.decompression import CHUNK_BYTES, Unpacker, size_of

MAX_DEPTH = 4  # of structs in structs
_HEADER_BYTES = 128
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_ARRAY, _COMPRESSED = 14, 15
_STRUCT_CLASS, _SPARSE_CLASS, _DENSE_CLASSES = 2, 5, range(6, 16)
_LOGICAL_FLAG, _COMPLEX_FLAG = 0x200, 0x800


class _Element(NamedTuple):
    """A data element, the unit of the format: a type code, its bytes, and their byte order, "<" or ">"."""

    kind: int
    content: memoryview
    order: str

    def numbers(self) -> Any:
        return np.frombuffer(self.content, self.order + _NUMBER_TYPES[self.kind])


def variables_5(file: BinaryIO, unpacker: Unpacker) -> Iterator[tuple[str, NamedArray]]:
    """Yield the name and variable of each numeric array. Those in structs have names like `Problem.A`."""
    require_memory(size_of(file), "it")
    content = memoryview(file.read())
    order = "<" if bytes(content[_HEADER_BYTES - 2 : _HEADER_BYTES]) == b"IM" else ">"
    for element in _elements(content[_HEADER_BYTES:], order):
        if element.kind == _COMPRESSED:
            with unpacker.to_temporary_file(_inflated(element.content)) as plain:
                require_memory(size_of(plain), "it")
                element = _next(_elements(memoryview(plain.read()), order))
        yield from _variables_in(element, "", 0)


def _inflated(packed: memoryview) -> Iterator[bytes]:
    stream = zlib.decompressobj()
    # Take small pieces, as zlib can expand its input about a thousand times.
    for start in range(0, len(packed), CHUNK_BYTES // 64):
        yield stream.decompress(packed[start : start + CHUNK_BYTES // 64])
    if not stream.eof:
        raise ValueError("a compressed variable has no end")


def _elements(content: memoryview, order: str) -> Iterator[_Element]:
    offset = 0
    while offset < len(content):
        kind, size = struct.unpack_from(f"{order}2I", content, offset)
        if kind >> 16:  # the small form, in which the tag and up to 4 bytes of data share 8 bytes
            kind, size, start, offset = kind & 0xFFFF, min(kind >> 16, 4), offset + 4, offset + 8
        else:
            start, offset = offset + 8, offset + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if start + size > len(content) or not kind:
            raise ValueError("an element has no type, or runs past the end")
        yield _Element(kind, content[start : start + size], order)


def _next(elements: Iterator[_Element]) -> _Element:
    if (element := next(elements, None)) is None:
        raise ValueError("a variable lacks a part")
    return element


def _variables_in(array: _Element, field: str, depth: int) -> Iterator[tuple[str, NamedArray]]:
    """Yield the numeric arrays in an element. `field` is its full name if it is in a struct, or else ""."""
    if array.kind != _ARRAY or not array.content:
        return
    parts = _elements(array.content, array.order)
    flags = int(_next(parts).numbers()[0])
    if (kind := flags & 0xFF) not in (_STRUCT_CLASS, _SPARSE_CLASS, *_DENSE_CLASSES):
        return
    shape = tuple(_next(parts).numbers().tolist())
    name = field + bytes(_next(parts).content).decode("latin-1")
    if kind != _STRUCT_CLASS:
        if name:  # MATLAB's internal data has no name.
            yield name, NamedArray(shape, lambda: _values(parts, flags, shape))
    elif shape == (1, 1) and depth < MAX_DEPTH:
        width, names = int(_next(parts).numbers()[0]), bytes(_next(parts).content).decode("latin-1")
        for start, part in zip(range(0, len(names), max(width, 1)), parts, strict=False):
            own = names[start : start + width].partition("\0")[0]
            yield from _variables_in(part, f"{name}.{own}", depth + 1)


def _values(parts: Iterator[_Element], flags: int, shape: tuple[int, ...]) -> Any:
    if flags & _COMPLEX_FLAG:
        raise InputError(NOT_REAL)
    if min(shape) < 0:
        raise ValueError("a size is negative")
    if flags & 0xFF != _SPARSE_CLASS:
        return _next(parts).numbers().reshape(shape, order="F")
    require_room(shape, 0)
    rows, pointers, values = _next(parts).numbers(), _next(parts).numbers(), _next(parts)
    # MATLAB writes one byte for each value of a sparse logical matrix, but tags the values as doubles.
    if flags & _LOGICAL_FLAG and len(values.content) < 8 * int(pointers[-1]):
        values = values._replace(kind=2)
    return sparse_by_columns(values.numbers(), rows, pointers, shape)


def sparse_by_columns(values: Any, rows: Any, pointers: Any, shape: tuple[int, ...]) -> Any:
    """Return a CSC array. Its indices are not checked here, but later with those of any other matrix."""
    count = int(pointers[-1])
    parts = (values[:count].astype(np.float64), rows[:count].astype(np.int64), pointers.astype(np.int64))
    return scipy.sparse.csc_array(parts, shape=shape)
