"""Reading a matrix from a user's file or from a store. The format is told by content."""

import hashlib
import zipfile
import zlib
from pathlib import Path
from typing import Any, BinaryIO

import scipy.sparse

from rcd_dist.errors import InputError, at, file_errors
from rcd_dist.location import Location, Place
from rcd_dist.matrices.matrix_market import read_matrix_market
from rcd_dist.matrices.store import looks_like_store, read_matrix
from rcd_dist.problems.sparse import clean_copy
from rcd_dist.problems.symmetric import SymmetricMatrix, symmetric_matrix
from rcd_dist.text import decoded, first_bytes

# Part of an imported matrix's identity: raise it whenever a file that was read would now be read otherwise.
_READER_VERSION = 1


def load_matrix(path: Place) -> scipy.sparse.csr_array:
    """The matrix in a store, a Matrix Market file or a SciPy .npz file, at a path or an fsspec URL."""
    location = Location.of(path)
    if is_store(location):
        return read_matrix(location).to_scipy()
    matrix = _read_file(location)
    with at(str(location)):
        return clean_copy(matrix)


def load_symmetric(location: Location, symmetrize: str | None) -> SymmetricMatrix:
    if is_store(location):
        return read_matrix(location)
    matrix = _read_file(location)
    with at(str(location)):
        return symmetric_matrix(matrix, symmetrize)


def is_store(location: Location) -> bool:
    return Path(location.address).is_dir() if location.is_local else looks_like_store(location)


def file_identity(location: Location, symmetrize: str | None) -> dict[str, Any]:
    digest = hashlib.sha256()
    with file_errors(f"read {location}"), location.open() as file:
        while block := file.read(2**22):
            digest.update(block)
    return {"sha256": digest.hexdigest(), "symmetrize": symmetrize, "reader": _READER_VERSION}


def _read_file(location: Location) -> Any:
    with file_errors(f"read {location}"), location.open() as file, at(str(location)):
        if first_bytes(file).startswith(b"PK\x03\x04"):
            return _read_npz(file)
        with decoded(file) as text:
            return read_matrix_market(text)


def _read_npz(file: BinaryIO) -> Any:
    try:
        return scipy.sparse.load_npz(file)  # It never unpickles.
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise InputError(
            f"it is a zip or .npz file, but cut short or damaged ({error}). Save it again."
        ) from None
    except (
        AttributeError,
        LookupError,
        MemoryError,
        OverflowError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as error:
        raise InputError(
            f"it holds no sparse matrix that can be read ({error}). Save one with scipy.sparse.save_npz."
        ) from None
