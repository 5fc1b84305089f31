"""A matrix, a data set or a vector that a workflow holds in memory. It is identified by its content."""

import hashlib
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import scipy.sparse

from rcd_dist.errors import InputError, at, file_errors
from rcd_dist.matrices.store import Stored, write_matrix
from rcd_dist.problems.inputs.data_sets import columns_of, stored_data_set, stored_vector
from rcd_dist.problems.inputs.sparse import clean_copy, to_kernel_form, to_scipy
from rcd_dist.problems.inputs.symmetric import symmetric_matrix
from rcd_dist.problems.inputs.vectors import finite_vector, real_vector
from rcd_dist.problems.kind import Form
from rcd_dist.storage.location import Location


def is_array(value: object) -> bool:
    """Return whether this is a NumPy or SciPy array, or something like a DataFrame that converts to one."""
    return not isinstance(value, type) and (scipy.sparse.issparse(value) or hasattr(value, "__array__"))


@dataclass(frozen=True)
class InputArray:
    """The user's own `values`, which are not copied, and never pickled: workers read the store."""

    digest: str
    form: Form
    values: Any = field(default=None, compare=False, repr=False)
    symmetrize: str | None = None

    @classmethod
    def of(cls, values: Any, form: Form) -> Self:
        """Hash the entries, so that neither the sparse format nor the type of the numbers matters."""
        matrix = clean_copy(values) if form == "matrix" else cls("", form, values).load().to_scipy()
        digest = hashlib.sha256(str(matrix.shape).encode())
        for part in to_kernel_form(matrix):
            digest.update(part.data)
        return cls(digest.hexdigest(), form, values)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"values": None}

    def __str__(self) -> str:
        return f"{self.form} {self.digest[:8]}"

    @property
    def identity(self) -> dict[str, Any]:
        return {"array_sha256": self.digest, "form": self.form, "symmetrize": self.symmetrize}

    def load(self) -> Stored:
        """Return a checked copy, in the form in which it is stored."""
        if self.values is None:
            raise InputError(f"the store of the {self} is missing or damaged. Run the sweep again.")
        if self.form == "matrix":
            return symmetric_matrix(self.values, self.symmetrize)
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
