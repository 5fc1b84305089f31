"""Data sets and vectors, and their conversion from the stored CSR form to the form that problems use."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy.sparse

from rcd_dist.base.memory import has_room_for_optional
from rcd_dist.errors import InputError
from rcd_dist.kernels.linalg.assembly import remove_first_column
from rcd_dist.kernels.linalg.checks import first_malformed_row
from rcd_dist.kernels.linalg.columns import compress_columns, copy_columns
from rcd_dist.kernels.runtime.arrays import Csr, Vector, contiguous, fresh_memory
from rcd_dist.problems.inputs.label_order import LabelOrder, axis_order
from rcd_dist.problems.inputs.labels import Labels
from rcd_dist.problems.inputs.sparse import (
    clean_copy,
    csr_bytes,
    is_plain,
    require_room,
    to_kernel_form,
    to_scipy,
)
from rcd_dist.problems.inputs.statistics import copy_with_norms


@dataclass(frozen=True)
class ArrayFacts:
    """The size of a stored data set or vector, which is known without loading it.

    A data set is stored with its labels in column 0, before its features. A vector is stored as one row.
    """

    form: Literal["data", "vector"]
    rows: int
    columns: int
    nnz: int
    labels: int | None = None  # the number of different labels, if known

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @property
    def n(self) -> int:
        """The number of features, or the vector's length."""
        return self.columns - 1 if self.form == "data" else self.columns  # The labels are one column.

    @property
    def nbytes(self) -> int:
        """The peak memory. While a data set loads, it is held both by rows and by columns."""
        return csr_bytes(self.rows, self.nnz) + csr_bytes(
            self.columns, self.nnz if self.form == "data" else 0
        )


@dataclass(frozen=True)
class ColumnMatrix:
    """A validated matrix, stored by columns as the CSR arrays of its transpose.

    A NumPy array with no zero stays dense, as kernels/linalg/columns.py describes.
    """

    transpose: Csr
    shape: tuple[int, int]
    squared_norms: Vector | None = None  # of the columns, if copying the matrix has found them
    row_order: LabelOrder | None = None
    column_order: LabelOrder | None = None

    def to_scipy(self) -> scipy.sparse.csc_array:
        """Return the matrix as a SciPy array.

        Returns
        -------
        scipy.sparse.csc_array
            A copy, which may be changed. The original is shared with other problems.
        """
        return to_scipy(self.transpose, self.shape[::-1]).T.copy()


class DataSet(NamedTuple):
    X: ColumnMatrix
    y: Vector


@dataclass(frozen=True)
class StoredArray:
    """A data set or a vector in its stored form, which `ArrayFacts` describes."""

    csr: Csr
    facts: ArrayFacts
    labels: Labels | None = None  # of a vector's entries, if its file has them

    def to_scipy(self) -> scipy.sparse.csr_array:
        return to_scipy(self.csr, self.facts.shape)

    def as_input(self) -> DataSet | Vector:
        """Return the vector or the `DataSet`, as `ProblemKind.build` receives it."""
        if self.facts.form == "vector":
            vector: Vector = self.to_scipy().toarray()[0]
            return vector
        indptr, rows, values = to_kernel_form(self.to_scipy().T.tocsr())
        start, y = indptr[1], np.zeros(self.facts.rows)
        y[rows[:start]] = values[:start]
        features = Csr(indptr[1:] - start, rows[start:], values[start:])
        return DataSet(ColumnMatrix(features, (self.facts.rows, self.facts.n)), y)


def stored_vector(vector: Vector) -> StoredArray:
    """Return the stored form of a vector."""
    row = scipy.sparse.csr_array(vector[np.newaxis])
    return StoredArray(to_kernel_form(row), ArrayFacts("vector", 1, vector.size, row.nnz))


def stored_data_set(labelled: scipy.sparse.csr_array) -> StoredArray:
    """Return the stored form of a data set, given as a matrix with the labels in column 0."""
    labels = np.unique(labelled[:, [0]].toarray()).size
    rows, columns = labelled.shape
    return StoredArray(to_kernel_form(labelled), ArrayFacts("data", rows, columns, labelled.nnz, labels))


def split_labels(labelled: scipy.sparse.csr_array) -> tuple[scipy.sparse.csr_array, Vector]:
    """Split a matrix with the labels in column 0 into X and y.

    X reuses the arrays of `labelled`, which must not be used afterwards.
    """
    (rows, columns), (indptr, indices, data) = labelled.shape, to_kernel_form(labelled)
    remove_first_column(indptr, indices, data, y := np.zeros(rows))
    labelled.indptr[:], nnz = indptr, indptr[-1]
    parts = (data[:nnz], indices[:nnz].view(np.int32), labelled.indptr)
    return scipy.sparse.csr_array(parts, shape=(rows, columns - 1)), y


