"""Reading a matrix, a data set or a vector from a file or a store.

Throughout, `form` says which of the three the caller needs: "matrix" (a square one), "data" or "vector".
"""

import hashlib
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, BinaryIO

from scipy.sparse import issparse

from rcd_dist.errors import InputError, InputWarning, StorageOutageError, StoreTimeoutError, at, file_errors
from rcd_dist.matrices.formats.content import FileContent
from rcd_dist.matrices.formats.detection import read_file
from rcd_dist.matrices.formats.options import ReadOptions
from rcd_dist.matrices.store import (
    Manifest,
    Stored,
    looks_like_store,
    manifest_of,
    read_manifest,
    read_matrix,
)
from rcd_dist.problems.inputs.adjacency import AS_PATTERN, graph_matrix
from rcd_dist.problems.inputs.data_sets import ArrayFacts, split_labels, stored_data_set, stored_vector
from rcd_dist.problems.inputs.sparse import clean_copy
from rcd_dist.problems.inputs.symmetric import Facts, SquareMatrix, square_matrix
from rcd_dist.problems.inputs.vectors import Numbers, real_vector
from rcd_dist.problems.kind import Form
from rcd_dist.storage.location import Location, PathOrUrl

_FORMS = {"matrix": "a square matrix", "data": "a data set", "vector": "a vector"}
_PLACEHOLDER = b"rcd_dist placeholder 1 for the file with the SHA-256 "
LOST_EDGES = (
    "edges whose weights are 0, or become 0 in summing or symmetrising, are left out of the store. For "
    "max_clique and densest_subgraph, name the file itself in the workflow."
)


@dataclass(frozen=True)
class InputFile:
    """A file or a store that the user named, and how to read it."""

    location: Location
    reading: ReadOptions = field(default_factory=lambda: ReadOptions.parse({}))
    symmetrize: str | None = None
    is_graph: bool = False  # whether only its edges count, and not their weights

    @classmethod
    def of(cls, path: PathOrUrl, symmetrize: str | None = None, **options: Any) -> "InputFile":
        return cls(Location.of(path), ReadOptions.parse(options), symmetrize)

    @property
    def is_store(self) -> bool:
        if self.location.is_local:
            return Path(self.location.address).is_dir()
        try:
            return looks_like_store(self.location)
        except StorageOutageError as error:
            # Some servers report a failure of their own for a path below a file.
            if isinstance(error, StoreTimeoutError) or not self.location.is_file():
                raise
            return False

    def manifest(self) -> Manifest:
        """Return the manifest of a store, whose matrix `symmetrize` cannot change."""
        manifest = read_manifest(self.location)
        if self.symmetrize not in (None, "none") and not getattr(manifest.facts, "is_symmetric", True):
            raise InputError(
                f"the store {self.location} holds a matrix that is not symmetric, and symmetrize does not "
                "change a store. Name the file that it was made from, or leave symmetrize out."
            )
        return manifest

    def identity(self, form: Form) -> dict[str, Any]:
        """Return the file's hash and the options with which it is read, which identify its matrix.

        The reader's version is left out, as it is known only once the file has been parsed.
        """
        with self._opened() as file:
            return self._identity(content_hash(file), form)

    def _identity(self, digest: str, form: Form) -> dict[str, Any]:
        how = {"symmetrize": self.symmetrize} if form == "matrix" else {"form": form}
        return {"sha256": digest, **how, **self.reading.given}

    @contextmanager
    def _opened(self) -> Iterator[BinaryIO]:
        """Open the file, and raise afterwards if it was modified, as the read may mix two versions."""
        with file_errors(f"read {self.location}"), self.location.open() as file:
            before = _size_and_times(file)
            yield file
            if _size_and_times(file) != before:
                raise self._changed()

    def _changed(self) -> InputError:
        return InputError(f"{self.location} has changed while it was read. Run the same command again.")

    @contextmanager
    def content(self, form: Form) -> Iterator[FileContent]:
        """Parse the file, issue the reader's warnings, and yield what it found.

        An `InputError` from inside the `with` block gets the file's name in front.
        """
        with self._opened() as file, at(str(self.location)):
            content = self._parsed(file, form)
            warn_about(self.location, content.warnings)
            yield content

    def _parsed(self, file: BinaryIO, form: Form) -> FileContent:
        if digest := stands_for(file):
            raise InputError(
                f"it is only a placeholder. Put the file with the SHA-256 {digest} in its place."
            )
        # The readers judge by the weights whether a graph is directed, so leave that to `graph_matrix`.
        return read_file(file, form, self.reading, "max" if self.is_graph else self.symmetrize)

    def load(self, form: Form, say: Callable[[str], None] = lambda line: None) -> Stored:
        """Return the checked content. `say` is called with the summary of how a text file was read."""
        if self.is_store:
            require_form(self.location, self.manifest().facts, form)
            return read_matrix(self.location)
        with self.content(form) as content:
            summary = content.summary(self.location.name)
            matrix = self.as_form(content, form)
        if summary:
            say(summary)
        return matrix

    def load_with_manifest(self, form: Form | None = None) -> tuple[Stored, Manifest]:
        """Return the file's checked content, and a manifest with which to store it.

        The manifest's identity has the hash of exactly the bytes that were parsed. The reader's warnings go
        into the manifest, and are not issued. With no `form`, a table or a LIBSVM file is a data set unless
        `symmetrize` is set, and any other file is a square matrix.
        """
        with self._opened() as file:
            digest = content_hash(file)
            with at(str(self.location)):
                content = self._parsed(file, form or "matrix")
                is_for_any_kind = form is None
                form = form or ("data" if content.format.is_data and not self.symmetrize else "matrix")
                summary = content.summary(self.location.name)
                matrix = self.as_form(content, form)
                loses_edges = is_for_any_kind and self.loses_edges(content)
            # Hash it again, as a network file system may not show a change in the file's times.
            if content_hash(file) != digest:
                raise self._changed()
        identity = self._identity(digest, form) | {"reader": _version_of(content)}
        if isinstance(matrix, SquareMatrix) and matrix.is_pattern:
            identity |= AS_PATTERN
        messages = [*content.warnings, LOST_EDGES] if loses_edges else [*content.warnings]
        return matrix, manifest_of(matrix, identity, self.location.name, summary, messages)

    def loses_edges(self, content: FileContent) -> bool:
        """Return whether the matrix of weights lacks some of the edges that the kinds on graphs would see."""
        if content.format.is_data:
            return False
        if self.symmetrize == "none":  # The kinds on graphs can still use such a matrix if it is symmetric.
            return content.format.gives_csr and not content.values.data.all()
        weights = content.values.data if issparse(content.values) else content.values
        may_lose = (weights <= 0).any() if self.symmetrize else content.format.gives_csr and not weights.all()
        return bool(may_lose) and self._graph(content).is_pattern

    def _graph(self, content: FileContent) -> SquareMatrix:
        # A stored zero is an edge, as only the readers of graphs leave zeros in a CSR array.
        lists_edges = content.format.gives_csr and not content.format.is_data
        return graph_matrix(matrix_in(content), self.symmetrize, content.labels, lists_edges)

    def as_form(self, content: FileContent, form: Form) -> Stored:
        if form == "vector":
            return replace(stored_vector(real_vector(matrix_in(content))), labels=content.labels)
        if form == "matrix":
            return self._square(content)
        require_data(content)
        return stored_data_set(content.values)

    def _square(self, content: FileContent) -> SquareMatrix:
        try:
            if self.is_graph:
                matrix = self._graph(content)
            else:
                matrix = square_matrix(matrix_in(content), self.symmetrize, content.labels)
        except InputError as error:
            if not content.format.is_data:
                raise
            raise InputError(f"{error} As {content.format.title}, it can be a workflow's `data`.") from None
        return replace(matrix, linear=content.linear)


