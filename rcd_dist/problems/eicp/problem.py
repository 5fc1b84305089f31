"""The symmetric eigenvalue complementarity problem."""

import copy
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse

from rcd_dist.errors import InputError, at
from rcd_dist.kernels.eicp.simplex import project_on_simplex
from rcd_dist.kernels.linalg.bands import Bands
from rcd_dist.kernels.linalg.csr import diagonal_of, scaled_bounds
from rcd_dist.kernels.linalg.slots import NO_SLOTS
from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import IDENTITY, NO_VECTOR, Vector
from rcd_dist.problems.base import Family, Problem
from rcd_dist.problems.eicp.point import EiCPPoint
from rcd_dist.problems.inputs.layouts import Layout, LayoutKind, Layouts, most_layout_bytes
from rcd_dist.problems.inputs.sparse import read_only, to_scipy
from rcd_dist.problems.inputs.symmetric import Facts, symmetric_matrix

_WIDEST_SCALE = 1e250
_ROUNDING = 1e-12


class EiCPStructure(NamedTuple):
    """What can be told of a problem from the facts of its matrices."""

    A: Facts
    B: Facts | None

    @property
    def family(self) -> Family:
        return "eicp"

    @property
    def n(self) -> int:
        return self.A.n

    @property
    def nbytes(self) -> int:
        return self.A.nbytes + (self.B.nbytes if self.B else 0)

    def most_layout_bytes(self, kind: LayoutKind) -> int:
        matrices = (self.A, self.B) if kind == "bands" else (self.A,)
        return sum(most_layout_bytes(kind, facts.n, facts.nnz) for facts in matrices if facts)

    def working_bytes(self, vectors: tuple[int, int]) -> int:
        return 8 * self.n * (vectors[1] + 4 if self.B else vectors[0] + 2)

    def check(self) -> None:
        if self.B is None:
            return
        if self.A.n != self.B.n:
            raise InputError(
                f"the sizes differ: A is {self.A.n} x {self.A.n} and B is {self.B.n} x {self.B.n}. "
                "Give two matrices of one size."
            )
        if self.B.least_diagonal <= 0:
            found = "zero" if self.B.least_diagonal == 0 else f"negative entry, {self.B.least_diagonal!r},"
            raise InputError(
                f"B has a {found} on its diagonal in row {self.B.least_diagonal_row + 1}, counting from 1. "
                "The diagonal must be positive: drop such rows from A and B, or add a multiple of I to B."
            )

    @property
    def is_perron(self) -> bool:
        """Whether the largest eigenvalue is sure to have an eigenvector x >= 0."""
        return not self.A.has_negative_off_diagonal and (self.B is None or self.B.is_diagonal)


