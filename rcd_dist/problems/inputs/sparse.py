"""Validation of users' matrices, and conversion between SciPy's arrays and the kernels' `Csr`."""

import numbers
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from rcd_dist.base.memory import ALWAYS_FITS, require_memory
from rcd_dist.errors import InputError
from rcd_dist.kernels.runtime.arrays import Csr
from rcd_dist.problems.inputs.foreign import unwrapped

MatrixLike: TypeAlias = ArrayLike | scipy.sparse.sparray | scipy.sparse.spmatrix
"""A SciPy sparse array or matrix, a NetworkX graph, or anything that NumPy converts to a 2-D array."""

LARGEST_DIMENSION = 2**31 - 1
_MALFORMED = "its index arrays are malformed ({}). Build the matrix again."
NOT_REAL = "it has complex values, and only real matrices are supported."
# Converting and symmetrising hold a few copies at once.
_COPIES_WHILE_CONVERTING = 4


def csr_bytes(rows: int, nnz: int) -> int:
    return 12 * nnz + 8 * (rows + 1)


def require_room(shape: tuple[int, ...], nnz: int) -> None:
    """Raise an error, before anything is allocated, if a matrix is too large to index or to hold."""
    size = " x ".join(f"{length:,}" for length in shape)
    what = f"a {size} matrix with {nnz:,} entries"
    if (needed := _COPIES_WHILE_CONVERTING * csr_bytes(max(shape), nnz)) > ALWAYS_FITS:
        require_memory(needed, what)
    if max(shape) > LARGEST_DIMENSION:
        raise InputError(f"{what} is over the limit of {LARGEST_DIMENSION:,} rows or columns.")


def refuse_masked(values: Any) -> None:
    """Raise InputError for masked entries, as NumPy's conversions would use the values under the mask."""
    parts = values if isinstance(values, list | tuple) else [values]
    if any(isinstance(part, np.ma.MaskedArray) and np.ma.is_masked(part) for part in parts):
        raise InputError(
            "it is a masked array, and masked entries have no meaning here. Drop their rows, or give them "
            "values with .filled(0)."
        )


def as_array(values: Any) -> Any:
    """Return `values` as a NumPy array. Columns of mixed numeric types, as in a DataFrame, become floats."""
    refuse_masked(values)
    array = np.asarray(values)
    if array.dtype != object or not array.ndim:
        return array
    if all(issubclass(kind, numbers.Real | np.bool_) for kind in set(map(type, array.flat))):
        with suppress(OverflowError):
            return array.astype(np.float64)
    if hasattr(values, "columns") and array.ndim == 2:
        for (row, column), value in np.ndenumerate(array):
            if not isinstance(value, numbers.Real | np.bool_):
                raise InputError(
                    f"column {values.columns[column]!r} has {value!r} in row {row + 1}, counting from 1. "
                    "Replace it by a number, or drop the column."
                )
    return array


def as_matrix(matrix: Any) -> Any:
    """Return a two-dimensional SciPy or NumPy array of reals, with no copy where none is needed."""
    if not scipy.sparse.issparse(matrix := unwrapped(matrix)):
        try:
            matrix = as_array(matrix)
        except InputError:
            raise
        except ValueError:
            raise InputError("its rows differ in length. Pass a rectangular array.") from None
    if matrix.dtype.kind == "c":
        raise InputError(NOT_REAL)
    if matrix.dtype.kind not in "biuf":
        raise InputError(
            "it is no array of numbers. Pass a SciPy sparse or NumPy array; load_matrix reads a file."
        )
    if matrix.ndim != 2:
        raise InputError(f"it has the shape {matrix.shape}. Pass a matrix, which has two dimensions.")
    return matrix


