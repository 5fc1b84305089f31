"""The matrices A and B of an EiCP, with their norms, shift and layouts."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any, Generic, Self, TypeVar, cast

import numpy as np
import scipy.sparse

from rcd_dist.base.memory import has_room_for_optional
from rcd_dist.errors import InputError, at
from rcd_dist.kernels.linalg.csr import diagonal_of, scaled_bounds
from rcd_dist.kernels.linalg.slots import NO_SLOTS
from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import IDENTITY, NO_VECTOR, Csr, Vector
from rcd_dist.problems.eicp.simplex import SimplexProblem
from rcd_dist.problems.eicp.structure import EiCPStructure
from rcd_dist.problems.inputs.label_order import require_alignable, rows_of_b, square_order
from rcd_dist.problems.inputs.layouts import Layout, LayoutKind, ProductLayout
from rcd_dist.problems.inputs.sparse import MatrixLike, read_only, to_scipy
from rcd_dist.problems.inputs.symmetric import SymmetrizeOrKeep, square_matrix

_MAX_SCALE = 1e250
Value = TypeVar("Value")


class _Computed(Generic[Value]):
    """A property that an attribute can replace, as a plug-in may assign to its own copy of the problem."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: object, owner: type) -> Value:
        return cast(Value, self) if instance is None else self._compute(instance)


