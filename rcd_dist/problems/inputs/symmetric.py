"""Square matrices that are checked to be well formed, finite and symmetric, as the kernels check nothing.

Only ``symmetrize="none"`` lets a matrix that is not symmetric pass.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, Self, get_args

import numpy as np
import scipy.sparse

from rcd_dist.base.memory import has_room_for_optional
from rcd_dist.errors import InputError, unknown
from rcd_dist.kernels.linalg.checks import first_malformed_row
from rcd_dist.kernels.linalg.packed import average_mirrored
from rcd_dist.kernels.runtime.arrays import Csr, Vector, contiguous
from rcd_dist.problems.inputs.labelled import labelled_matrix
from rcd_dist.problems.inputs.labels import Labels
from rcd_dist.problems.inputs.layouts import is_dense
from rcd_dist.problems.inputs.products import Multiplier, PackedMultiplier
from rcd_dist.problems.inputs.sparse import (
    clean_copy,
    csr_bytes,
    is_plain,
    require_room,
    to_kernel_form,
    to_scipy,
)
from rcd_dist.problems.inputs.statistics import (
    Statistics,
    copy_with_statistics,
    csr_statistics,
    pack_with_statistics,
)

Symmetrize = Literal["mean", "max"]
OFFER_TO_SYMMETRIZE = (
    'To make it symmetric, set symmetrize = "mean" or "max" (on the command line, --symmetrize mean or '
    "--symmetrize max). That changes the problem and its answer."
)
SymmetrizeOrKeep = Literal["mean", "max", "none"]
OFFER_TO_KEEP = 'An EiCP can keep it as it is: set symmetrize = "none" (--symmetrize none).'

# Entries (i, j) and (j, i) may differ by this much, relative to the largest entries of their rows, as
# rounding leaves such differences in products like X @ X.T.
_ROUNDING = 1e-13
# The same for float32 and float16, by their size in bytes: about 80 and 4 units in the last place.
_COARSE_ROUNDING = {4: 1e-5, 2: 4e-3}


class AsymmetryError(InputError):
    """A valid square matrix differs from its transpose by more than rounding."""


@dataclass(frozen=True)
class Facts:
    """A summary of a square matrix, which lets a sweep be planned without loading the matrix."""

    form: ClassVar[Literal["matrix"]] = "matrix"

    n: int
    nnz: int
    least_diagonal: float
    least_diagonal_row: int
    # These are None in the projection of a generator that does not know them.
    is_diagonal: bool | None
    has_negative_off_diagonal: bool | None
    is_symmetric: bool | None = True

    @property
    def shape(self) -> tuple[int, int]:
        return self.n, self.n

    @property
    def nbytes(self) -> int:
        return csr_bytes(self.n, self.nnz)


@dataclass(frozen=True)
class SquareMatrix:
    """A validated square matrix. This is what a `Matrix` field holds in `ProblemKind.build`."""

    multiplier: Multiplier  # It holds the entries.
    facts: Facts
    statistics: Statistics
    labels: Labels | None = None
    linear: Vector | None = None  # the linear term c, if the matrix is the Q of a BoxQP file
    first_node: int = 0  # the number by which the matrix's file calls the first row, if it has no labels
    is_pattern: bool = False  # whether ones replace a graph's weights, which would have lost edges

    @property
    def csr(self) -> Csr:
        return self.multiplier.csr

    def to_scipy(self) -> scipy.sparse.csr_array:
        """Return the matrix as a SciPy array.

        Returns
        -------
        scipy.sparse.csr_array
            A copy, which may be changed. The original is shared with other problems.
        """
        return to_scipy(self.csr, self.facts.shape).copy()

    def as_input(self) -> Self:
        """Return the matrix itself, which unlike a `StoredArray` needs no conversion before it is used."""
        return self


def symmetric_matrix(
    matrix: Any, symmetrize: str | None = None, labels: Labels | None = None
) -> SquareMatrix:
    """Like `square_matrix`, for a problem that needs symmetry."""
    if symmetrize not in (None, *get_args(Symmetrize)):
        raise InputError(unknown("symmetrize", symmetrize, get_args(Symmetrize)))
    try:
        checked = square_matrix(matrix, symmetrize, labels)
    except AsymmetryError as error:
        raise AsymmetryError(str(error).removesuffix(OFFER_TO_KEEP).rstrip()) from None
    if not checked.facts.is_symmetric:
        raise AsymmetryError(f"it is not symmetric. {OFFER_TO_SYMMETRIZE}")
    return checked


def square_matrix(matrix: Any, symmetrize: str | None = None, labels: Labels | None = None) -> SquareMatrix:
    """Return a validated copy of `matrix`, with its own labels or `labels`.

    By default asymmetry from rounding is averaged away, and any more raises InputError. A `SquareMatrix` is
    returned as it is.
    """
    if symmetrize not in (None, *get_args(SymmetrizeOrKeep)):
        raise InputError(unknown("symmetrize", symmetrize, get_args(SymmetrizeOrKeep)))
    if isinstance(matrix, SquareMatrix):
        return matrix
    if not is_plain(matrix):
        matrix, own = labelled_matrix(matrix)
        labels = labels or own
    is_kept, is_coarse = symmetrize == "none", symmetrize is None and has_coarse_rounding(matrix)
    rounding = 0.0 if is_kept else _COARSE_ROUNDING[matrix.dtype.itemsize] if is_coarse else _ROUNDING
    checked = _copy_if_clean(matrix, rounding, is_kept) or _cleaned(matrix, symmetrize, rounding, labels)
    return replace(checked, labels=labels) if labels else checked


def has_coarse_rounding(matrix: Any) -> bool:
    return matrix.dtype.kind == "f" and matrix.dtype.itemsize in _COARSE_ROUNDING


def _cleaned(matrix: Any, symmetrize: str | None, rounding: float, labels: Labels | None) -> SquareMatrix:
    clean = clean_copy(matrix)
    rows, columns = clean.shape
    if rows != columns:
        raise InputError(f"it is not square: {rows:,} rows and {columns:,} columns. Give an n x n matrix.")
    if rows == 0:
        raise InputError("it has no rows. Give at least a 1 x 1 matrix.")
    if (checked := wrap_square(to_kernel_form(clean), labels)).facts.is_symmetric or symmetrize == "none":
        return checked
    if symmetrize is None:
        _refuse_asymmetry(clean, rounding, labels)
    mirrored = clean.maximum(clean.T) if symmetrize == "max" else 0.5 * clean + 0.5 * clean.T
    return symmetric_matrix(mirrored)


def _copy_if_clean(matrix: Any, rounding: float, is_kept: bool) -> SquareMatrix | None:
    """Check and copy a CSR, CSC or NumPy matrix in one pass. Return None if it needs a closer look."""
    if not is_plain(matrix) or (n := matrix.shape[0]) != matrix.shape[1]:
        return None
    if isinstance(matrix, np.ndarray):
        return _packed_copy(matrix, rounding) if is_dense(n, n * n) else None
    require_room(matrix.shape, matrix.data.size)
    if not (copied := copy_with_statistics(matrix)):
        return None
    csr, found = copied
    if not math.isfinite(found.norm) or (found.imbalance and not is_kept):
        return None
    if found.imbalance and matrix.format == "csc":  # The copy is the transpose.
        return wrap_square(to_kernel_form(to_scipy(csr, matrix.shape).T.tocsr()))
    return _wrap(Multiplier(csr, found.has_only_ones, not found.imbalance), found)


def _packed_copy(array: Any, rounding: float) -> SquareMatrix | None:
    if not has_room_for_optional(24 * array.size, 0):
        return None
    rows = contiguous(array.T if array.flags.f_contiguous else array, np.float64)
    packed, found = pack_with_statistics(rows)
    if found.imbalance and average_mirrored(rows, rounding, mean := np.empty(rows.shape)):
        packed, found = pack_with_statistics(mean)
    if found.imbalance or not math.isfinite(found.norm):
        return None
    multiplier = PackedMultiplier(packed, len(rows), found.nnz)
    return _wrap(multiplier if is_dense(len(rows), found.nnz) else Multiplier(multiplier.csr), found)


def wrap_square(csr: Csr, labels: Labels | None = None) -> SquareMatrix:
    """Validate a square matrix and wrap it without a copy.

    The caller must not change the arrays afterwards. Malformed or non-finite ones raise InputError.
    """
    n = csr.indptr.size - 1
    fits = n >= 0 and csr.indptr[0] == 0 and csr.indptr[-1] == csr.indices.size == csr.data.size
    if not fits or not (found := csr_statistics(csr, 0, n)):
        raise InputError(
            f"row {first_malformed_row(csr, n) + 1} has pointers or columns out of range or order."
        )
    if not (math.isfinite(found.norm) or (finite := np.isfinite(csr.data)).all()):
        position = int(finite.argmin())
        row = int(np.searchsorted(csr.indptr, position, side="right")) - 1
        value = "NaN" if np.isnan(csr.data[position]) else "infinite"
        raise InputError(
            f"entry {entry_name(row, csr.indices[position], labels)} is {value}. "
            "Replace it by a finite number."
        )
    return _wrap(Multiplier(csr, found.has_only_ones, not found.imbalance), found)


def _wrap(multiplier: Multiplier, found: Statistics) -> SquareMatrix:
    diagonal = found.least_diagonal, found.least_diagonal_row
    pattern = found.is_diagonal, found.has_negative_off_diagonal, not found.imbalance
    facts = Facts(multiplier.n, found.nnz, *diagonal, *pattern)
    return SquareMatrix(multiplier, facts, found)


def _refuse_asymmetry(matrix: scipy.sparse.csr_array, rounding: float, labels: Labels | None) -> None:
    """Raise InputError if the matrix differs from its transpose by more than rounding."""
    differences = abs(matrix - matrix.T).tocoo()
    row_size = abs(matrix).max(axis=1).toarray().ravel()
    significant = np.flatnonzero(
        differences.data > rounding * np.minimum(row_size[differences.row], row_size[differences.col])
    )
    if significant.size:
        i, j = differences.row[significant[0]], differences.col[significant[0]]
        names = f" ({labels[i][:40]!r} and {labels[j][:40]!r})" if labels else ""
        raise AsymmetryError(
            f"it is not symmetric: entry ({i + 1}, {j + 1}) is {float(matrix[i, j])!r} but entry "
            f"({j + 1}, {i + 1}) is {float(matrix[j, i])!r}, counting from 1{names}. {OFFER_TO_SYMMETRIZE} "
            f"{OFFER_TO_KEEP}"
        )


def entry_name(row: int, column: int, labels: Labels | None) -> str:
    """Return an entry's place, for the middle of a sentence."""
    if labels:
        return f"({labels[row][:40]!r}, {labels[column][:40]!r})"
    return f"({row + 1}, {column + 1}), counting from 1,"