def clean_copy(matrix: Any, form: type = scipy.sparse.csr_array) -> Any:
    """Return a validated float64 copy with sorted indices, duplicates summed and no stored zeros.

    `form` is the SciPy class of the result. The entries are not checked to be finite.
    """
    sparse = scipy.sparse.issparse(matrix := as_matrix(matrix))
    # Duplicates are summed as `toarray` sums them: True + True is True, and small integers wrap around.
    dtype = matrix.dtype.newbyteorder("=") if sparse and matrix.dtype.kind != "f" else np.float64
    try:
        require_room(matrix.shape, int(matrix.nnz if sparse else np.count_nonzero(matrix)))
        source = _checked_copy(matrix, dtype) if sparse else matrix.astype(dtype, copy=False)
        result = form(source, dtype=dtype)
        result.check_format(full_check=True)
    except InputError:
        raise
    except (ValueError, IndexError, TypeError) as error:
        raise InputError(_MALFORMED.format(error)) from None
    result.sum_duplicates()
    result.eliminate_zeros()
    result.data = result.data.astype(np.float64, copy=False)
    return result


def dense_copy(matrix: Any) -> Any:
    """Return a SciPy sparse matrix as a NumPy array, after checking its index arrays."""
    try:
        return _checked_copy(matrix, matrix.dtype).toarray()
    except (ValueError, IndexError, TypeError) as error:
        raise InputError(_MALFORMED.format(error)) from None


def _checked_copy(matrix: Any, dtype: Any) -> Any:
    """Check a sparse matrix's index arrays, and return it in a form that is safe to convert.

    SciPy's own conversions trust these arrays, and crash the process if they are wrong.
    """
    if matrix.format == "lil" and list(map(len, matrix.rows)) != list(map(len, matrix.data)):
        raise ValueError("its rows and data differ in length")
    # Rebuilding from the parts runs SciPy's checks, and forgets flags such as has_sorted_indices.
    if matrix.format == "coo":
        return scipy.sparse.coo_array((matrix.data.astype(dtype), matrix.coords), shape=matrix.shape)
    if matrix.format == "dia":
        return scipy.sparse.dia_array((matrix.data.astype(dtype), matrix.offsets), shape=matrix.shape)
    if matrix.format not in ("csr", "csc", "bsr"):
        return matrix
    parts = (matrix.data.astype(dtype), matrix.indices.copy(), matrix.indptr.copy())
    copy = type(matrix)(parts, shape=matrix.shape)
    if np.any(copy.indptr[1:] < copy.indptr[:-1]):  # SciPy skips this where the last pointer is 0.
        raise ValueError("the row pointers fall")
    copy.check_format(full_check=True)
    return copy


def is_plain(matrix: Any) -> bool:
    """Return whether a kernel can check this matrix as it is: a nonempty CSR, CSC or NumPy array of reals."""
    is_known = type(matrix) is np.ndarray or (
        scipy.sparse.issparse(matrix) and matrix.format in ("csr", "csc")
    )
    return is_known and matrix.ndim == 2 and 0 not in matrix.shape and matrix.dtype.kind in "biuf"


def to_kernel_form(matrix: scipy.sparse.csr_array) -> Csr:
    """Return the CSR arrays with the unsigned indices that kernels take. They may share `matrix`'s memory."""
    indices = np.ascontiguousarray(matrix.indices, dtype=np.int32).view(np.uint32)
    return Csr(matrix.indptr.astype(np.uint64), indices, np.ascontiguousarray(matrix.data))


def read_only(csr: Csr) -> Csr:
    views: list[Any] = [array.view() for array in csr]
    for view in views:
        view.flags.writeable = False
    return Csr(*views)


def to_scipy(csr: Csr, shape: tuple[int, int]) -> scipy.sparse.csr_array:
    """Return a SciPy array that shares the entries of `csr`."""
    if csr.indices.size < csr.data.size:  # A dense matrix has the indices of only one row.
        csr = csr._replace(indices=np.tile(csr.indices, shape[0]))
    pointer_type = np.int32 if csr.data.size <= LARGEST_DIMENSION else np.int64
    parts = (csr.data, csr.indices.view(np.int32), csr.indptr.astype(pointer_type))
    return scipy.sparse.csr_array(parts, shape=shape)
