"""A matrix, a data set or a vector that a workflow holds in memory. It is identified by its content."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import scipy.sparse

from rcd_dist.errors import InputError, at, file_errors
from rcd_dist.matrices.store import Stored, write_matrix
from rcd_dist.problems.inputs.adjacency import AS_PATTERN, graph_matrix
from rcd_dist.problems.inputs.data_sets import columns_of, stored_data_set, stored_vector
from rcd_dist.problems.inputs.foreign import is_network
from rcd_dist.problems.inputs.labelled import labelled_matrix
from rcd_dist.problems.inputs.sparse import clean_copy, to_kernel_form, to_scipy
from rcd_dist.problems.inputs.symmetric import SquareMatrix, square_matrix
from rcd_dist.problems.inputs.vectors import finite_vector, real_vector
from rcd_dist.problems.kind import Form
from rcd_dist.storage.location import Location


def is_array(value: object) -> bool:
    """Return whether this is a NumPy or SciPy array, or converts to one as DataFrames and graphs do."""
    if isinstance(value, type):
        return False
    return scipy.sparse.issparse(value) or hasattr(value, "__array__") or is_network(value)


def shape_of(array: Any) -> tuple[int, ...]:
    return (len(array), len(array)) if is_network(array) else np.shape(array)


@dataclass(frozen=True)
class InputArray:
    """The user's own `values`, which are not copied, and never pickled: workers read the store."""

    digest: str
    form: Form
    values: Any = field(default=None, compare=False, repr=False)
    symmetrize: str | None = None
    is_graph: bool = False  # whether only its edges count, and not their weights
    is_pattern: bool = False  # as in `SquareMatrix`

    @classmethod
    def of(cls, values: Any, form: Form) -> Self:
        """Hash the entries and a matrix's labels, but not the sparse format or the type of number."""
        if form == "matrix":
            entries, labels = labelled_matrix(values)
            matrix = entries if is_network(values) else clean_copy(entries)  # A graph's zeros are edges.
        else:
            matrix, labels = cls("", form, values).load().to_scipy(), None
        digest = hashlib.sha256(str(matrix.shape).encode())
        for part in to_kernel_form(matrix):
            digest.update(part.data)
        digest.update(labels.text if labels else b"")
        return cls(digest.hexdigest(), form, values)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"values": None}

    def __str__(self) -> str:
        return f"{self.form} {self.digest[:8]}"

    @property
    def identity(self) -> dict[str, Any]:
        identity = {"array_sha256": self.digest, "form": self.form, "symmetrize": self.symmetrize}
        return identity | AS_PATTERN if self.is_pattern else identity

    def graph(self) -> SquareMatrix:
        return graph_matrix(self.values, self.symmetrize)

    def load(self) -> Stored:
        """Return a checked copy, in the form in which it is stored."""
        if self.values is None:
            raise InputError(f"the store of the {self} is missing or damaged. Run the sweep again.")
        if self.form == "matrix":
            return self.graph() if self.is_graph else square_matrix(self.values, self.symmetrize)
        if self.form == "vector":
            return stored_vector(real_vector(self.values))
        with at("X"):
            X = columns_of(self.values[0])
        with at("y"):
            y = scipy.sparse.csc_array(finite_vector(self.values[1], X.shape[0])[:, np.newaxis])
        return stored_data_set(scipy.sparse.hstack([y, to_scipy(X.transpose, X.shape[::-1]).T]).tocsr())

    def write(self, store: Location) -> Stored:
        content = self.load()
        with file_errors(f"write {store}"):
            write_matrix(store, content, self.identity, str(self))
        return content


@dataclass(frozen=True)
class ComputedArray(InputArray):
    """An array that is computed only if it has no store. Its digest is that of what it is computed from."""

    label: str = field(default="", compare=False)
    compute: Callable[[], Any] | None = field(default=None, compare=False, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"compute": None}

    def __str__(self) -> str:
        return self.label

    def load(self) -> Stored:
        return InputArray(self.digest, self.form, self.compute and self.compute()).load()
