"""Reading a matrix, a data set or a vector from a file or a store."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, BinaryIO

import scipy.sparse

from rcd_dist.errors import InputError, at, file_errors
from rcd_dist.kernels.arrays import Vector
from rcd_dist.location import Location, Place
from rcd_dist.matrices.formats.detection import NAMES, Content, read_file
from rcd_dist.matrices.formats.options import Reading
from rcd_dist.matrices.store import Stored, looks_like_store, read_labels, read_manifest, read_matrix
from rcd_dist.problems.kind import Form
from rcd_dist.problems.numbers import Numbers, real_vector
from rcd_dist.problems.sparse import clean_copy, to_scipy
from rcd_dist.problems.symmetric import Facts, SymmetricMatrix, symmetric_matrix
from rcd_dist.problems.table import TableFacts, data_table, vector_table

# Part of an imported matrix's identity: raise it whenever a file that was read would now be read otherwise.
_READER_VERSION = 1
_FORMS = {"matrix": "a symmetric matrix", "data": "a data set", "vector": "a vector"}


@dataclass(frozen=True)
class InputFile:
    """A file or a store that the user named, and how to read it."""

    location: Location
    reading: Reading = field(default_factory=lambda: Reading.parse({}))
    symmetrize: str | None = None

    @classmethod
    def of(cls, path: Place, symmetrize: str | None = None, **options: Any) -> "InputFile":
        return cls(Location.of(path), Reading.parse(options), symmetrize)

    @property
    def is_store(self) -> bool:
        return (
            Path(self.location.address).is_dir()
            if self.location.is_local
            else looks_like_store(self.location)
        )

    def identity(self, form: Form) -> dict[str, Any]:
        with self._opened() as file:
            return self._identity(_digest(file), form)

    def _identity(self, digest: str, form: Form) -> dict[str, Any]:
        how = {"symmetrize": self.symmetrize} if form == "matrix" else {"form": form}
        return {"sha256": digest, **how, **self.reading.given, "reader": _READER_VERSION}

    @contextmanager
    def _opened(self) -> Iterator[BinaryIO]:
        """A file that is written to meanwhile is refused, as what was read may be a mix of two versions."""
        with file_errors(f"read {self.location}"), self.location.open() as file:
            before = _stamp(file)
            yield file
            if _stamp(file) != before:
                raise self._changed()

    def _changed(self) -> InputError:
        return InputError(f"{self.location} has changed while it was read. Run the same command again.")

    @contextmanager
    def content(self, form: Form) -> Iterator[Content]:
        with self._opened() as file, at(str(self.location)):
            yield read_file(file, form, self.reading, self.symmetrize)

    def load(self, form: Form) -> Stored:
        if self.is_store:
            require_form(self.location, read_manifest(self.location).facts, form)
            return read_matrix(self.location)
        with self.content(form) as content:
            return self._as_form(content, form)

    def load_with_identity(self, form: Form | None = None) -> tuple[Stored, dict[str, Any]]:
        """The identity is that of the very bytes that were parsed.

        With no `form`, a LIBSVM file is a data set, and any other is a symmetric matrix.
        """
        with self._opened() as file:
            digest = _digest(file)
            with at(str(self.location)):
                content = read_file(file, form or "matrix", self.reading, self.symmetrize)
                form = form or ("data" if content.format == "libsvm" and not self.symmetrize else "matrix")
                matrix = self._as_form(content, form)
            if _digest(file) != digest:  # A network's disk may not show a change in the file's times.
                raise self._changed()
        return matrix, self._identity(digest, form)

    def _as_form(self, content: Content, form: Form) -> Stored:
        if form == "vector":
            return vector_table(real_vector(_matrix_in(content)))
        if form == "matrix":
            return self._symmetric(content)
        if content.format != "libsvm":
            raise InputError(f"it is {NAMES[content.format]}, which has no labels. Give a LIBSVM file.")
        return data_table(content.values)

    def _symmetric(self, content: Content) -> SymmetricMatrix:
        try:
            return replace(symmetric_matrix(_matrix_in(content), self.symmetrize), labels=content.labels)
        except InputError as error:
            if content.format != "libsvm":
                raise
            raise InputError(f"{error} As a LIBSVM file, it can be a workflow's `data`.") from None


def _digest(file: BinaryIO) -> str:
    digest = hashlib.sha256()
    file.seek(0)
    while block := file.read(2**22):
        digest.update(block)
    file.seek(0)
    return digest.hexdigest()


def _stamp(file: BinaryIO) -> tuple[int, int, int]:
    status = os.fstat(file.fileno())
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _matrix_in(content: Content) -> Any:
    return content.values[:, 1:] if content.format == "libsvm" else content.values


def load_matrix(path: Place, *, symmetrize: str | None = None, **options: Any) -> scipy.sparse.csr_array:
    """The matrix in a store or a file, at a path or an fsspec URL. Of a data set, X.

    The `options` settle what the content leaves open: format, member, header, weight, decimal and encoding.
    """
    file = InputFile.of(path, symmetrize, **options)
    if file.is_store:
        stored = read_matrix(file.location)
        matrix = to_scipy(stored.csr, stored.facts.shape)
        return matrix[:, 1:] if stored.facts.form == "data" else matrix
    if symmetrize is not None:
        loaded = file.load("matrix")
        return to_scipy(loaded.csr, loaded.facts.shape)
    with file.content("matrix") as content:
        return _matrix_in(content) if content.is_checked else clean_copy(content.values)


def load_labels(path: Place, **options: Any) -> list[str] | None:
    """The nodes of an edge list or its store, in the order of the matrix's rows. None for any other."""
    # A directed graph has the same nodes however it is made symmetric.
    file = InputFile.of(path, **{"symmetrize": "max"} | options)
    if file.is_store:
        labels = read_labels(file.location, read_manifest(file.location))
    else:
        with file.content("matrix") as content:
            labels = content.labels
    return None if labels is None else labels.to_list()


def load_libsvm(path: Place, **options: Any) -> tuple[scipy.sparse.csr_array, Vector]:
    """X and its labels y, from a LIBSVM file or from the store of a data set."""
    table = InputFile.of(path, **options).load("data").to_scipy()
    return table[:, 1:], table[:, [0]].toarray().ravel()


def load_numbers(location: Location) -> Numbers:
    with InputFile(location).content("vector") as content:
        return Numbers(_matrix_in(content), location.name)


def require_form(store: Location, facts: Facts | TableFacts, form: Form) -> None:
    if facts.form != form:
        raise InputError(f"the store {store} holds {_FORMS[facts.form]}. Give {_FORMS[form]}.")
