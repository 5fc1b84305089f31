"""What one pass over a matrix finds out: whether it is valid and symmetric, and its norms."""

import math
from typing import Any, NamedTuple

import numpy as np

from rcd_dist.kernels.linalg.checks import DATA_SCANS, SCANS
from rcd_dist.kernels.linalg.packed import pack_array
from rcd_dist.kernels.runtime.arrays import Csr, Vector, contiguous, fresh_memory
from rcd_dist.problems.inputs.sparse import to_scipy


class Statistics(NamedTuple):
    """The statistics of some rows of a square matrix."""

    # A hash of the upper triangle minus that of the lower. Over all rows of a symmetric matrix it sums to 0
    # modulo 2^64, which tests symmetry without a transpose.
    imbalance: int
    norm: float  # the infinity norm, which is not finite if an entry is not
    largest: float  # the largest absolute entry
    least_diagonal: float
    least_diagonal_row: int
    nnz: int
    is_diagonal: bool
    has_negative_off_diagonal: bool
    has_only_ones: bool


def csr_statistics(rows: Csr, first_row: int, n: int) -> Statistics | None:
    """Return the statistics of an n x n matrix's rows from `first_row` on, or None if they are malformed."""
    return _scan(rows.indices.view(np.int32), rows.data, first_row, n, rows)[0]


def _room_for_copy(matrix: Any, rows: int) -> Csr | None:
    """Return a CSR or CSC matrix's pointers with empty entries, or None if a kernel cannot read it."""
    indptr, indices, data = matrix.indptr, matrix.indices, matrix.data
    if not (
        type(indptr) is type(indices) is type(data) is np.ndarray
        and indptr.dtype.kind == "i"
        and indices.dtype in (np.int32, np.int64)
        and indptr.shape == (rows + 1,)
        and indices.shape == data.shape == (indptr[-1],)
        and indptr[0] == 0
    ):
        return None
    memory, nnz = fresh_memory(12 * data.size), data.size
    return Csr(
        indptr.astype(np.uint64),
        np.frombuffer(memory, np.uint32, nnz, 8 * nnz),
        np.frombuffer(memory, float, nnz),
    )


def _entries(matrix: Any) -> tuple[Any, Vector]:
    return contiguous(matrix.indices, matrix.indices.dtype), contiguous(matrix.data, float)


def copy_with_norms(matrix: Any) -> tuple[Csr, Vector] | None:
    """Copy a CSR matrix, or a CSC one's transpose, with its rows' squared norms. None if it is not clean."""
    rows, n = matrix.shape if matrix.format == "csr" else matrix.shape[::-1]
    if not (copy := _room_for_copy(matrix, rows)):
        return None
    scan, norms = DATA_SCANS[matrix.indices.itemsize], np.empty(rows)
    is_clean = scan(copy.indptr, *_entries(matrix), n, copy.indices, copy.data, norms)
    return (copy, norms) if is_clean and math.isfinite(norms.max()) else None


def copy_with_statistics(matrix: Any) -> tuple[Csr, Statistics] | None:
    """Likewise for a square matrix, which may have stored zeros."""
    rows, n = matrix.shape
    if not (copy := _room_for_copy(matrix, rows)):
        return None
    found, is_positive = _scan(*_entries(matrix), 0, n, copy)
    if found and not is_positive and (copy.data == 0).any():
        (cleaned := to_scipy(copy, (rows, n))).eliminate_zeros()
        return copy_with_statistics(cleaned)
    return (copy, found) if found else None


def _scan(indices: Any, data: Vector, first_row: int, n: int, out: Csr) -> tuple[Statistics | None, bool]:
    """Copy entries into `out`. Return their statistics, and whether all of them are positive."""
    scan = SCANS[indices.itemsize](out.indptr, indices, data, first_row, n, out.indices, out.data)
    malformed_row, imbalance, norm, least, greatest = scan[:5]
    least_diagonal, least_row, on_diagonal, negative_on_diagonal = scan[5:]
    if malformed_row >= 0:
        return None, False
    entries = data[out.indptr[0] :]
    has_negative = least < 0 and bool(np.count_nonzero(entries < 0) > negative_on_diagonal)
    counts = entries.size, entries.size == on_diagonal, has_negative, least == greatest == 1
    return Statistics(
        imbalance, norm, max(greatest, -least, 0.0), least_diagonal, least_row, *counts
    ), least > 0


def pack_with_statistics(array: Vector) -> tuple[Vector, Statistics]:
    """Copy the upper triangle of a square array, which must be contiguous, into packed storage."""
    n, diagonal = len(array), array.diagonal()
    packed, norms, hashes = np.frombuffer(fresh_memory(4 * n * (n + 1))), np.zeros(n), np.empty(n, np.uint64)
    largest, above, negative = pack_array(array, np.random.PCG64(0).random_raw(n), packed, norms, hashes)
    least, row = float(diagonal.min()) + 0.0, int(diagonal.argmin())
    counts = 2 * above + int(np.count_nonzero(diagonal)), above == 0, negative > 0, False
    return packed, Statistics(int(hashes.any()), float(norms.max()), largest, least, row, *counts)
