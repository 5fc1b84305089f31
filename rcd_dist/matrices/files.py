"""Reading a matrix, a data set or a vector from a file or a store. The format is told by content."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import scipy.sparse

from rcd_dist.errors import InputError, at, file_errors
from rcd_dist.kernels.arrays import Vector
from rcd_dist.location import Location, Place
from rcd_dist.matrices.arrays import read_array
from rcd_dist.matrices.libsvm import read_libsvm
from rcd_dist.matrices.matrix_market import is_matrix_market, read_matrix_market
from rcd_dist.matrices.npz import ZIP_MAGIC, read_npz
from rcd_dist.matrices.store import Stored, looks_like_store, read_manifest, read_matrix
from rcd_dist.problems.kind import Form
from rcd_dist.problems.numbers import Numbers, real_vector
from rcd_dist.problems.sparse import clean_copy
from rcd_dist.problems.symmetric import Facts, symmetric_matrix
from rcd_dist.problems.table import TableFacts, data_table, vector_table
from rcd_dist.text import decoded, first_bytes

# Part of an imported matrix's identity: raise it whenever a file that was read would now be read otherwise.
_READER_VERSION = 1
_FORMS = {"matrix": "a symmetric matrix", "data": "a data set", "vector": "a vector"}


def load_matrix(path: Place) -> scipy.sparse.csr_array:
    """The matrix in a store, a Matrix Market file or a SciPy .npz file, at a path or an fsspec URL."""
    location = Location.of(path)
    if is_store(location):
        stored = read_matrix(location)
        return stored.to_scipy()[:, 1:] if stored.facts.form == "data" else stored.to_scipy()
    matrix = _read_matrix_file(location)
    with at(str(location)):
        return clean_copy(matrix)


def load_libsvm(path: Place) -> tuple[scipy.sparse.csr_array, Vector]:
    """X and its labels y, from a LIBSVM file or from the store of a data set."""
    table = load_input(Location.of(path), "data").to_scipy()
    return table[:, 1:], table[:, [0]].toarray().ravel()


def load_numbers(location: Location) -> Numbers:
    with _opened(location) as file:
        return Numbers(read_array(file), location.name)


def load_input(location: Location, form: Form, symmetrize: str | None = None) -> Stored:
    if is_store(location):
        require_form(location, read_manifest(location).facts, form)
        return read_matrix(location)
    if form == "matrix":
        matrix = _read_matrix_file(location)
        with at(str(location)):
            return symmetric_matrix(matrix, symmetrize)
    with _opened(location) as file:
        if form == "vector":
            return vector_table(real_vector(read_array(file)))
        with decoded(file) as text:
            if is_matrix_market(text):
                raise InputError("it is a Matrix Market file, which has no labels. Give a LIBSVM file.")
            return data_table(read_libsvm(text))


def require_form(store: Location, facts: Facts | TableFacts, form: Form) -> None:
    if facts.form != form:
        raise InputError(f"the store {store} holds {_FORMS[facts.form]}. Give {_FORMS[form]}.")


def is_store(location: Location) -> bool:
    return Path(location.address).is_dir() if location.is_local else looks_like_store(location)


def file_identity(location: Location, symmetrize: str | None, form: Form = "matrix") -> dict[str, Any]:
    digest = hashlib.sha256()
    with file_errors(f"read {location}"), location.open() as file:
        while block := file.read(2**22):
            digest.update(block)
    how = {"symmetrize": symmetrize} if form == "matrix" else {"form": form}
    return {"sha256": digest.hexdigest(), **how, "reader": _READER_VERSION}


@contextmanager
def _opened(location: Location) -> Iterator[BinaryIO]:
    with file_errors(f"read {location}"), location.open() as file, at(str(location)):
        yield file


def _read_matrix_file(location: Location) -> Any:
    with _opened(location) as file:
        if first_bytes(file).startswith(ZIP_MAGIC):
            return read_npz(file)
        with decoded(file) as text:
            return read_matrix_market(text)