class EiCP(Problem):
    """Find nu and x >= 0 with sum(x) = 1, w = (nu B - A)x >= 0 and w'x = 0.

    A is any real symmetric matrix. B is symmetric with a positive diagonal, and nonnegative or positive
    definite; absent, it is the identity. Each is a SciPy sparse or NumPy array, and is copied.
    `symmetrize`, "mean" or "max", combines each entry with its mirror image where they differ.

    The minimised objective is ln x'Bx - ln x'(A + shift B)x. The eigenvalue and the residual are unshifted.
    """

    structure: EiCPStructure
    # The tuned layouts that a run reads: the bands of A and of B, or the slots of A.
    bands: Sequence[Bands | None] = (None, None)
    slots = NO_SLOTS

    def __init__(self, A: Any, B: Any = None, *, symmetrize: str | None = None) -> None:
        with at("A"):
            checked_a = symmetric_matrix(A, symmetrize)
        with at("B"):
            checked_b = None if B is None else symmetric_matrix(B, symmetrize)
        self.structure = EiCPStructure(checked_a.facts, checked_b.facts if checked_b else None)
        self.structure.check()
        self.labels = checked_a.labels
        if checked_b and self.labels and checked_b.labels not in (None, self.labels):
            raise InputError("A and B are edge lists with different nodes. Give both the same nodes.")
        self.n, self.nnz = self.structure.A.n, self.structure.A.nnz
        self.A, self.B = checked_a.csr, checked_b.csr if checked_b else IDENTITY
        self.has_b = checked_b is not None
        self.multipliers = [matrix.multiplier for matrix in (checked_a, checked_b) if matrix]

        self.scale = NO_VECTOR  # diag(B)^(-1/2); empty for the identity
        self.norm_b, floor_b = 1.0, 1.0
        if checked_b:
            self.scale = 1 / np.sqrt(self.diagonals()[1])
            self.norm_b, _, floor_b, _ = scaled_bounds(self.B, self.scale)
        self.norm_a, largest, floor_a, mean_form = scaled_bounds(self.A, self.scale)
        self._require_ordinary_scale()

        # This shift makes x'(A + shift B)x positive on the whole simplex, provided that floor_b > 0.
        self._safe_shift = ((largest or 1.0) - min(floor_a, 0.0)) / (floor_b if floor_b > 0.01 else 1.0)
        needs_none = self.structure.A.least_diagonal > 0 and mean_form > 0
        self.shift = 0.0 if needs_none else self._safe_shift

    def __repr__(self) -> str:
        return f"EiCP(n={self.n}, nnz={self.nnz}, B={'general' if self.has_b else 'I'})"

    def diagonals(self) -> tuple[Vector, Vector]:
        of_a, of_b = np.empty(self.n), np.ones(self.n)
        diagonal_of(self.A, of_a)
        if self.has_b:
            diagonal_of(self.B, of_b)
        return of_a, of_b

    def to_scipy(self) -> tuple[scipy.sparse.csr_array, scipy.sparse.csr_array | None]:
        """A and B, or None for the identity. They share this problem's entries, and so are read-only."""
        A, B = (csr if self.is_private else read_only(csr) for csr in (self.A, self.B))
        shape = self.structure.A.shape
        return to_scipy(A, shape), to_scipy(B, shape) if self.has_b else None

    def layouts_for(self, kind: LayoutKind) -> list[Layouts]:
        return [matrix.layouts for matrix in self.multipliers[: 2 if kind == "bands" else 1]]

    def laid_out(self, kind: LayoutKind) -> tuple[Self, list[Layout]]:
        """This problem, reading the layouts of that kind that pay, and those."""
        tuned, made = copy.copy(self), [layouts.get(kind) for layouts in self.layouts_for(kind)]
        if kind == "bands":
            tuned.bands = [layout.arrays if layout else None for layout in made]
        elif made[0]:
            tuned.slots = made[0].arrays
        return tuned, [layout for layout in dict.fromkeys(made) if layout]

    def at(self, x: Any) -> EiCPPoint:
        return EiCPPoint(self, self._own_kind_of_vector(x))

    def begin_at(self, x: Vector) -> EiCPPoint:
        start = self.at(x)
        start.problem = self.shifted_above(start.eigenvalue)
        return start

    def prox(self, v: Any, step: float = 1.0) -> Vector:
        z = self._own_kind_of_vector(v).copy()
        return z if project_on_simplex(z, np.empty(self.n)) else np.full(self.n, math.nan)

    def violation(self, x: Vector, tolerance: float) -> str:
        """The sum does not count, as every positive multiple of x has the same quotient."""
        if x.min() < -tolerance * x.max():
            return f"entry {x.argmin() + 1}, counting from 1, is {x.min():.3g}, and must not be negative"
        return "" if x.max() > 0 else "it has only zeros, and must sum to 1"

    def made_feasible(self, x: Vector) -> Vector:
        if x.min() >= 0 and x.max() <= 1 and abs(x.sum() - 1) <= _ROUNDING:
            return x
        return self._given_start(np.maximum(x, 0.0) / x.max()) if x.max() > 0 else self.prox(x)

    def _named_start(self, start: str, random: np.random.Generator) -> Vector:
        if start == "vertex":
            return np.eye(1, self.n, int(random.integers(self.n))).ravel()
        return self._given_start(random.random(self.n) if start == "random" else np.ones(self.n))

    def _given_start(self, x: Vector) -> Vector:
        if x.min() < 0 or not 0 < x.sum() < math.inf:
            raise InputError("it has a negative entry, or only zeros. Give x >= 0; it is scaled to sum to 1.")
        x /= x.sum()
        return x

    def objective(self, eigenvalue: float) -> float:
        shifted = eigenvalue + self.shift
        return math.inf if shifted <= 0 else -math.log(shifted)

    def shifted_above(self, eigenvalue: float) -> Self:
        """This problem, with a larger shift if the logarithm is undefined at a start with this quotient.

        Descent only raises the quotient, so the logarithm then stays defined.
        """
        if eigenvalue + self.shift > 1e-8 * self.norm_a:
            return self
        return self.with_shift(max(self._safe_shift, -2 * eigenvalue))

    def scaled_norm_squared(self, x: Vector) -> float:
        """x' diag(B) x."""
        scaled = x / self.scale if self.has_b else x
        return dot(scaled, scaled)

    def residual_scale(self, eigenvalue: float) -> float:
        """The s in the residual's definition."""
        return self.norm_a + abs(eigenvalue) * self.norm_b

    def per_residual_scale(self, eigenvalue: float) -> float:
        s = self.residual_scale(eigenvalue)
        return 1 / s if s else 0.0

    def has_one_solution(self) -> bool:
        """True where Perron and Frobenius prove it: A is irreducible as well."""
        if not self.structure.is_perron:
            return False
        from scipy.sparse.csgraph import connected_components  # slow to import

        return bool(connected_components(self.to_scipy()[0], connection="strong")[0] == 1)

    def _require_ordinary_scale(self) -> None:
        sizes = [self.norm_a or 1.0, self.norm_b]
        if self.has_b:
            sizes += [1 / float(self.scale.min()) ** 2, 1 / float(self.scale.max()) / float(self.scale.max())]
            sizes.append(scaled_bounds(self.A, NO_VECTOR)[0] or 1.0)
        if not all(1 / _WIDEST_SCALE < size < _WIDEST_SCALE for size in sizes):
            raise InputError(
                f"the size of A, of B or of their ratio is outside {1 / _WIDEST_SCALE:g} to "
                f"{_WIDEST_SCALE:g}, where sums overflow or vanish. Multiply the matrices by constants."
            )
