"""What is known of an EiCP before its matrices are loaded."""

from typing import NamedTuple

from rcd_dist.errors import InputError
from rcd_dist.problems.base import Family
from rcd_dist.problems.inputs.layouts import LayoutKind, most_layout_bytes
from rcd_dist.problems.inputs.symmetric import Facts


class EiCPStructure(NamedTuple):
    """The `Structure` of an EiCP, derived from the `Facts` of its matrices. B is None for the identity."""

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
        """Raise InputError unless B has the size of A and a positive diagonal."""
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
        """Whether Perron-Frobenius theory guarantees an eigenvector x >= 0 for the largest eigenvalue."""
        return not self.A.has_negative_off_diagonal and (self.B is None or self.B.is_diagonal)