def wrap_stored_array(csr: Csr, facts: ArrayFacts) -> StoredArray:
    """Check the index arrays of a stored data set or vector, and wrap them without a copy."""
    if (row := first_malformed_row(csr, facts.columns)) >= 0:
        raise InputError(f"row {row + 1} has pointers or columns out of range or order.")
    return StoredArray(csr, facts)


def columns_of(matrix: Any, transposed: bool = False) -> ColumnMatrix:
    """Return a validated copy of `matrix`, or of its transpose, by columns.

    A `ColumnMatrix` is returned as it is, unless it is transposed.
    """
    if isinstance(matrix, ColumnMatrix):
        if not transposed:
            return matrix
        clean = to_scipy(matrix.transpose, matrix.shape[::-1]).T
    elif is_plain(matrix) and isinstance(matrix, np.ndarray):
        if copied := _copy_array(matrix.T if transposed else matrix):
            return copied
        clean = _cleaned(matrix)
    elif is_plain(matrix) and (checked := _copy_if_clean(matrix)):
        (csr, norms), is_by_rows = checked, matrix.format == "csr"
        if is_by_rows == transposed:
            return ColumnMatrix(csr, matrix.shape[::-1] if transposed else matrix.shape, norms)
        clean = to_scipy(csr, matrix.shape) if is_by_rows else to_scipy(csr, matrix.shape[::-1]).T
    else:
        clean = _cleaned(matrix)
    rows = (clean if transposed else clean.T).tocsr()
    return ColumnMatrix(to_kernel_form(rows), rows.shape[::-1])


def labelled_columns(X: Any) -> ColumnMatrix:
    """Return `columns_of(X)`, with any labels of its rows and columns."""
    columns = columns_of(X)
    if rows := axis_order("X", X, 0):
        return replace(columns, row_order=rows, column_order=axis_order("X", X, 1))
    return columns


def _cleaned(matrix: Any) -> Any:
    clean = clean_copy(matrix, scipy.sparse.csc_array)
    if 0 in clean.shape:
        raise InputError(f"it has the shape {clean.shape}. It needs at least one row and one column.")
    if not np.isfinite(clean.data).all():
        require_finite(clean.tocsr())
    return clean


def _copy_if_clean(matrix: Any) -> tuple[Csr, Vector] | None:
    """Check and copy a CSR or CSC matrix in one pass. Return None if it needs a closer look."""
    require_room(matrix.shape, matrix.data.size)
    return copy_with_norms(matrix)


def _copy_array(array: Any) -> ColumnMatrix | None:
    """Check and copy a NumPy array in one pass. Return None if it needs a closer look."""
    (m, n), norms = array.shape, np.zeros(array.shape[1])
    if not has_room_for_optional(28 * array.size, 0):
        return None
    data, is_by_rows = (
        np.frombuffer(fresh_memory(8 * array.size)),
        abs(array.strides[0]) > abs(array.strides[1]),
    )
    values = contiguous(array if is_by_rows else array.T, np.float64)
    nnz = (
        array.size if copy_columns(values, is_by_rows, data.reshape(n, m), norms) else np.count_nonzero(data)
    )
    if not math.isfinite(norms.max()):
        return None
    indptr = np.arange(0, (n + 1) * m, m, dtype=np.uint64)
    if nnz == array.size:
        return ColumnMatrix(Csr(indptr, np.arange(m, dtype=np.uint32), data), (m, n), norms)
    indices, nonzeros = np.empty(nnz + 1, np.uint32), np.empty(nnz + 1)
    compress_columns(data.reshape(n, m), Csr(indptr, indices, nonzeros))
    return ColumnMatrix(Csr(indptr, indices[:nnz], nonzeros[:nnz]), (m, n), norms)


def require_finite(matrix: scipy.sparse.csr_array, first_row: int = 0) -> None:
    """Raise InputError at the first entry that is not finite. `first_row` is added to its row number."""
    if not (finite := np.isfinite(matrix.data)).all():
        position = int(finite.argmin())
        row = first_row + int(np.searchsorted(matrix.indptr, position, side="right"))
        raise InputError(
            f"entry ({row}, {matrix.indices[position] + 1}), counting from 1, is {matrix.data[position]}. "
            "Replace it by a finite number."
        )