def _version_of(content: FileContent) -> int:
    """Return the readers' version. Before version 3, repeated Booleans and integers were summed as floats."""
    values = content.values
    if not getattr(values, "has_canonical_format", True) and values.dtype.kind != "f":
        as_floats = values.copy()
        as_floats.data = values.data.astype(float)
        if (clean_copy(values) != clean_copy(as_floats)).nnz:
            return max(content.version, 3)
    return content.version


def placeholder(digest: str) -> bytes:
    """Return a small file that stands for the input with this SHA-256, so that its store can be found."""
    return _PLACEHOLDER + digest.encode()


def stands_for(file: BinaryIO) -> str:
    """Return the hash in a placeholder, or "" for any other file."""
    file.seek(0)
    start = file.read(len(_PLACEHOLDER) + 64)
    file.seek(0)
    return start.removeprefix(_PLACEHOLDER).decode(errors="replace") if start.startswith(_PLACEHOLDER) else ""


def content_hash(file: BinaryIO) -> str:
    if known := stands_for(file):
        return known
    digest = hashlib.sha256()
    while block := file.read(2**22):
        digest.update(block)
    file.seek(0)
    return digest.hexdigest()


def _size_and_times(file: BinaryIO) -> tuple[int, int, int]:
    """Return the size and times of an open file, which change when it is written to."""
    status = os.fstat(file.fileno())
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def matrix_in(content: FileContent) -> Any:
    """Return the matrix in `content`, or X for a data set.

    The arrays are reused and may be changed, so do not use `content.values` afterwards.
    """
    return split_labels(content.values)[0] if content.format.is_data else content.values


def load_numbers(location: Location, reading: ReadOptions | None = None) -> Numbers:
    """Read a vector, such as a start point, together with its file's name and how it was read."""
    reading = reading or ReadOptions.parse({})
    with InputFile(location, reading).content("vector") as content:
        name, member = location.name, reading.given.get("member")
        label = f"{name} member={member}" if member else name
        return Numbers(matrix_in(content), label, content.summary(name), content.labels)


def warn_about(file: Location, messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(f"{file}: {message}", InputWarning, stacklevel=1)


def require_data(content: FileContent) -> None:
    if not content.format.is_data:
        raise InputError(f"it is {content.format.title}, which has no labels. Give a table or a LIBSVM file.")


def require_form(store: Location, facts: Facts | ArrayFacts, form: Form) -> None:
    if facts.form != form:
        raise InputError(f"the store {store} holds {_FORMS[facts.form]}. Give {_FORMS[form]}.")