class Pencil(SimplexProblem):
    """The matrix pencil (A, B) of an `EiCP`: everything that is needed to evaluate a point.

    It is a class of its own so that `EiCPPoint` need not import `EiCP`, which imports it.
    """

    structure: EiCPStructure
    # Faster copies of the matrices, set by `with_layout`: the bands of A and of B, or the slots of A.
    bands: Sequence[ProductLayout | None] = (None, None)
    slots = NO_SLOTS
    is_read_only = False  # True in a view whose matrices other runs share

    def __init__(
        self, A: MatrixLike, B: MatrixLike | None = None, *, symmetrize: SymmetrizeOrKeep | None = None
    ) -> None:
        with at("A"):
            checked_a = square_matrix(A, symmetrize)
        with at("B"):
            checked_b = None if B is None else square_matrix(B, symmetrize)
        self.structure = EiCPStructure(checked_a.facts, checked_b.facts if checked_b else None)
        self.structure.check()
        self.labels, self.label_order = checked_a.labels, square_order("A", A, checked_a.labels)
        if checked_b:
            require_alignable(A, B)
            if self.labels and checked_b.labels and checked_b.labels != self.labels:
                rows = rows_of_b(self.labels, checked_b.labels)
                checked_b = square_matrix(checked_b.to_scipy()[rows][:, rows], "none")
        self.n, self.nnz = self.structure.A.n, self.structure.A.nnz
        self.has_b, self.has_objective = checked_b is not None, bool(self.structure.is_symmetric)
        self.traces_eigenvalue = not self.has_objective
        self.multipliers = [matrix.multiplier for matrix in (checked_a, checked_b) if matrix]

        # The norms and the lower bounds of the quadratic forms are those of DAD and DBD, for D = diag(scale).
        self.scale = NO_VECTOR  # diag(B)^(-1/2); empty for the identity
        self.norm_b, lower_bound_b = 1.0, 1.0
        if checked_b:
            self.scale = 1 / np.sqrt(self.diagonals()[1])
            self.norm_b, _, lower_bound_b, _ = scaled_bounds(self.B, self.scale)
        if checked_b or checked_a.facts.has_negative_off_diagonal:
            self.norm_a, largest, lower_bound_a, mean_form = scaled_bounds(self.A, self.scale)
        else:  # The check of A has found the same numbers, or for the mean one that serves as well.
            self.norm_a, largest = checked_a.statistics.norm, checked_a.statistics.largest
            lower_bound_a = mean_form = checked_a.facts.least_diagonal
        self._require_safe_scale()

        # This shift makes x'(A + shift B)x positive on the whole simplex, provided that lower_bound_b > 0.
        self._safe_shift = ((largest or 1.0) - min(lower_bound_a, 0.0)) / (
            lower_bound_b if lower_bound_b > 0.01 else 1.0
        )
        # x'Ax is then positive at the vertices, and on average over random start points.
        needs_no_shift = self.structure.A.least_diagonal > 0 and mean_form > 0
        self.shift = 0.0 if needs_no_shift or not self.has_objective else self._safe_shift

    @property
    def kernel_matrices(self) -> tuple[Csr, Csr]:
        """The arrays of A and B, for code that counts its products. A dense matrix gets them on first use."""
        return self.multipliers[0].csr, self.multipliers[1].csr if self.has_b else IDENTITY

    @_Computed
    def A(self) -> Csr:
        """The CSR arrays of A."""
        return self._handed_out(self.kernel_matrices[0])

    @_Computed
    def B(self) -> Csr:
        """The CSR arrays of B, which are empty for the identity."""
        return self._handed_out(self.multipliers[1].csr) if self.has_b else IDENTITY

    def _handed_out(self, matrix: Csr) -> Csr:
        if self.watcher:
            self.watcher.is_bypassed = True
        return read_only(matrix) if self.is_read_only else matrix

    def entries_per_product(self) -> int:
        return self.nnz + (self.multipliers[1].nnz if self.has_b else 0)

    def diagonals(self) -> tuple[Vector, Vector]:
        """Return the diagonals of A and B."""
        diagonal_a, diagonal_b = np.empty(self.n), np.ones(self.n)
        diagonal_of(self.kernel_matrices[0], diagonal_a)
        if self.has_b:
            diagonal_of(self.kernel_matrices[1], diagonal_b)
        return diagonal_a, diagonal_b

    def to_scipy(self) -> tuple[scipy.sparse.csr_array, scipy.sparse.csr_array | None]:
        """Return A and B as SciPy arrays.

        They share their entries with the problem, and so are read-only, except in the private copy of the
        problem that a plug-in solver gets.

        Returns
        -------
        A : scipy.sparse.csr_array
            The matrix A, without the shift.
        B : scipy.sparse.csr_array or None
            The matrix B, or None if the problem was made without one.

        Examples
        --------
        >>> import rcd_dist
        >>> A, B = rcd_dist.EiCP([[2, 1], [1, 2]]).to_scipy()
        >>> A.toarray().tolist(), B
        ([[2.0, 1.0], [1.0, 2.0]], None)
        """
        A, B = (csr if self.is_private else read_only(csr) for csr in (self.A, self.B))
        shape = self.structure.A.shape
        return to_scipy(A, shape), to_scipy(B, shape) if self.has_b else None

    def with_layout(self, kind: LayoutKind, reserved_bytes: int) -> tuple[Self, list[Layout]]:
        sources = [matrix.layouts for matrix in self.multipliers[: 2 if kind == "bands" else 1]]
        if not has_room_for_optional(sum(layouts.bytes_to_make(kind) for layouts in sources), reserved_bytes):
            return self, []
        faster, made = copy.copy(self), [layouts.get(kind) for layouts in sources]
        if kind == "bands":
            faster.bands = [layout.arrays if layout else None for layout in made]
        elif made[0]:
            faster.slots = made[0].arrays
        return faster, [layout for layout in dict.fromkeys(made) if layout]

    def objective(self, eigenvalue: float) -> float:
        """Return the objective, -ln(eigenvalue + shift), at a point with this Rayleigh quotient.

        Without symmetry the solutions are not its stationary points, and this returns NaN.
        """
        if not self.has_objective:
            return math.nan
        shifted = eigenvalue + self.shift
        return math.inf if shifted <= 0 else -math.log(shifted)

    def shifted_above(self, eigenvalue: float) -> Self:
        """Return this problem, with a larger shift if the logarithm would be undefined at the start point.

        `eigenvalue` is the Rayleigh quotient there. Descent only raises it, so the logarithm stays defined.
        """
        if eigenvalue + self.shift > 1e-8 * self.norm_a or not self.has_objective:
            return self
        return self.with_shift(max(self._safe_shift, -2 * eigenvalue))

    def scaled_norm_squared(self, x: Vector) -> float:
        """Return x' diag(B) x."""
        scaled = x / self.scale if self.has_b else x
        return dot(scaled, scaled)

    def residual_scale(self, eigenvalue: float) -> float:
        """Return the residual's scale s = ‖DAD‖∞ + abs(eigenvalue)·‖DBD‖∞, with D = diag(B)^(-1/2)."""
        return self.norm_a + abs(eigenvalue) * self.norm_b

    def per_residual_scale(self, eigenvalue: float) -> float:
        """Return 1 / `residual_scale`, or 0 where that is 0."""
        s = self.residual_scale(eigenvalue)
        return 1 / s if s else 0.0

    def _require_safe_scale(self) -> None:
        sizes = [self.norm_a or 1.0, self.norm_b]
        if self.has_b:
            sizes += [1 / float(self.scale.min()) ** 2, 1 / float(self.scale.max()) / float(self.scale.max())]
            sizes.append(scaled_bounds(self.A, NO_VECTOR)[0] or 1.0)
        if not all(1 / _MAX_SCALE < size < _MAX_SCALE for size in sizes):
            raise InputError(
                f"the size of A, of B or of their ratio is outside {1 / _MAX_SCALE:g} to "
                f"{_MAX_SCALE:g}, where sums overflow or vanish. Multiply the matrices by constants."
            )
